"""Several effects at once: the Wald test, simultaneous bands and Holm's correction."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import chdtrc, chdtri, fdtrc, fdtri, ndtr

from ..arrays import Array, generator
from .components import Components
from .corrections import Setting
from .variances import covariances, variances

# A correlation matrix is singular when an eigenvalue is under this.
_SINGULAR = 1e-10
_BAND_DRAWS, _BAND_STREAM, _MOST_BAND_VALUES = 40_000, 6, 1 << 21


@dataclass(frozen=True)
class Wald:
    """The test of some restrictions. Its statistic is F = scale × the Wald statistic / their
    number.
    """

    covariance: Array
    denominator: float  # infinite for χ²; NaN if the covariance is singular
    scale: float = 1.0
    # Where there are several covariance matrices, the statistic is the smallest that they give.
    candidates: tuple[Array, ...] = ()

    @property
    def is_defined(self) -> bool:
        return self.denominator >= 1

    def statistic(self, gaps: Array) -> float:
        if not self.is_defined:
            return np.nan
        matrices = self.candidates or (self.covariance,)
        return float(self.scale * min(((_whitening(x) @ gaps) ** 2).mean() for x in matrices))

    def p_value(self, statistic: float) -> float:
        size = len(self.covariance)
        if np.isinf(self.denominator):
            return float(chdtrc(size, size * statistic))
        return float(fdtrc(size, self.denominator, statistic))

    def size_under(self, other: Wald, level: float) -> float:
        """How often this test rejects a true hypothesis, if the other one is right."""
        size, white = len(self.covariance), _whitening(other.covariance)
        critical = chdtri(size, 1 - level) / size
        if not np.isinf(self.denominator):
            critical = fdtri(size, self.denominator, level)
        smaller = np.trace(white @ self.covariance @ white.T) / size
        return other.p_value(critical * smaller * other.scale / self.scale)


def wald(
    components: Components,
    setting: Setting,
    weights: Array,
    method: str,
    *,
    q: float,
    p: float,
    ssc: str,
) -> Wald:
    """The test of restrictions on weights @ estimates."""

    def dof(direction: Array) -> float:
        one = components.combined(direction[None])
        return variances(one, setting, q=q, p=p, ssc=ssc).dof[method]

    restricted, size = components.combined(weights), len(weights)
    every = covariances(restricted, setting, q=q, p=p, ssc=ssc)
    by_method, covariance = every.value, every.value[method]
    if np.isnan(white := _whitening(covariance)).any():
        return Wald(covariance, np.nan)
    if own := every.two_way.get(method):
        usable = tuple(each for each in own.candidates if np.isfinite(_whitening(each)).all())
        eta = max(own.dof, 1.0)
        if ssc != "cr2":
            return Wald(covariance, eta, 1.0, usable)
        return Wald(covariance, eta - size + 1, (eta - size + 1) / eta, usable)
    if ssc != "cr2" or size == 1 or method in ("robust", "unit"):
        return Wald(covariance, dof(weights[0]))
    is_by_cluster = (
        method == "cluster" or setting.assignment == "clusters" and not restricted.blocks
    )
    if restricted.blocks and method == "block":
        eta = restricted.blocks.cr2.dof
    elif restricted.cr2 and is_by_cluster and not setting.strata:
        eta = restricted.cr2.dof
    else:
        # Ours: a CCV is noisy as far as it is the cluster variance, which differs by direction.
        excess = white @ np.nan_to_num(by_method["cluster"]) @ white.T
        directions = np.linalg.eigh(excess)[1].T @ white @ weights
        noise = np.array([dof(each) for each in directions]) ** -0.5
        eta = size * (size + 1) / (noise.sum() ** 2 + (noise**2).sum())
    return Wald(covariance, eta - size + 1, (eta - size + 1) / eta)


def band_tail(covariance: Array, level: float, seed: int) -> float:
    """How often one interval of the sup-t band misses, if all hold together at that level."""
    size, errors = len(covariance), np.sqrt(np.diag(covariance))
    if size == 1:
        return 1 - level
    values, vectors = np.linalg.eigh(covariance / np.outer(errors, errors))
    # The symmetric root, so that the draws move smoothly with q.
    root = (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
    largest = np.abs(root @ _normals(size, seed)).max(axis=0)
    tail = 2 * ndtr(-np.quantile(largest, level))
    # No correlation needs more than Šidák's band, and chance must not take it beyond.
    return float(np.clip(tail, 1 - level ** (1 / size), 1 - level))


def holm(p_values: Array) -> Array:
    """An undefined test stays so, and is not counted."""
    order = np.argsort(p_values)[: np.count_nonzero(~np.isnan(p_values))]
    adjusted = np.full(len(p_values), np.nan)
    adjusted[order] = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return np.minimum(adjusted, 1)


def independent(weights: Array) -> list[int]:
    """The rows that no earlier ones imply."""
    basis = np.empty((0, weights.shape[1]))
    kept: list[int] = []
    for place, row in enumerate(weights):
        left = row - (basis @ row) @ basis
        if (size := np.linalg.norm(left)) > 1e-9 * np.linalg.norm(row):
            basis, kept = np.vstack([basis, left / size]), [*kept, place]
    return kept


@lru_cache(maxsize=4)
def _normals(size: int, seed: int) -> Array:
    draws = max(min(_BAND_DRAWS, _MOST_BAND_VALUES // size), _BAND_DRAWS // 4)
    return generator(seed, _BAND_STREAM).standard_normal((size, draws))


def _whitening(covariance: Array) -> Array:
    """A matrix A with A V A' = I; NaN if there is none."""
    variance = np.diag(covariance)
    if not (np.isfinite(covariance).all() and (variance > 0).all()):
        return np.full_like(covariance, np.nan)
    values, vectors = np.linalg.eigh(covariance / np.sqrt(np.outer(variance, variance)))
    values = np.where(values > _SINGULAR, values, np.nan)
    return np.asarray(vectors.T / np.sqrt(np.outer(values, variance)))
