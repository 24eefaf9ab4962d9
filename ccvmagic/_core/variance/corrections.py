"""The small-sample corrections: what multiplies each sandwich, and its degrees of freedom."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np

from ..arrays import Array
from ..problem import Assignment
from ..strata import Strata
from .components import Components

# Why there is a second clustering: the user asked for two, or said that its groups were assigned,
# or the data suggest that they were.
Role = Literal["two-way", "assigned", "suggested"]

# A cluster variance this far below the robust one is zero by construction, not by luck: the
# estimate rests on a single comparison, and no second one shows how far comparisons vary.
DEGENERATE = 1e-14
# An approximate CR2 takes the place of Stata's correction where it widens an interval so much.
MUCH_WIDER = 1.05


@dataclass(frozen=True)
class Counts:
    """The sizes that a small-sample factor is made of. Singletons are in none of them."""

    rows: int
    clusters: int
    units: int  # the rows, unless groups of them were assigned
    parameters: int
    unnested_parameters: int  # leaving out fixed effects that are nested in the clusters
    unit_parameters: int  # leaving out those that are nested in the units
    # Each factor after | that cuts across the clusters, and the parameters that it adds.
    unnested: tuple[tuple[str, int], ...] = ()

    @property
    def dof(self) -> int:
        return self.rows - self.parameters


@dataclass(frozen=True)
class Setting:
    """What the variances need to know besides the components."""

    assignment: Assignment  # what was assigned
    is_papers: bool  # least squares, with one binary treatment assigned to unweighted rows
    assigned_terms: int  # how many slopes a cluster's plane has
    counts: Counts
    stata: Counts  # as other programs count, which do not look for redundant fixed effects
    by_period: bool = False  # whether the clusters are periods of time
    second: Setting | None = None  # that of a second clustering
    role: Role | None = None
    strata: Strata | None = None
    strata_are_used_up: bool = False  # by the regression, so that cr2 does not centre within them


@dataclass(frozen=True)
class Correction:
    """What multiplies each sandwich variance. Under cr2, the cluster variance is CR2 instead."""

    robust: float
    unit: float
    cluster: float
    row_dof: float
    unit_dof: float

    @classmethod
    def of(cls, setting: Setting, ssc: str) -> Correction:
        counts = setting.stata if ssc == "stata" else setting.counts
        rows, row_dof = counts.rows, counts.dof
        if ssc == "stata":
            unit = stata_factor(rows, counts.unit_parameters, counts.units)
            cluster = stata_factor(rows, counts.unnested_parameters, counts.clusters)
            return cls(factor(rows, row_dof), unit, cluster, row_dof, counts.units - 1)
        # Controls that vary within units cost the units no freedom, so the clusters' effects are
        # the most that is counted.
        unit_dof = counts.units - min(counts.unit_parameters, counts.clusters + 1)
        factors = factor(rows, row_dof), factor(counts.units, unit_dof)
        return cls(*(factors if ssc == "cr2" else (1.0, 1.0)), 1.0, row_dof, unit_dof)


def cluster_scores(components: Components, setting: Setting, ssc: str) -> Array:
    """The scores whose products are the cluster covariance; NaN where that is degenerate."""
    blank = np.where(is_degenerate(components), np.nan, 1.0)
    if ssc == "cr2" and components.cr2:
        return components.cr2.scores * blank
    return np.asarray(components.scores * (Correction.of(setting, ssc).cluster ** 0.5 * blank))


def is_degenerate(components: Components) -> Array:
    """Whether each effect's cluster variance is zero by construction."""
    variance = np.einsum("ij,ij->j", components.scores, components.scores)
    return np.asarray(variance <= DEGENERATE * np.diag(components.robust))


def cluster_dof(components: Components) -> float:
    """CR2's degrees of freedom; without it, one less than the effective number of clusters."""
    return components.cr2.dof if components.cr2 else effective_clusters(components) - 1


def effective_clusters(components: Components) -> float:
    """The number of equal clusters that would share the worst effect's information as unevenly."""
    return 1 / float((components.information**2).sum(axis=0).max())


def factor(numerator: float, denominator: float) -> float:
    return float(numerator / denominator) if denominator > 0 else np.nan


def stata_factor(rows: int, parameters: int, groups: int) -> float:
    return factor(rows - 1, rows - parameters) * factor(groups, groups - 1)
