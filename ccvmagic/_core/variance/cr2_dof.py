"""The degrees of freedom of CR2: Bell and McCaffrey's for one effect, and for several those of
Pustejovsky and Tipton's approximate Hotelling test (HTZ).
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..arrays import Array, ratio, transposed

_MOST_VALUES = 1 << 22
# About a second's multiplications.
_MOST_PRODUCTS = 6e9


@dataclass(frozen=True, eq=False)
class WorkingModel:
    """The adjusted scores under independent errors of equal variance.

    Cluster i's have the covariance own[i]. With another cluster j's they have the covariance
    left[i]' right[j] + right[i]' left[j].
    """

    own: Array  # (G, effects, effects)
    left: Array  # (G, regressors, effects)
    right: Array | None  # None for −left / 2, as it is without weights
    # Every outcome and every q asks for the same few combinations.
    _known: dict[bytes, float] = field(default_factory=dict, repr=False)

    def combined(self, weights: Array) -> float:
        """The degrees of freedom of those combinations of the effects, taken together."""
        if (key := weights.tobytes()) not in self._known:
            self._known[key] = self._dof(weights)
        return self._known[key]

    def dof(self) -> float:
        return self.combined(np.eye(self.own.shape[1]))

    @cached_property
    def _total(self) -> Array:
        return self.own.sum(axis=0)

    def _dof(self, weights: Array) -> float:
        variances = (weights @ self._total * weights).sum(axis=1, keepdims=True)
        if not (variances > 0).all():
            return 1.0
        weights = weights / np.sqrt(variances)
        values, vectors = np.linalg.eigh(weights @ self._total @ weights.T)
        if not values[0] > 1e-12:
            return 1.0
        standard = weights.T @ vectors / np.sqrt(values)
        left = np.tensordot(self.left, standard, 1)
        one, other = left, -left
        if self.right is not None:
            right = np.tensordot(self.right, standard, 1)
            one, other = np.hstack([left, right]), np.hstack([right, left])
        own = transposed(np.tensordot(transposed(np.tensordot(self.own, standard, 1)), standard, 1))
        total = _between_clusters(one, other) + _traces(own)
        size = len(weights)
        return max(float(size * (size + 1) / total), 1.0) if total > 0 else 1.0


@dataclass(frozen=True, eq=False)
class SharesModel:
    """The same from each cluster's share of a variance and its leverage. Ours: docs/extensions.md.

    It is exact for a difference in means of equal clusters, with or without equal blocks.
    """

    variances: Array  # (G, effects): what each cluster adds
    inflated: Array  # the same, over 1 less the cluster's leverage

    def combined(self, weights: Array) -> float:
        """The degrees of freedom of the combination that has the fewest."""
        variances, inflated = self.variances @ weights.T**2, self.inflated @ weights.T**2
        dof = ratio(variances.sum(axis=0) ** 2, (variances * inflated).sum(axis=0))
        return max(float(dof.min()), 1.0)

    def dof(self) -> float:
        return self.combined(np.eye(self.variances.shape[1]))


def _traces(matrices: Array) -> float:
    """Σ tr(A²) + tr(A)²"""
    squares = (matrices * transposed(matrices)).sum()
    return float(squares + (np.trace(matrices, axis1=-2, axis2=-1) ** 2).sum())


def _between_clusters(one: Array, other: Array) -> float:
    """The same over A = one[i]' other[j], for all i and j that differ."""
    clusters, width, size = one.shape
    alike = transposed(one) @ other
    by_columns = clusters > width and (width * size) ** 2 <= 4 * _MOST_VALUES
    products = clusters * width * size**2 * (width if by_columns else clusters)
    if products > _MOST_PRODUCTS and size > 1:
        return _bounded(one, other, alike)
    if by_columns:
        flat = (each.reshape(clusters, -1) for each in (one, other))
        first, second = ((each.T @ each).reshape(width, size, width, size) for each in flat)
        return float((first * (second + second.swapaxes(1, 3))).sum()) - _traces(alike)
    step = max(_MOST_VALUES // (clusters * size**2), 1)
    parts = (one[start : start + step] for start in range(0, clusters, step))
    every = sum(_traces(np.tensordot(each, other, (1, 1)).swapaxes(1, 2)) for each in parts)
    return every - _traces(alike)


def _bounded(one: Array, other: Array, alike: Array) -> float:
    """An upper bound, which can only lower the degrees of freedom. It uses tr(A²) ≤ ‖A‖².

    Where the exact sum is too costly there are many clusters, and it is a small part of the whole.
    """
    clusters, width, size = one.shape
    first, second = (np.tensordot(each, each, ((0, 2), (0, 2))) for each in (one, other))
    squares = float((first * second).sum() - (alike**2).sum())
    if clusters**2 * width * size > _MOST_PRODUCTS or clusters**2 > _MOST_VALUES:
        return (1 + size) * squares
    traces = one.reshape(clusters, -1) @ other.reshape(clusters, -1).T
    return squares + float((traces**2).sum() - (np.diag(traces) ** 2).sum())
