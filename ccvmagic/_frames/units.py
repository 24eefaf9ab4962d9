"""What `assigned_to` names: rows, the clusters, or units that lie within clusters."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from .._core.arrays import Array, ratio
from .._core.problem import Units
from .._core.rows.interface import Block, Column, Groups, Rows, Value, sums
from .._core.rows.totals import Totals, named_sums
from .._messages.errors import OptionError, counted, shown
from .backends.factors import is_coded_in_order
from .backends.interface import Backend
from .columns.variables import Clustering
from .values.converting import Converter


def read_units(
    converter: Converter, ids: Clustering, clusters: Clustering, cluster_of_id: Array | None
) -> Units | None:
    """The units within the clusters; None if they are the clusters themselves.

    `cluster_of_id` is given if each id is known to lie in one cluster.
    """
    groups, count, name, cluster = ids.groups, clusters.groups.size, ids.named, clusters.named
    if cluster_of_id is not None and is_coded_in_order(count * groups.size, converter.backend.size):
        own = np.argsort(cluster_of_id, kind="stable")  # as `crossed` would number them
        units = converter.backend.recoded(groups, np.argsort(own), groups.size)
        cluster_of = cluster_of_id[own]
    else:
        units, cluster_of, own = converter.crossed(clusters.groups, groups)
    if units.size == count == groups.size:
        converter.notes.append(
            f"Each cluster has just one {name.name}, so whole clusters were assigned, as with "
            f"`assigned_to = {cluster}`."
        )
        return None
    if groups.size == 1:
        raise _refusal(
            f"{shown(name.name)} has one value, so it marks no groups within the clusters. If "
            f"whole clusters were assigned, write `assigned_to = {cluster}`."
        )
    # Ids that start afresh in each cluster nearly all repeat. A few that do are units that moved.
    repeated = np.bincount(own) > 1
    if 0 < repeated[own].mean() < 0.5:
        example = repeated.argmax()
        places = " and ".join(map(shown, clusters.labels[cluster_of[own == example]][:2].tolist()))
        raise _refusal(
            f"{counted(int(repeated.sum()), 'value')} of {shown(name.name)} cut across clusters, "
            f"though most lie within one. For example, {shown(ids.labels[example])} is in both "
            f"{places}. If that is a slip in {cluster.name}, correct it. If some moved, give each "
            f"its first {cluster.name}, or write `cluster = {cluster} + {name}`. If the same id "
            f"means different groups, write `assigned_to = {cluster}^{name}`."
        )
    return Units(units, cluster_of, ids=own if repeated.any() else None)


def cells_of(
    backend: Backend, rows: Rows, clusters: Groups, arm: Groups | None, units: Units | None
) -> tuple[Groups, Units | None, bool]:
    """Each row's cell, the units with theirs, and whether the treatment is the cell's arm.

    A unit that is treated in any of its rows is in the treated arm.
    """
    if arm is None or units is None:
        return clusters if arm is None else backend.paired(arm, clusters), units, arm is not None
    count, treated = sums(rows, [units.groups], lambda block: [1.0, block.read(arm.codes)])
    cell = units.cell % clusters.size + clusters.size * (treated > 0)
    steady = bool(((treated == 0) | (treated == count)).all())
    if steady:
        cells = backend.paired(arm, clusters)
    else:
        cells = backend.recoded(units.groups, cell, 2 * clusters.size)
    return cells, replace(units, cell=cell), steady


def unit_halves(rows: Rows, units: Groups, split: Value, names: Sequence[str]) -> Array:
    count, ones = sums(rows, [units], lambda block: [1.0, block.read(split)])
    if ((ones > 0) & (ones < count)).any():
        message = (
            "The split column {} must be the same in all rows of each {}, since those were "
            "assigned together. Give each one half."
        )
        raise OptionError(message.format(*names), "split")
    return (ones > 0).astype(np.uint8)


def squares_within(rows: Rows, groups: Groups, columns: Sequence[Column]) -> Array:
    """Each column's sum of squares within the groups."""
    return squares_about_means(moments_by(rows, groups, columns))


def moments_by(rows: Rows, groups: Groups, columns: Sequence[Column]) -> Totals:
    """Each group's "rows", and its unweighted "total" and "squares" of each column."""

    def terms(block: Block) -> Iterator[tuple[str, Value]]:
        yield "rows", 1.0
        for value in block.keep_all(column(block) for column in columns):
            yield from (("total", value), ("squares", value * value))

    return named_sums(rows, groups, terms)


def squares_about_means(moments: Totals) -> Array:
    """Each column's squares within the groups. What is only rounding error is 0."""
    squares = moments.each("squares")
    within = (squares - ratio(moments.each("total") ** 2, moments["rows"])).sum(axis=1)
    return np.where(within > 1e-12 * squares.sum(axis=1), within, 0.0)


def _refusal(message: str) -> OptionError:
    return OptionError(message, "assigned_to")
