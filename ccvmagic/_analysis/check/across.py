"""Evidence that rows of different clusters were assigned together."""

from collections.abc import Iterator, Sequence

import numpy as np

from ..._core.arrays import Array
from .adoption import says_when
from .columns import Coded
from .findings import Finding
from .partition import Partition
from .sharing import (
    LEAST_SHARE,
    ROUNDING,
    SINGLED_OUT,
    Sharing,
    between_neighbours,
    in_groups,
    none_of,
)
from .treatment import RankedTreatment

# A column with fewer values may be no more than a finer version of the treatment.
_FEWEST_ABOVE, _FEWEST_ACROSS = 6, 15


def above_clusters(
    x: RankedTreatment, time: Coded | None, cluster: str, treatments: Sequence[RankedTreatment]
) -> Iterator[Finding]:
    """Find larger groups that share a treatment which is constant in each cluster or period."""
    clusters = x.clusters
    for column in x.columns:
        size = column.groups.size
        if size < _FEWEST_ABOVE or none_of(clusters.size - size) > SINGLED_OUT:
            continue
        if column.cells.size == clusters.size and not _is_relabelling(x, column):
            sharing = _across(x, column, time)
            if sharing.is_whole and sharing.is_sign() and not says_when(column, treatments):
                when = f" in each {time.name}" if time else ""
                evidence = (
                    f"One {column.name} can contain several clusters of {cluster}, and all of them "
                    f"have the same {x.name}{when}."
                )
                yield Finding("above", column.name, evidence, size, time.name if time else "", True)


def across_clusters(
    x: RankedTreatment,
    cluster: str,
    absorbed: Sequence[Partition],
    treatments: Sequence[RankedTreatment],
) -> Finding | None:
    """Find assigned groups across the clusters. `absorbed` has the regression's factors."""
    times, candidates = [each for each in x.columns if each.is_time], []
    for column in (each for each in x.columns if _may_cross(x, each)):
        shared, time = _across(x, column, None), None
        is_absorbed = shared.is_sign() and any(each.lies_within(column.groups) for each in absorbed)
        if is_absorbed or shared.is_sign() and _is_smooth(x, column):
            shared = Sharing()
        if not shared.is_whole and not column.is_time:
            time = next((each for each in times if _has_one_history(x, column, each)), None)
        holds_clusters = column.cells.size == x.clusters.size
        if not (time or shared.is_sign()) or holds_clusters and _is_relabelling(x, column):
            continue
        if not says_when(column, treatments):
            candidates.append((column, shared, time))
    if not candidates:
        return None
    column, shared, time = min(candidates, key=lambda each: _precedence(*each))
    evidence = f"Across the clusters of {cluster}, {x.described(column.name, shared)}."
    if time:
        evidence = (
            f"This looks like a panel: {x.name} varies by {column.name} and {time.name}, and "
            f"one {column.name} can appear in several clusters of {cluster}."
        )
    fixes, size = shared.is_whole or time is not None, column.groups.size
    period, is_id = time.name if time else "", column.may_be_id
    return Finding("across", column.name, evidence, size, period, fixes, is_id, not is_id)


def _may_cross(x: RankedTreatment, column: Coded) -> bool:
    # An id that occurs once in each cluster is that of a panel's owners, however few.
    is_owner = column.is_named_as_id and not column.cells.pairs
    if column.is_own or len(column.levels) < (_FEWEST_ABOVE if is_owner else _FEWEST_ACROSS):
        return False
    return x.has_company(column.cells.size, column.groups.size)


def _precedence(column: Coded, shared: Sharing, time: Coded | None) -> tuple[float, ...]:
    """An id before a measurement; then the larger share; then the coarser grouping."""
    share = 1.0 if time else round(shared.share, 1)
    return not column.may_be_id, -share, -column.likeness, column.groups.size


def _across(x: RankedTreatment, column: Coded, time: Coded | None) -> Sharing:
    """The sharing among rows of different clusters. Those of one cluster count as one."""
    cells = column.cells if time is None else column.cells * time.groups
    rows, means = cells.example, cells.means(x.values)
    groups, periods = Partition(column.groups.codes[rows]), Partition.whole(len(rows))
    if time is not None:
        groups *= (periods := Partition(time.groups.codes[rows]))
    sharing = in_groups(means, groups, periods)
    if sharing.share <= LEAST_SHARE or x.is_fixed_by(cells):
        return sharing
    return Sharing(sharing.share * _between_cells(x, cells), sharing.chance)


def _between_cells(x: RankedTreatment, cells: Partition) -> float:
    """The share of the variance that the cells' means have, if each cell counts once."""
    between = cells.means(x.values).var()
    return float(between / (between + cells.means(cells.centred(x.values) ** 2).mean()))


def _has_one_history(x: RankedTreatment, column: Coded, time: Coded) -> bool:
    """Whether the column's groups are the owners of a panel, whatever the clusters."""
    cells = column.groups * time.groups
    if not x.is_fixed_by(cells) or x.is_fixed_by(time.groups) or x.is_fixed_by(column.groups):
        return False
    if (sharing := _across(x, column, time)).is_sign():
        return sharing.is_whole and not _is_smooth_in_each_period(x, column, time, cells)
    if not column.may_be_id:
        return False
    owners = column.groups
    return x.has_histories(owners, time, cells, SINGLED_OUT) and x.persists(owners, time, cells)


def _is_smooth(x: RankedTreatment, column: Coded) -> bool:
    """Whether the treatment is a step or a curve in the column, as with a cut-off on age."""
    if not column.is_ordered:  # it may still be another name for the dummies
        return x.is_summary and len(column.levels) <= x.levels.size and x.is_fixed_by(column.groups)
    rows, values = column.cells.example, column.cells.means(x.values)
    groups = Partition(column.groups.codes[rows])
    noise = (groups.centred(values) ** 2).sum() / (len(rows) - groups.size)
    order = np.argsort(column.ranks[rows][groups.example])
    if len(order := order[groups.counts[order] > 1]) < _FEWEST_ACROSS / 2:
        return True
    gaps = np.diff(groups.means(values)[order]) ** 2 / 2
    # Their own share, less that which neighbouring values have too.
    own = (gaps.mean() - (noise / groups.counts[order]).mean()) / values.var()
    return _is_step(x, gaps) or own * _between_cells(x, column.cells) <= LEAST_SHARE


def _is_smooth_in_each_period(
    x: RankedTreatment, column: Coded, time: Coded, cells: Partition
) -> bool:
    """Whether it follows the column in each period, as with a cut-off on age from some year."""
    if not column.is_ordered:
        return False
    periods, values = Partition(time.groups.codes[cells.example]), x.values[cells.example]
    sharing = between_neighbours(values, column.ranks[cells.example], periods)
    return sharing.share > 1 - LEAST_SHARE


def _is_step(x: RankedTreatment, gaps: Array) -> bool:
    """Up, or up and down again. Or through each of many dummies, as event time goes."""
    return bool((gaps > ROUNDING).sum() <= (x.levels.size if x.is_summary else 2))


def _is_relabelling(x: RankedTreatment, column: Coded) -> bool:
    """Whether the column only restates the treatment, as a year of adoption or a dose does."""
    means = column.groups.means(x.values)
    untreated = np.isclose(means, x.values.min())
    if untreated.sum() == 1 and np.mean(x.values == x.values.min()) > 2 / len(means):
        return True
    steps = np.diff(means[np.argsort(column.ranks[column.groups.example])])
    return bool((steps > ROUNDING).all() or (steps < -ROUNDING).all())
