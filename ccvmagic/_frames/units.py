"""What `assigned_to` names: rows, the clusters, or units that lie within clusters."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from .._core.arrays import Array
from .._core.problem import Units
from .._core.rows import Block, Column, Groups, Rows, Value, sums
from .._errors import OptionError, counted, shown
from .backends.table import Table
from .values.converting import Converter


def read_units(
    converter: Converter,
    ids: tuple[Groups, pd.Index],
    name: str,
    clusters: Groups,
    cluster: str,
) -> tuple[Groups, Array, Array] | None:
    """The units, and each one's cluster and id. None if they are the clusters themselves."""
    groups, labels = ids
    units, home, own = converter.crossed(clusters, groups)
    if units.size == clusters.size == groups.size:
        return None
    if groups.size == 1:
        raise _refusal(
            f"{shown(name)} has one value, so every cluster would be one unit. If whole clusters "
            f"were assigned, write `assigned_to = {cluster}`."
        )
    if units.size == clusters.size:
        raise _refusal(
            f"Each {name} holds whole clusters, so its groups do not lie within them. Cluster at "
            f"the level of assignment: `cluster = {name}`."
        )
    # Ids that start afresh in each cluster nearly all repeat. A few that do are units that moved.
    repeated = np.bincount(own) > 1
    if 0 < repeated[own].mean() < 0.5:
        raise _refusal(
            f"{counted(int(repeated.sum()), 'value')} of {shown(name)}, such as "
            f"{shown(labels[repeated.argmax()])}, cut across clusters, and a unit must lie within "
            f"one. Give each its first {cluster}, or cluster by something coarser. If the same id "
            f"means different units, write `assigned_to = {cluster}^{name}`."
        )
    return units, home, own


def check_not_alike(
    rows: Rows, units: Groups, own: Array, assigned: Column, name: str, cluster: str
) -> None:
    """Refuse ids that recur across the clusters and fix the treatment, as a birth cohort does."""
    if own.max() + 1 < units.size and not squares_within(rows, units, assigned, own):
        raise _refusal(
            f"{shown(name)} fixes the treatment alike in all clusters, so its groups do not lie "
            f"within them. Cluster by it: `cluster = {name}`. If each cluster drew its own units "
            f"and numbered them afterwards, write `assigned_to = {cluster}^{name}`."
        )


def cells_of(
    table: Table, rows: Rows, clusters: Groups, arm: Groups | None, units: Units | None
) -> tuple[Groups, Units | None, bool]:
    """Each row's cell, the units with theirs, and whether the treatment is the cell's arm.

    A unit that is treated in any of its rows is in the treated arm.
    """
    if arm is None or units is None:
        return clusters if arm is None else table.paired(arm, clusters), units, arm is not None
    count, treated = sums(rows, [units.groups], lambda block: [1.0, block.read(arm.codes)])
    cell = units.cell % clusters.size + clusters.size * (treated > 0)
    steady = bool(((treated == 0) | (treated == count)).all())
    if steady:
        cells = table.paired(arm, clusters)
    else:
        cells = table.recoded(units.groups, cell, 2 * clusters.size)
    return cells, replace(units, cell=cell), steady


def unit_halves(rows: Rows, units: Groups, split: Value, names: Sequence[str]) -> Array:
    count, ones = sums(rows, [units], lambda block: [1.0, block.read(split)])
    if ((ones > 0) & (ones < count)).any():
        message = "The split column {} must be the same in all rows of each {}. Split by unit."
        raise OptionError(message.format(*names), "split")
    return (ones > 0).astype(np.uint8)


def squares_within(
    rows: Rows, groups: Groups, column: Column, merged: Array | None = None
) -> float:
    """The column's sum of squares within the groups, or within those that they are merged into."""

    def terms(block: Block) -> list[Value]:
        value = block.keep(column(block))
        return [1.0, value, value * value]

    found = sums(rows, [groups], terms)
    count, total, squares = (
        found if merged is None else (np.bincount(merged, each) for each in found)
    )
    within = float((squares - total**2 / count).sum())
    return within if within > 1e-12 * squares.sum() else 0.0


def _refusal(message: str) -> OptionError:
    return OptionError(message, "assigned_to")
