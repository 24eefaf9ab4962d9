"""CR2 for an estimator that is linear in the outcomes, but is no regression. Ours: see
docs/extensions.md.

A cluster's score is B'Y. It would be a'Y, for the cluster's levers a, if nothing had to be fitted.
So it is multiplied by f = ‖a‖ / ‖B‖, which makes its square unbiased if the errors are independent
and alike. Each combination of the effects gets an f of its own.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from ..arrays import Array, ratio, transposed
from .cr2 import CR2, Expectations
from .cr2_dof import SharesModel, WorkingModel

# With less than this share of its levers' squares, a cluster's score is zero by construction.
_NO_RESIDUAL = 1e-9
# The degrees of freedom may exceed those for errors that are random walks by this factor.
_LEEWAY = 1.25
_MOST_KEPT = 4096


@dataclass(frozen=True, eq=False)
class ScoreMoments:
    """The clusters' scores, if the errors are independent and have a variance of 1."""

    of_levers: Array  # (G, effects, effects): each cluster's a'a
    of_scores: Array  # and its B'B
    # As in `WorkingModel`. Without them the moments are approximate.
    left_and_right: tuple[Array, Array] | None = None
    of_walks: Array | None = None  # the variance of each a'Y, if the errors are random walks
    _dof: dict[bytes, float] = field(default_factory=dict, repr=False)

    @classmethod
    def exact(cls, of_levers: Array, loadings: Array, shared: Array, gram: Array) -> ScoreMoments:
        """The moments of scores a'Y − loadings' φ, where φ = Ψ'Y has the fitted parameters.

        `loadings` and `shared` are (G, parameters, effects). `shared` has each cluster's Ψ'a, and
        `gram` is Ψ'Ψ, which may be sparse.
        """
        by_parameter = np.moveaxis(loadings, 1, 0)
        spread = gram @ by_parameter.reshape(len(by_parameter), -1)
        right = np.moveaxis(spread.reshape(by_parameter.shape), 0, 1) / 2 - shared
        half = transposed(loadings) @ right
        return cls(of_levers, of_levers + half + transposed(half), (loadings, right))

    def factors(self, weights: Array) -> Array:
        """Each cluster's f for each combination: (G, combinations)."""
        levers, scores = (_variances(each, weights) for each in (self.of_levers, self.of_scores))
        squares = ratio(levers, scores, scores > _NO_RESIDUAL * levers)
        # What one cluster's score hides may show in another's, and must not be scaled away there.
        least = np.minimum(levers.sum(axis=0), scores.sum(axis=0))
        return np.sqrt(squares * np.maximum(ratio(least, (squares * scores).sum(axis=0)), 1))

    def dof(self, weights: Array) -> float:
        """Satterthwaite's degrees of freedom, or for several combinations those of HTZ."""
        if (key := weights.tobytes()) not in self._dof:
            if len(self._dof) > _MOST_KEPT:
                self._dof.clear()
            self._dof[key] = min(self._model(weights).dof(), self._most_dof(weights))
        return self._dof[key]

    def _most_dof(self, weights: Array) -> float:
        """Lasting errors do not average out over time, so a few comparison units weigh more."""
        if self.of_walks is None or len(weights) > 1:
            return np.inf
        return _LEEWAY * _by_shares(_variances(self.of_walks, weights), self.factors(weights)).dof()

    def _model(self, weights: Array) -> WorkingModel | SharesModel:
        factors = self.factors(weights)
        if self.left_and_right is None:
            return _by_shares(factors**2 * _variances(self.of_scores, weights), factors)
        left, right = (each @ weights.T * factors[:, None] for each in self.left_and_right)
        return WorkingModel(self.scaled(weights, factors), left, right)

    def scaled(self, weights: Array, factors: Array) -> Array:
        """Each cluster's covariance matrix of its scaled scores."""
        unscaled = weights @ self.of_scores @ weights.T
        return np.asarray(unscaled * factors[:, :, None] * factors[:, None])


@dataclass(frozen=True, kw_only=True)
class ScaledScores(CR2):
    moments: ScoreMoments
    unscaled: Array  # (G, effects): the scores of all the estimator's effects
    weights: Array  # the combinations of them that this is for

    @classmethod
    def of(cls, moments: ScoreMoments, scores: Array, weights: Array) -> ScaledScores:
        factors = moments.factors(weights)
        true, unadjusted = (
            weights @ each.sum(axis=0) @ weights.T
            for each in (moments.of_levers, moments.of_scores)
        )
        expectations = Expectations(true, moments.scaled(weights, factors).sum(axis=0), unadjusted)
        adjusted = scores @ weights.T * factors
        own = cls(adjusted, np.nan, expectations, moments=moments, unscaled=scores, weights=weights)
        if moments.left_and_right is not None:
            return own
        return replace(own, inflation=float(ratio(np.diag(true), np.diag(unadjusted)).max()))

    @property
    def dof(self) -> float:
        return self.moments.dof(self.weights)

    def combined(self, weights: Array) -> ScaledScores:
        return self.of(self.moments, self.unscaled, weights @ self.weights)


def _variances(covariances: Array, weights: Array) -> Array:
    """Each combination's variance in each cluster."""
    return np.asarray((covariances @ weights.T * weights.T).sum(axis=1))


def _by_shares(variances: Array, factors: Array) -> SharesModel:
    return SharesModel(variances, variances * np.maximum(factors**2, 1))
