"""The bias-reduced cluster variance (CR2) and its Bell-McCaffrey degrees of freedom.

With X orthonormal under the weights Ω, the hat matrix is H = X X'Ω, and a cluster's residuals are
adjusted by the inverse root of its block of (I − H)(I − H)'. That block is I + Z C Z', where Z is X
without weights and [X, ΩX] with them. So no matrix is larger than twice the number of regressors,
and a dummy that is 0 throughout the cluster does not count.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..fit.problem import Effect
from ..fit.regression import RESIDUAL, TREATMENT, Regression
from ..fit.scatter import Scatter
from .inverse_root import inverse_root, times, turned

_BATCH_VALUES = 1 << 18


@dataclass(frozen=True)
class CR2:
    terms: Array  # each cluster's term of the variance
    freedom: float
    others: float  # the summed variances of the last controls' coefficients, if they were asked for


@dataclass(frozen=True)
class _Batch:
    """Some clusters. In each, the orthonormal regressors are X = Y × basis', with W̃ the last."""

    clusters: Array
    grams: Array  # Σ ωᶜ z z' for z = (Y, Û): (powers, clusters, z, z)
    basis: Array  # (clusters or 1, X, Y)

    def start(self, columns: int) -> Array:
        """The last columns of X, as coefficients on Y."""
        return turned(self.basis[:, -columns:])

    def only(self, which: Array) -> _Batch:
        basis = self.basis if len(self.basis) == 1 else self.basis[which]
        return _Batch(self.clusters[which], self.grams[:, which], basis)


@dataclass(frozen=True)
class _Adjusted:
    """Under independent errors of equal variance, the adjusted scores of W̃ have the variances
    `own`, and the covariances left right' + right left'.
    """

    clusters: Array
    scores: Array  # (clusters, columns)
    own: Array
    left: Array
    right: Array


def cost(width: int, clusters: int, nested: Effect | None, *, weighted: bool) -> float:
    """At most about this many multiplications, for so many variables."""
    if not weighted:
        return 4.0 * clusters * (width + 8) ** 3
    levels = np.ones(clusters) if nested is None else np.bincount(nested.home)  # type: ignore[arg-type]
    return 30.0 * float(((2.0 * (width + levels) + 8) ** 3).sum())


def cr2(regression: Regression, scatter: Scatter, nested: Effect | None, others: int = 0) -> CR2:
    """`nested` is the factor within the clusters whose effects the regression has absorbed.

    `others` is how many of the last controls have their variances summed too.
    """
    batches = _batches(regression, scatter, has_intercept=nested is None)
    if scatter.problem.rows.weighted:
        overall = _twice_weighted(_batches(regression, scatter, has_intercept=nested is None))
        levels = _Levels(regression, scatter, nested)
        parts = [
            _weighted(some, overall, of_levels, 1 + others)
            for batch in batches
            for some, of_levels in levels.by_count(batch)
        ]
    else:
        parts = [_unweighted(batch, 1 + others) for batch in batches]
    clusters, scores, own, left, right = map(
        np.concatenate, zip(*(vars(each).values() for each in parts), strict=True)
    )
    across = left.T @ right
    squares = 2 * ((left.T @ left) * (right.T @ right) + across * across.T).sum()
    squares += (own**2).sum() - ((2 * (left * right).sum(axis=1)) ** 2).sum()
    freedom = own.sum() ** 2 / squares if squares > 0 else 1.0
    terms = np.empty(len(clusters))
    terms[clusters] = scores[:, -1] ** 2 / regression.treatment_squares
    return CR2(terms, max(float(freedom), 1.0), float((scores[:, :-1] ** 2).sum()))


def _unweighted(batch: _Batch, columns: int) -> _Adjusted:
    """Effects nested in the clusters change nothing once they have been absorbed."""
    (gram,) = batch.grams
    leverage, score = gram[:, :RESIDUAL, :RESIDUAL], gram[:, :RESIDUAL, RESIDUAL:]
    adjusted = inverse_root(leverage, None, batch.start(columns))
    shared = times(leverage, adjusted[..., -1:])
    own = ((adjusted[..., -1:] - shared) * shared).sum(axis=(1, 2))
    left = times(batch.basis, shared)[..., 0]
    return _Adjusted(batch.clusters, (adjusted * score).sum(axis=1), own, left, -left / 2)


def _weighted(batch: _Batch, overall: Array, levels: _LevelSums, columns: int) -> _Adjusted:
    """`overall` is X'Ω²X over all rows.

    With weights, a nested factor stays among the regressors. Each of its levels takes the direction
    ω out of the residuals, and stretches one other, h, which is the level's dummy net of ω. So
    Z = [Y, ΩY net of ω, h], and a level whose rows have equal weights has no h.
    """
    size, count = batch.basis.shape[2], levels.stretch.shape[1]
    y, omega_y, h = slice(size), slice(size, 2 * size), slice(2 * size, None)
    plain, once, twice = batch.grams[:, :, :RESIDUAL, :RESIDUAL]
    totals, tilts = (turned(batch.basis) @ each for each in (levels.totals, levels.tilts))
    stretch, along = levels.stretch, 2 * size + np.arange(count)

    gram, kernel = np.zeros((2, len(plain), 2 * size + count, 2 * size + count))
    gram[:, y, y], gram[:, y, omega_y], gram[:, omega_y, y] = plain, once, once
    gram[:, y, h], gram[:, omega_y, h] = totals, -tilts / stretch[:, None]
    gram[:, omega_y, omega_y] = twice + gram[:, omega_y, h] @ turned(tilts)
    gram[:, along, along] = levels.squares
    kernel[:, y, y], kernel[:, y, h] = turned(batch.basis) @ overall @ batch.basis, tilts
    kernel[:, y, omega_y] = kernel[:, omega_y, y] = -np.eye(size)
    kernel[:, along, along] = stretch
    for matrix in (gram, kernel):
        matrix[:, h, : 2 * size] = turned(matrix[:, : 2 * size, h])

    start = np.pad(batch.start(columns), ((0, 0), (size, count), (0, 0)))
    adjusted = inverse_root(gram, kernel, start, count)
    score = np.hstack([*batch.grams[:2, :, :RESIDUAL, RESIDUAL], levels.residuals])
    reach = times(gram, adjusted[..., -1:])
    own = ((adjusted[..., -1:] + times(kernel, reach)) * reach).sum(axis=(1, 2))
    left = times(batch.basis, reach[:, y])[..., 0]
    right = left @ overall / 2 - times(batch.basis, reach[:, omega_y] - tilts @ reach[:, h])[..., 0]
    return _Adjusted(batch.clusters, (adjusted * score[..., None]).sum(axis=1), own, left, right)


def _twice_weighted(batches: Iterator[_Batch]) -> Array:
    total = np.zeros(())
    for batch in batches:
        twice, basis = batch.grams[2, :, :RESIDUAL, :RESIDUAL], batch.basis
        twice = twice.sum(axis=0, keepdims=True) if len(basis) == 1 else twice
        total = total + np.tensordot(basis @ twice, basis, ((0, 2), (0, 2)))
    return total


def _batches(regression: Regression, scatter: Scatter, *, has_intercept: bool) -> Iterator[_Batch]:
    scale = _scale(regression)
    loadings = regression.loadings * scale[:, None]
    by_arm = regression.means * scale[:, None, None]
    by_arm -= np.tensordot(loadings, scatter.cells.mean - scatter.shift, 1)
    if has_intercept:
        constant = np.full((1, *by_arm.shape[1:]), regression.weight.sum() ** -0.5)
        by_arm = np.concatenate([constant, by_arm])
        loadings = np.vstack([np.zeros(loadings.shape[1]), loadings])
    regressors = len(loadings) - 1
    for first, present, products in scatter.by_cluster():
        step = max(_BATCH_VALUES // (len(products) * present.shape[1] * (regressors + 3)), 1)
        for start in range(0, len(present), step):
            part, variables = products[:, start : start + step], present[start : start + step]
            clusters = first + start + np.arange(len(variables))
            own = loadings.T[variables[:, : -by_arm.shape[1]]]
            change = turned(np.concatenate([own, by_arm[:, :, clusters].T], axis=1))
            basis = np.eye(regressors)[None]
            if 3 * present.shape[1] < 2 * regressors:
                basis, narrow = np.linalg.qr(change[:, :RESIDUAL])
                change = np.concatenate([narrow, change[:, RESIDUAL:]], axis=1)
            yield _Batch(clusters, change @ part @ turned(change), basis)


@dataclass(frozen=True)
class _LevelSums:
    """By cluster, and in the last axis by level of the nested factor."""

    stretch: Array  # Σ ω² / (Σ ω)²
    squares: Array  # h'h
    residuals: Array  # Σ Û
    totals: Array  # Σ X
    tilts: Array  # Σ ω² X / Σ ω


class _Levels:
    """Those levels of the nested factor within which the weights differ."""

    def __init__(self, regression: Regression, scatter: Scatter, nested: Effect | None) -> None:
        problem, clusters = scatter.problem, scatter.problem.clusters.size
        self._sums, home = None, np.empty(0, int)
        if nested is not None:
            assert nested.home is not None
            (rows, totals), (weight, _), (squares, tilts) = (
                regression.totals(problem, scatter.cells, nested.groups, nested.home, power)
                for power in range(3)
            )
            scale, stretch = _scale(regression)[:RESIDUAL, None], squares / weight**2
            self._sums = _LevelSums(
                stretch,
                rows - 1 / stretch,
                totals[RESIDUAL],
                totals[:RESIDUAL] * scale,
                tilts[:RESIDUAL] * scale / weight,
            )
            uneven = np.flatnonzero(self._sums.squares > 1e-13 * rows**1.5)
            self._order = uneven[np.argsort(nested.home[uneven], kind="stable")]
            home = nested.home[uneven]
        self._counts = np.bincount(home, minlength=clusters)
        self._starts = self._counts.cumsum() - self._counts

    def by_count(self, batch: _Batch) -> Iterator[tuple[_Batch, _LevelSums]]:
        """The batch's clusters, in groups that have equally many such levels."""
        counts, (_, regressors, size) = self._counts[batch.clusters], batch.basis.shape
        for count in np.unique(counts):
            alike = np.flatnonzero(counts == count)
            step = max(_BATCH_VALUES // (2 * size + count) ** 2, 1)
            for some in map(batch.only, np.split(alike, range(step, len(alike), step))):
                if self._sums is None:
                    none = np.empty((len(some.clusters), regressors, 0))
                    yield some, _LevelSums(none[:, 0], none[:, 0], none[:, 0], none, none)
                    continue
                levels = self._order[self._starts[some.clusters, None] + np.arange(count)]
                found = (
                    np.moveaxis(each[..., levels], -2, 0) for each in vars(self._sums).values()
                )
                yield some, _LevelSums(*found)


def _scale(regression: Regression) -> Array:
    scale = np.ones(len(regression.means))
    scale[TREATMENT] = regression.treatment_squares**-0.5
    return scale
