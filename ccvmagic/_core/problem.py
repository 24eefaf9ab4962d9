"""A regression as the estimators see it: columns, and the partitions of the rows."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from .arrays import Array
from .rows.interface import Column, Groups, Rows, sums
from .strata import Strata

# A column is collinear when earlier columns leave less than this share of its variance.
COLLINEAR = 1e-10

Assignment = Literal["rows", "units", "clusters"]


@dataclass(frozen=True, eq=False)
class FixedEffect:
    """A factor of fixed effects."""

    groups: Groups
    rows: Array  # in each level
    cluster_of: Array | None  # each level's cluster, if the factor is nested in the clusters
    after_bar: bool = True  # Stata counts a factor that is written before | as so many slopes
    name: str = ""

    @classmethod
    def of(cls, rows: Rows, groups: Groups, clusters: Groups) -> FixedEffect:
        if groups.size < clusters.size:
            return cls(groups, sums(rows, [groups], lambda block: [1.0])[0], None)
        return cls(groups, *rows.nesting(groups, clusters))

    @classmethod
    def of_clusters(cls, clusters: Groups, sizes: Array) -> FixedEffect:
        return cls(clusters, sizes, np.arange(clusters.size))


@dataclass(frozen=True, eq=False)
class Units:
    """What was assigned, when that is neither rows nor clusters."""

    groups: Groups
    cell: Array  # each unit's cell
    split: Array | None = None  # each unit's half, if the user gave them
    periods: Groups | None = None  # cluster × period, where a unit's treatment changes over time
    ids: Array | None = None  # each unit's id, where the same ids recur in several clusters
    # False if the periods are only the values of a moderator, which a plane takes as such.
    is_panel: bool = True


@dataclass(frozen=True, eq=False)
class Assigned:
    """A column that the design hands out: a treatment, perhaps times a fixed trait."""

    position: int | None  # among the controls; None for the regressor
    treatment: int = 0  # the same number for columns that differ only in their trait
    moderator: Column | None = None


@dataclass(frozen=True, eq=False)
class Problem:
    rows: Rows
    clusters: Groups
    cells: Groups  # arm × G + cluster; with no arms, the clusters
    outcomes: tuple[Column, ...]
    regressor: Column | None = None  # None when it is the cell's arm
    controls: tuple[Column, ...] = ()
    instruments: tuple[Column, ...] = ()
    # What they are for, by position: the last of the controls, and None for the regressor.
    instrumented: tuple[int | None, ...] = ()
    fixed_effects: tuple[FixedEffect, ...] = ()  # absorbed or as dummies, but for the clusters' own
    absorbed: tuple[FixedEffect, ...] = ()
    units: Units | None = None
    # By position, the share of a control's variance that may be rounding from storage, where that
    # is under `COLLINEAR`.
    rounding: Mapping[int, float] = field(default_factory=dict)
    is_papers_design: bool = True  # whether one binary treatment was assigned to unweighted rows
    assigned: tuple[Assigned, ...] = (Assigned(None),)
    # The assigned controls whose coefficients are wanted after the regressor's, by position.
    reported: tuple[int, ...] = ()
    strata: Strata | None = None
    # If the rows' weights hold a working weight v, whose inverse CR2 takes as the errors' variance:
    # the rows with the weights v ωᶜ, for each power c of the sampling weights ω that CR2 needs.
    by_power: Mapping[int, Rows] = field(default_factory=dict)
    variance: Column | None = None  # then also the outcome's variance, as the model has it

    @property
    def has_sampling_weights(self) -> bool:
        return len(self.by_power) > 1 if self.by_power else self.rows.weighted

    def at_power(self, power: int) -> tuple[Rows, int]:
        """The rows to sum for a power of the sampling weights, and the power to sum them with."""
        return (self.by_power[power], 1) if self.by_power else (self.rows, power)

    def rounding_of(self, position: int) -> float:
        return self.rounding.get(position, COLLINEAR)

    @property
    def width(self) -> int:
        """The number of variables in the regression of one outcome."""
        return len(self.variables) - len(self.outcomes) + 1

    @property
    def arms(self) -> int:
        return self.cells.size // self.clusters.size

    @property
    def variables(self) -> tuple[Column, ...]:
        """The columns that vary in cells: the controls, instruments, regressor and outcomes."""
        regressor = () if self.regressor is None else (self.regressor,)
        return (*self.controls, *self.instruments, *regressor, *self.outcomes)

    def with_variables(self, variables: tuple[Column, ...]) -> Problem:
        """The same problem, with other columns in the places of its variables."""
        controls, regressor = len(self.controls), len(variables) - len(self.outcomes) - 1
        return replace(
            self,
            controls=variables[:controls],
            instruments=variables[controls:regressor],
            regressor=variables[regressor],
            outcomes=variables[regressor + 1 :],
        )
