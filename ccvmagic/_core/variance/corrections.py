"""The small-sample corrections: what multiplies each sandwich, and its degrees of freedom."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np

from ..arrays import Array
from ..least_squares.counts import Counts
from .components import Components

Assignment = Literal["rows", "units", "clusters"]
# Why there is a second clustering: the user asked for two, or said that its groups were assigned,
# or the data suggest that they were.
Role = Literal["two-way", "assigned", "found"]

# A cluster variance this far below the robust one is zero by construction, not by luck: the
# estimate rests on a single comparison, and no second one shows how far comparisons vary.
DEGENERATE = 1e-14
# An approximate CR2 takes the place of Stata's correction where it widens an interval so much.
MUCH_WIDER = 1.05


@dataclass(frozen=True)
class Setting:
    """What the variances need to know besides the components."""

    assignment: Assignment  # what was assigned
    plain: bool  # one binary treatment, assigned to unweighted rows
    counts: Counts
    stata: Counts  # as other programs count, which do not look for redundant fixed effects
    by_period: bool = False  # whether the clusters are periods of time
    second: Setting | None = None  # that of a second clustering
    role: Role | None = None


@dataclass(frozen=True)
class Correction:
    """What multiplies each sandwich variance. Under cr2, the cluster variance is CR2 instead."""

    robust: float
    unit: float
    cluster: float
    row_freedom: float
    unit_freedom: float

    @classmethod
    def of(cls, setting: Setting, ssc: str) -> Correction:
        counts = setting.stata if ssc == "stata" else setting.counts
        rows, row_freedom = counts.rows, counts.freedom
        if ssc == "stata":
            unit = stata_factor(rows, counts.unit_parameters, counts.units)
            cluster = stata_factor(rows, counts.unnested_parameters, counts.clusters)
            return cls(factor(rows, row_freedom), unit, cluster, row_freedom, counts.units - 1)
        # Controls that vary within units cost the units no freedom, so the clusters' effects are
        # the most that is counted.
        unit_freedom = counts.units - min(counts.unit_parameters, counts.clusters + 1)
        factors = factor(rows, row_freedom), factor(counts.units, unit_freedom)
        return cls(*(factors if ssc == "cr2" else (1.0, 1.0)), 1.0, row_freedom, unit_freedom)


def cluster_scores(components: Components, setting: Setting, ssc: str) -> Array:
    """Their products are the cluster covariance. They are NaN where that is degenerate."""
    blank = np.where(is_degenerate(components), np.nan, 1.0)
    if ssc == "cr2" and components.cr2:
        return components.cr2.scores * blank
    return np.asarray(components.scores * (Correction.of(setting, ssc).cluster ** 0.5 * blank))


def is_degenerate(components: Components) -> Array:
    """For each effect."""
    return np.asarray(
        np.einsum("ij,ij->j", components.scores, components.scores)
        <= DEGENERATE * np.diag(components.robust)
    )


def cluster_freedom(components: Components) -> float:
    """CR2's; or without it, one less than the effective number of clusters."""
    return components.cr2.freedom if components.cr2 else effective_clusters(components) - 1


def effective_clusters(components: Components) -> float:
    """So many equal clusters would share the information as unevenly, for the worst effect."""
    return 1 / float((components.information**2).sum(axis=0).max())


def factor(numerator: float, denominator: float) -> float:
    return float(numerator / denominator) if denominator > 0 else np.nan


def stata_factor(rows: int, parameters: int, groups: int) -> float:
    return factor(rows - 1, rows - parameters) * factor(groups, groups - 1)
