"""A regression as the estimators see it: columns, and the partitions of the rows."""

from __future__ import annotations

from dataclasses import dataclass

from .arrays import Array
from .rows import Column, Groups, Rows


@dataclass(frozen=True, eq=False)
class Effect:
    """A factor of fixed effects."""

    groups: Groups
    rows: Array  # in each level
    home: Array | None  # each level's cluster, if the factor is nested in the clusters


@dataclass(frozen=True, eq=False)
class Units:
    """What was assigned, when that is neither rows nor clusters."""

    groups: Groups
    cell: Array  # each unit's cell
    split: Array | None = None  # each unit's half, if the user gave them
    periods: Groups | None = None  # cluster × period, where a unit's treatment changes over time


@dataclass(frozen=True, eq=False)
class Problem:
    rows: Rows
    clusters: Groups
    cells: Groups  # arm × G + cluster; with no arms, the clusters
    outcome: Column
    regressor: Column | None = None  # None when it is the cell's arm
    controls: tuple[Column, ...] = ()
    instruments: tuple[Column, ...] = ()
    absorbed: tuple[Effect, ...] = ()
    units: Units | None = None
    # The controls whose values carry no rounding from storage, by position.
    exact: frozenset[int] = frozenset()
    # Whether one binary treatment was assigned to unweighted rows, as in the paper.
    plain: bool = True

    @property
    def arms(self) -> int:
        return self.cells.size // self.clusters.size

    @property
    def variables(self) -> tuple[Column, ...]:
        """Those that vary within cells: the controls, instruments, regressor and outcome."""
        regressor = () if self.regressor is None else (self.regressor,)
        return (*self.controls, *self.instruments, *regressor, self.outcome)
