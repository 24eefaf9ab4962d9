"""The degrees of freedom of CR2: Bell and McCaffrey's for one effect, and for several those of
Pustejovsky and Tipton's approximate Hotelling test (HTZ).
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ..arrays import Array
from .inverse_root import turned

_MOST_VALUES = 1 << 22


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
            self._known[key] = self._freedom(weights)
        return self._known[key]

    def freedom(self) -> float:
        return self.combined(np.eye(self.own.shape[1]))

    def _freedom(self, weights: Array) -> float:
        weights = weights / np.sqrt(
            (weights @ self.own.sum(axis=0) * weights).sum(axis=1, keepdims=True).clip(1e-300)
        )
        values, vectors = np.linalg.eigh(weights @ self.own.sum(axis=0) @ weights.T)
        if not values[0] > 1e-12:
            return 1.0
        standard = weights.T @ vectors / np.sqrt(values)
        left = np.tensordot(self.left, standard, 1)
        one, other = left, -left
        if self.right is not None:
            right = np.tensordot(self.right, standard, 1)
            one, other = np.hstack([left, right]), np.hstack([right, left])
        own = turned(np.tensordot(turned(np.tensordot(self.own, standard, 1)), standard, 1))
        total = _all_pairs(one, other) - _traces(turned(one) @ other) + _traces(own)
        size = len(weights)
        return max(size * (size + 1) / total, 1.0) if total > 0 else 1.0


def _traces(matrices: Array) -> float:
    """Σ tr(A²) + tr(A)²"""
    squares = (matrices * turned(matrices)).sum()
    return float(squares + (np.trace(matrices, axis1=-2, axis2=-1) ** 2).sum())


def _all_pairs(one: Array, other: Array) -> float:
    """The same over A = one[i]' other[j] for all i and j, by the shorter way."""
    clusters, width, size = one.shape
    if clusters > width and (width * size) ** 2 <= 4 * _MOST_VALUES:
        flat = (each.reshape(clusters, -1) for each in (one, other))
        first, second = ((each.T @ each).reshape(width, size, width, size) for each in flat)
        return float((first * (second + second.swapaxes(1, 3))).sum())
    step = max(_MOST_VALUES // (clusters * size**2), 1)
    parts = (one[start : start + step] for start in range(0, clusters, step))
    return sum(_traces(np.tensordot(each, other, (1, 1)).swapaxes(1, 2)) for each in parts)
