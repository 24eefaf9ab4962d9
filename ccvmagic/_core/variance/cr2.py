"""What CR2 keeps of one outcome, whether it is exact or approximate."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array, ratio
from .cr2_dof import SharesModel, WorkingModel

# The rows' squared scores are noisy, which makes the clusters look more unequal than they are.
_SLACK = 1.5


@dataclass(frozen=True)
class Expectations:
    """Covariance matrices of the effects, under independent errors of equal variance.

    CR2 is meant to be unbiased there. But the residuals show nothing of what one cluster determines
    alone, and weights that vary within a fixed effect hide a part too.
    """

    true: Array
    adjusted: Array  # of CR2
    unadjusted: Array  # of the plain cluster variance

    @property
    def share_in_cr2(self) -> Array:
        """The share of each effect's variance that CR2 has."""
        return ratio(np.diag(self.adjusted), np.diag(self.true))

    @property
    def share_in_residuals(self) -> Array:
        """The share of it that shows in either estimator."""
        return np.maximum(self.share_in_cr2, ratio(np.diag(self.unadjusted), np.diag(self.true)))

    def combined(self, weights: Array) -> Expectations:
        matrices = self.true, self.adjusted, self.unadjusted
        return Expectations(*(weights @ each @ weights.T for each in matrices))


@dataclass(frozen=True)
class CR2:
    scores: Array  # (G, effects), adjusted: their products are the variance
    # For one effect, its degrees of freedom are all that is kept.
    working: WorkingModel | SharesModel | float
    expectations: Expectations
    others: float = 0.0  # the summed variances of the last controls' coefficients, if asked for
    # If it is approximate: the largest factor by which it raises a variance's expectation.
    inflation: float | None = None
    # If the working model is in doubt: each cluster's sum of its rows' squared scores.
    by_row: Array | None = None

    @property
    def dof(self) -> float:
        """The degrees of freedom of the Wishart matrix with the variance's first two moments."""
        return self.working if isinstance(self.working, float) else self.working.dof()

    @property
    def most_dof(self) -> float:
        """The most that a recommended interval may have, given which clusters hold the noise."""
        if self.by_row is None or not self.by_row.any(axis=0).all():
            return np.inf
        return _SLACK * float((self.by_row.sum(axis=0) ** 2 / (self.by_row**2).sum(axis=0)).min())

    @property
    def is_approximate(self) -> bool:
        return self.inflation is not None

    def combined(self, weights: Array) -> CR2:
        working = self.working
        working = working if isinstance(working, float) else working.combined(weights)
        scores, expectations = self.scores @ weights.T, self.expectations.combined(weights)
        by_row = None if self.by_row is None else self.by_row @ weights.T**2
        return replace(
            self, scores=scores, working=working, expectations=expectations, by_row=by_row
        )
