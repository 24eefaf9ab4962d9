"""The bias-reduced cluster variance (CR2) and its Bell-McCaffrey degrees of freedom."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .cells import Array
from .regression import RESIDUAL, TREATMENT, Regression


@dataclass(frozen=True)
class CR2:
    terms: Array  # each cluster's term of the variance
    freedom: float


def cr2(regression: Regression, scatter: Array) -> CR2:
    """`scatter` holds each cluster's cross-products of the deviations.

    With orthonormal regressors X, (I − X[m] X[m]')^(-1/2) acts on X[m] as (I − X[m]' X[m])^(-1/2)
    does from the right. So no matrix is larger than the number of regressors. Fixed effects that
    are nested in the clusters can be absorbed first.
    """
    count, means, loadings = regression.count, regression.means, regression.loadings
    if not regression.fixed_effects:
        means = np.concatenate([np.full((1, *count.shape), count.sum() ** -0.5), means])
        loadings = np.vstack([np.zeros(loadings.shape[1]), loadings])
    scale = np.ones(len(means))
    scale[TREATMENT] = regression.treatment_squares**-0.5
    means = means.transpose(2, 0, 1) * scale[:, None]
    loadings = loadings * scale[:, None]
    gram = (means * count.T[:, None]) @ means.swapaxes(1, 2) + loadings @ scatter @ loadings.T
    leverage, score = gram[:, :RESIDUAL, :RESIDUAL], gram[:, :RESIDUAL, RESIDUAL]

    values, vectors = np.linalg.eigh(leverage)
    # A direction that one cluster determines alone has no residual: the pseudo-inverse drops it.
    root = np.where(values < 1 - 1e-9, np.maximum(1 - values, 1e-9) ** -0.5, 0)
    adjustment = np.einsum("gij,gj->gi", vectors, root * vectors[:, -1])
    terms = (adjustment * score).sum(axis=1) ** 2 / regression.treatment_squares

    # Under independent, equal-variance errors the adjusted scores have covariance
    # diag(own) − shared shared'.
    shared = np.einsum("gij,gj->gi", leverage, adjustment)
    own = (adjustment * shared).sum(axis=1)
    norms = (shared**2).sum(axis=1)
    squares = (own**2 - 2 * own * norms).sum() + ((shared.T @ shared) ** 2).sum()
    freedom = (own - norms).sum() ** 2 / squares if squares > 0 else 1.0
    return CR2(terms, max(float(freedom), 1.0))
