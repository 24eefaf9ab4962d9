"""The split-free causal cluster variance for OLS. Ours, not the paper's: see docs/methods.md.

It has the target of the paper's CCV, but subtracts the noise of the clusters' estimated effects
where the paper splits the sample.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .cells import Array, ratio
from .residuals import Residuals


@dataclass(frozen=True)
class SplitFreeCCV:
    within: float  # unit-level noise
    between: float  # what the clusters' different treated shares add, before flooring at zero
    sampling: float  # the term that 1 − p multiplies, before flooring at zero
    whole: Array  # which clusters enter with their term of the cluster variance

    def variance(self, p: float, cluster_terms: Array) -> float:
        """V(1), given each cluster's term of the cluster variance."""
        whole = float(cluster_terms[self.whole].sum())
        return self.within + max(self.between, 0) + (1 - p) * max(self.sampling, 0) + whole


def splitfree_ccv(residuals: Residuals, scale: float) -> SplitFreeCCV:
    """`scale` is D = Σ W̃², which without controls is N W̄ (1 − W̄)."""
    count = residuals.deviations[0, 0]
    size = count.sum(axis=0)
    rows = size.sum()
    intercept, slope = residuals.line()
    errors = residuals.net_of(intercept, slope)

    # A cluster's line gives a row the weight 1/N[m] in its level and `lever`/spread in its slope.
    level = residuals.cluster_sum(1, 0) / size
    levers = replace(residuals, treatment=residuals.treatment - level)
    lever, lever_squares = levers.cell_sum(1, 0), levers.cell_sum(2, 0)
    spread = lever_squares.sum(axis=0)

    # Without controls a cell's leverage is 1, so this is the cell variance with divisor n − 1.
    freedom = count - count / size - ratio(lever_squares, spread, (count > 0).all(axis=0))
    own = freedom > 0.5
    error_squares = errors.cell_sum(0, 2)
    arm_freedom = (freedom * own).sum(axis=1, keepdims=True)
    pooled = ratio((error_squares * own).sum(axis=1, keepdims=True), arm_freedom)
    noise = np.where(own, ratio(error_squares, freedom), pooled)
    # With one row a cell throughout an arm (matched pairs), noise and effects cannot be told apart.
    parts = (count > 0).all(axis=0) & (spread > 1e-9) & (arm_freedom > 0).all()

    score_squares = ratio(errors.cell_sum(2, 2) * count, freedom)
    within = np.where(own, score_squares, residuals.cell_sum(2, 0) * noise).sum(axis=0)

    # The cluster's score less what its effect contributes in every assignment, and its noise.
    excess = residuals.cluster_sum(2, 0) - size * scale / rows
    score = intercept[0] * level * size + slope[0] * excess
    tilt = ratio(excess - level**2 * size, spread)
    score_noise = noise * (count * level**2 + 2 * level * tilt * lever + tilt**2 * lever_squares)
    slope_noise = ratio((noise * lever_squares).sum(axis=0), spread**2)

    return SplitFreeCCV(
        within=float(within[parts].sum()) / scale**2,
        between=float((score**2 - score_noise.sum(axis=0))[parts].sum()) / scale**2,
        sampling=float((size * (slope[0] ** 2 - slope_noise))[parts].sum() / rows**2),
        whole=~parts,
    )
