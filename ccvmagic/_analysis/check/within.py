"""Evidence that rows of one cluster were assigned together, in groups or over time."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .columns import Coded
from .findings import Finding
from .partition import Partition
from .sharing import LEAST_SHARE, ROUNDING, SEARCHED, SINGLED_OUT, Sharing, in_groups, none_of
from .treatment import RankedTreatment

_AS_GOOD = 0.01


def panel_time(x: RankedTreatment) -> tuple[Coded, str] | None:
    """The column of periods over which each cluster has a history, and words for that."""
    histories = ((time, _history(x, x.clusters, time, time.cells)) for time in x.columns)
    return next((each for each in histories if each[1]), None)


def in_a_panel(x: RankedTreatment, time: Coded, history: str, cluster: str) -> Finding:
    # With no persistence, each period of a cluster may be a unit of its own.
    groups = 0 if x.persists(x.clusters, time, time.cells) else time.cells.size
    evidence = f"This looks like a panel: {x.over_time(cluster, time, history)}"
    if time.is_own and not time.cells.pairs:
        evidence = (
            f"Each {cluster} has at most one observation for each value of {x.name}, as in a panel."
        )
    return Finding("clusters", "", evidence, groups, time.name)


def within_clusters(x: RankedTreatment, cluster: str) -> Iterator[Finding]:
    """Find assigned groups within the clusters, where those make no panel."""
    shared = {each: sharing for each in x.columns if (sharing := _in_cells(x, each)).is_sign()}
    best = max((sharing.share for sharing in shared.values()), default=0) - _AS_GOOD
    for each, sharing in shared.items():
        if not each.is_nested and (each.is_time or sharing.share > best and _may_be_time(x, each)):
            evidence = _together(x, cluster, each, sharing)
            yield Finding("clusters", "", evidence, time=each.name if sharing.share > 0.995 else "")
    for each in x.dates:
        if x.persists(x.clusters, each, each.cells, LEAST_SHARE):
            evidence = f"Within each {cluster}, {x.name} is serially correlated over {each.name}."
            yield Finding("clusters", "", evidence)
    if shared:
        yield _groups(x, cluster, shared)
    yield from _people(x, cluster)
    yield from _arms_followed(x, cluster)


def _history(x: RankedTreatment, owners: Partition, time: Coded, cells: Partition) -> str:
    """The end of a sentence on each owner's history of treatment over the column, if any."""
    if not x.has_histories(owners, time, cells) or time.is_nested:
        return ""
    if not time.is_time and _restates(x, owners, time, cells):
        return ""
    is_known = time.is_time or time.is_factor
    if x.persists(owners, time, cells):
        # Members may be numbered afresh in each cluster, the treated first.
        is_sorted = time.is_named_as_id and not (is_known or cells.pairs)
        return "" if is_sorted else ", and is serially correlated."
    return "." if is_known or x.differs_by_period(owners, time, cells) else ""


def _restates(x: RankedTreatment, owners: Partition, time: Coded, cells: Partition) -> bool:
    """Whether the column only restates the treatment, as schooling restates college."""
    if x.is_fixed_by(time.groups) and (cells.pairs or len(time.levels) == 2):
        return True
    if not _is_sparse(owners, time, cells.size):
        return False
    order = np.lexsort((time.ranks[cells.example], owners.codes[cells.example]))
    rows = cells.example[order]
    steps = np.diff(x.values[rows])[np.diff(owners.codes[rows]) == 0]
    return bool((steps > 0).all() or (steps < 0).all())


def _is_sparse(owners: Partition, time: Coded, cells: int) -> bool:
    """Periods recur in a good part of the owners."""
    return cells < LEAST_SHARE * owners.size * time.groups.size


def _may_be_time(x: RankedTreatment, column: Coded) -> bool:
    clusters, cells = x.clusters, column.cells
    if column.is_named_as_id or _is_sparse(clusters, column, cells.size):
        return False
    return x.persists(clusters, column, cells) or x.differs_by_period(clusters, column, cells)


def _in_cells(x: RankedTreatment, column: Coded) -> Sharing:
    """Within the clusters, and net of what the column explains in all of them alike."""
    cells, clusters = column.cells, x.clusters
    if not x.has_company(x.rows, cells.size):
        return Sharing()
    sharing = in_groups(x.values, cells, clusters)
    if not sharing.is_sign() or column.is_nested:
        return sharing
    if x.is_fixed_by(column.groups):
        return Sharing()
    rest = within = clusters.centred(x.values)
    for _ in range(50):
        rest = clusters.centred(column.groups.centred(rest))
    is_left = (rest**2).sum() > 1e-6 * (within**2).sum()
    net = in_groups(rest, cells, clusters, column.groups.size - 1)
    return sharing if is_left and net.is_sign() else Sharing()


def _together(x: RankedTreatment, cluster: str, column: Coded, sharing: Sharing) -> str:
    if column.is_own:
        return f"Observations in the same {cluster} often have exactly the same {x.name}."
    return f"Within each {cluster}, {x.described(column.name, sharing)}."


def _groups(x: RankedTreatment, cluster: str, shared: dict[Coded, Sharing]) -> Finding:
    """The finding for the column most like an id, of those that do about as well as any."""

    def is_id(column: Coded) -> bool:
        is_telling = column.is_named_as_id or column.is_nested or shared[column].is_whole
        return column.may_be_id and is_telling

    ids = [each for each in shared if is_id(each)] or list(shared)
    best = max(shared[each].share for each in ids)
    good = (each for each in ids if shared[each].share > best - _AS_GOOD)
    column = min(good, key=lambda each: (-each.likeness, each.is_own, each.cells.size))
    sharing = shared[column]
    is_sure = is_id(column) and column.is_named_as_id or column.is_own
    evidence = _together(x, cluster, column, sharing)
    finding = Finding("groups", column.name, evidence, column.cells.size)
    return replace(finding, is_id=is_id(column), is_proxy=not is_sure)


def _people(x: RankedTreatment, cluster: str) -> Iterator[Finding]:
    """The panel's tests, within each column's groups."""
    whole = x.clusters.gaps(x.values)
    gaps = {each: each.cells.gaps(x.values) / whole for each in x.columns}
    times = [each for each in x.columns if gaps[each] > ROUNDING]
    chance = SINGLED_OUT / max(len(times), 1) ** 2  # for the many pairs that are tried
    for person in sorted(times, key=lambda each: not each.is_named_as_id):
        owners = person.cells
        partner = owners.example[owners.codes]
        rows = np.flatnonzero(x.levels.codes != x.levels.codes[partner])
        pairs = owners.pairs * len(rows) / (x.rows - owners.size or 1)
        some = rows[:: max(len(rows) // 400, 1)]
        for time in times:
            # Of the rows that differ in treatment, this share would have the same time.
            if time is person or none_of(pairs * gaps[time]) > chance:
                continue
            if (time.groups.codes[some] == time.groups.codes[partner[some]]).any():
                continue
            if not (person.is_nested or owners.size > time.cells.size and person.may_be_id):
                continue
            cells = owners * time.groups
            if not person.is_nested and cells.pairs and x.is_fixed_by(person.groups * time.groups):
                continue
            if not person.is_own and (history := _history(x, owners, time, cells)):
                evidence = f"This looks like a panel: within each {cluster}, " + x.over_time(
                    person.name, time, history
                )
                yield Finding(
                    "people", person.name, evidence, owners.size, time.name, is_id=person.may_be_id
                )
                break


def _arms_followed(x: RankedTreatment, cluster: str) -> Iterator[Finding]:
    """Whether each arm of a cluster is one thing measured repeatedly, as in a split plot."""
    own = next((each for each in x.columns if each.is_own), None)
    arms = own.cells if own else x.clusters * x.levels
    for each in x.columns:
        if not (each.is_used or each.is_time) or each.is_named_as_id or each.is_nested:
            continue
        is_grid = len(each.levels) > 2 and each.cells.pairs and not _is_sparse(arms, each, x.rows)
        is_telling = none_of(arms.pairs * each.groups.recurrence) < SEARCHED
        if is_grid and is_telling and not (arms * each.groups).pairs:
            evidence = (
                f"Each {cluster} has at most one observation for each value of {x.name} and "
                f"{each.name}, as when one thing is measured repeatedly."
            )
            yield Finding("groups", "", evidence, arms.size, is_id=False)
