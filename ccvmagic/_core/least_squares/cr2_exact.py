"""The bias-reduced cluster variance (CR2) and its Bell-McCaffrey degrees of freedom.

With X orthonormal under the weights Ω, the hat matrix is H = X X'Ω, and a cluster's residuals are
adjusted by the inverse root of its block of (I − H)(I − H)'. That block is I + Z C Z', where Z is X
without weights and [X, ΩX] with them. So no matrix is larger than twice the number of regressors,
and a dummy that is 0 throughout the cluster does not count.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array, transposed
from ..inverse_root import inverse_root, times
from ..problem import FixedEffect
from ..variance.cr2 import CR2, Expectations
from ..variance.cr2_dof import WorkingModel
from .regression import Regression
from .scatter import Scatter

_BATCH_VALUES = 1 << 18
# Terms this large cancel in a block whose eigenvalues are about 1, and leave too few digits.
_MOST_CANCELLED = 1e8
# A cluster's unweighted squares are this large if it is that much lighter than the heaviest, and
# determines a coefficient. Rounding in the heavy cluster then enters its block times their square.
_MOST_SQUARES = 1e7
# CR2 has between none and all of the variance. Beyond that by this much, rounding has spoiled it.
_SLACK = 0.01


class WeightsTooUnequal(ArithmeticError):
    """Rounding would decide the adjustment."""


@dataclass(frozen=True)
class _Batch:
    """Some clusters. In each, the orthonormal regressors are X = Y × basis', with W̃ the last."""

    clusters: Array
    grams: Array  # Σ ωᶜ z z' for z = (Y, each Û): (powers, clusters, z, z)
    basis: Array  # (clusters or 1, X, Y)

    @property
    def among(self) -> Array:
        """The products of Y with itself."""
        return self.grams[:, :, : self.basis.shape[2], : self.basis.shape[2]]

    @property
    def scores(self) -> Array:
        """The products of Y with each Û."""
        return self.grams[:, :, : self.basis.shape[2], self.basis.shape[2] :]

    def start(self, directions: Array) -> Array:
        """Combinations of the last columns of X, as coefficients on Y."""
        return transposed(directions @ self.basis[:, -directions.shape[1] :])

    def only(self, which: Array) -> _Batch:
        basis = self.basis if len(self.basis) == 1 else self.basis[which]
        return _Batch(self.clusters[which], self.grams[:, which], basis)


class _Adjusted(NamedTuple):
    """Some clusters' adjusted scores. `own`, `left` and `right` are as in `WorkingModel`."""

    clusters: Array
    scores: Array  # (clusters, directions, outcomes)
    own: Array
    left: Array
    right: Array
    unadjusted: Array  # (1, effects, effects): what `own` would sum to with no adjustment


def cr2_products(width: int, clusters: int, nested: FixedEffect | None, *, weighted: bool) -> float:
    """About the most multiplications that the exact CR2 takes, for so many variables."""
    if not weighted:
        return 4.0 * clusters * (width + 8) ** 3
    levels = np.ones(clusters) if nested is None else np.bincount(nested.cluster_of)  # type: ignore[arg-type]
    return 30.0 * float(((2.0 * (width + levels) + 8) ** 3).sum())


def exact_cr2(
    regression: Regression, scatter: Scatter, nested: FixedEffect | None, others: int = 0
) -> list[CR2]:
    """Each outcome's CR2. `nested` is the factor within the clusters whose effects are absorbed.

    `others` is how many of the last controls have their variances summed too.
    """
    effects = len(regression.reported)
    directions = np.pad(regression.effects, ((others, 0), (others, 0)))
    directions[:others, :others] = np.eye(others)
    batches = batches_of(regression, scatter, has_intercept=nested is None)
    if is_weighted := scatter.problem.has_sampling_weights:
        overall = _twice_weighted(batches_of(regression, scatter, has_intercept=nested is None))
        levels = _Levels(regression, scatter, nested)
        parts = [
            _weighted(some, overall, of_levels, directions, effects)
            for batch in batches
            for some, of_levels in levels.by_count(batch)
        ]
        last = slice(-regression.effects.shape[1], None)
        target = regression.effects @ overall[last, last] @ regression.effects.T
    else:
        target = regression.effects @ regression.effects.T
        parts = [_unweighted(batch, directions, effects) for batch in batches]
    clusters, scores, own, left, right, unadjusted = map(np.concatenate, zip(*parts, strict=True))
    model = WorkingModel(own, left, right if is_weighted else None)
    working = model.dof() if effects == 1 else model
    expectations = Expectations(target, own.sum(axis=0), unadjusted.sum(axis=0))
    shares = expectations.share_in_cr2
    if is_weighted and not ((shares > -_SLACK) & (shares < 1 + _SLACK)).all():
        raise WeightsTooUnequal
    return [
        CR2(each[:, others:], working, expectations, float((each[:, :others] ** 2).sum()))
        for each in np.moveaxis(scores[np.argsort(clusters)], 2, 0)
    ]


def _unweighted(batch: _Batch, directions: Array, effects: int) -> _Adjusted:
    """Effects nested in the clusters change nothing once they have been absorbed."""
    (leverage,), (scores,) = batch.among, batch.scores
    start = batch.start(directions)
    adjusted = inverse_root(leverage, None, start)
    shared = times(leverage, adjusted[..., -effects:])
    own = transposed(adjusted[..., -effects:] - shared) @ shared
    left = times(batch.basis, shared)
    unadjusted = _unadjusted(leverage, None, start[..., -effects:])
    adjusted_scores = transposed(adjusted) @ scores
    return _Adjusted(batch.clusters, adjusted_scores, own, left, np.empty(0), unadjusted)


def _weighted(
    batch: _Batch, overall: Array, levels: _LevelSums, directions: Array, effects: int
) -> _Adjusted:
    """Adjust a batch that has weights. `overall` is X'Ω²X over all rows.

    With weights, a nested factor stays among the regressors. Each of its levels takes the direction
    ω out of the residuals, and stretches one other, h, which is the level's dummy net of ω. So
    Z = [Y, ΩY net of ω, h], and a level whose rows have equal weights has no h.
    """
    size, count = batch.basis.shape[2], levels.stretch.shape[1]
    y, omega_y, h = slice(size), slice(size, 2 * size), slice(2 * size, None)
    unweighted, once, twice = batch.among
    totals = transposed(batch.basis) @ levels.totals
    twice_weighted = transposed(batch.basis) @ levels.twice_weighted
    stretch, along = levels.stretch, 2 * size + np.arange(count)

    gram, kernel = np.zeros((2, len(unweighted), 2 * size + count, 2 * size + count))
    gram[:, y, y], gram[:, y, omega_y], gram[:, omega_y, y] = unweighted, once, once
    gram[:, y, h], gram[:, omega_y, h] = totals, -twice_weighted / stretch[:, None]
    gram[:, omega_y, omega_y] = twice + gram[:, omega_y, h] @ transposed(twice_weighted)
    gram[:, along, along] = levels.squares
    kernel[:, y, y] = transposed(batch.basis) @ overall @ batch.basis
    kernel[:, y, h] = twice_weighted
    kernel[:, y, omega_y] = kernel[:, omega_y, y] = -np.eye(size)
    kernel[:, along, along] = stretch
    for matrix in (gram, kernel):
        matrix[:, h, : 2 * size] = transposed(matrix[:, : 2 * size, h])

    norms = np.sqrt(np.abs(np.diagonal(unweighted, axis1=1, axis2=2)))[..., None]
    cancelled = (transposed(norms) @ np.abs(kernel[:, y, y]) @ norms).max()
    if not (cancelled < _MOST_CANCELLED and norms.max() ** 2 < _MOST_SQUARES):
        raise WeightsTooUnequal
    start = np.pad(batch.start(directions), ((0, 0), (size, count), (0, 0)))
    adjusted = inverse_root(gram, kernel, start, count)
    scores = np.hstack([*batch.scores[:2], transposed(levels.residuals)])
    image = times(gram, adjusted[..., -effects:])
    own = transposed(adjusted[..., -effects:] + times(kernel, image)) @ image
    left = times(batch.basis, image[:, y])
    right = transposed(np.tensordot(left, overall / 2, (1, 0)))
    right -= times(batch.basis, image[:, omega_y] - twice_weighted @ image[:, h])
    unadjusted = _unadjusted(gram, kernel, start[..., -effects:])
    return _Adjusted(batch.clusters, transposed(adjusted) @ scores, own, left, right, unadjusted)


def _unadjusted(gram: Array, kernel: Array | None, start: Array) -> Array:
    """The covariance of the clusters' raw scores under the working model, summed over them."""
    image = times(gram, np.broadcast_to(start, (len(gram), *start.shape[1:])))
    spread = start - image if kernel is None else start + times(kernel, image)
    return np.tensordot(spread, image, ((0, 1), (0, 1)))[None]


def _twice_weighted(batches: Iterator[_Batch]) -> Array:
    total = np.zeros(())
    for batch in batches:
        twice, basis = batch.among[2], batch.basis
        twice = twice.sum(axis=0, keepdims=True) if len(basis) == 1 else twice
        total = total + np.tensordot(basis @ twice, basis, ((0, 2), (0, 2)))
    return total


def _by_arm(regression: Regression, scatter: Scatter) -> Array:
    """What each column has in each cell, besides its loadings on the scatter's variables."""
    left = scatter.cells.mean - scatter.shift
    return np.asarray(regression.means - np.tensordot(regression.loadings, left, 1))


def level_totals(regression: Regression, scatter: Scatter, nested: FixedEffect) -> list[Any]:
    """Each level's Σ ωᶜ, and its Σ ωᶜ × each column, for each of the scatter's powers."""
    problem, size = scatter.problem, len(scatter.cells.mean)
    if problem.absorbed and nested.cluster_of is not None:
        levels = nested.groups, nested.cluster_of
        totals = partial(regression.totals, problem, scatter.cells, *levels)
        return problem.rows.together(*(partial(totals, power) for power in scatter.powers))
    by_arm = _by_arm(regression, scatter)  # the levels are the clusters, so no row is read again
    return [
        (x[size:].sum(axis=0), regression.loadings @ x[:size] + (by_arm * x[size:]).sum(axis=1))
        for x in scatter.totals()
    ]


def batches_of(
    regression: Regression, scatter: Scatter, *, has_intercept: bool
) -> Iterator[_Batch]:
    scale = regression.scale
    loadings = regression.loadings * scale[:, None]
    by_arm = _by_arm(regression, scatter) * scale[:, None, None]
    if has_intercept:
        constant = np.full((1, *by_arm.shape[1:]), regression.weight.sum() ** -0.5)
        by_arm = np.concatenate([constant, by_arm])
        loadings = np.vstack([np.zeros(loadings.shape[1]), loadings])
    regressors = len(loadings) - len(regression.residuals)
    for first, present, products in scatter.by_cluster():
        step = max(_BATCH_VALUES // (len(products) * present.shape[1] * (len(loadings) + 2)), 1)
        for start in range(0, len(present), step):
            part, variables = products[:, start : start + step], present[start : start + step]
            clusters = first + start + np.arange(len(variables))
            own = loadings.T[variables[:, : -by_arm.shape[1]]]
            change = transposed(np.concatenate([own, by_arm[:, :, clusters].T], axis=1))
            basis = np.eye(regressors)[None]
            if 3 * present.shape[1] < 2 * regressors:
                basis, narrow = np.linalg.qr(change[:, :regressors])
                change = np.concatenate([narrow, change[:, regressors:]], axis=1)
            yield _Batch(clusters, change @ part @ transposed(change), basis)


@dataclass(frozen=True)
class _LevelSums:
    """Sums by cluster, and in the last axis by level of the nested factor."""

    stretch: Array  # Σ ω² / (Σ ω)²
    squares: Array  # h'h
    residuals: Array  # Σ Û of each outcome
    totals: Array  # Σ X
    twice_weighted: Array  # Σ ω² X / Σ ω


class _Levels:
    """The levels of the nested factor within which the weights differ."""

    def __init__(
        self, regression: Regression, scatter: Scatter, nested: FixedEffect | None
    ) -> None:
        self._sums, cluster_of = None, np.empty(0, int)
        if nested is not None:
            assert nested.cluster_of is not None
            unweighted, (weight, _), twice = level_totals(regression, scatter, nested)
            (rows, totals), (squares, twice_weighted) = unweighted, twice
            x = regression.n_controls + 1
            scale, stretch = regression.scale[:x, None], squares / weight**2
            of_columns = totals[:x] * scale, twice_weighted[:x] * scale / weight
            self._sums = _LevelSums(stretch, rows - 1 / stretch, totals[x:], *of_columns)
            uneven = np.flatnonzero(self._sums.squares > 1e-13 * rows**1.5)
            self._order = uneven[np.argsort(nested.cluster_of[uneven], kind="stable")]
            cluster_of = nested.cluster_of[uneven]
        self._counts = np.bincount(cluster_of, minlength=scatter.problem.clusters.size)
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
                    residuals = np.empty((len(none), some.scores.shape[-1], 0))
                    yield some, _LevelSums(none[:, 0], none[:, 0], residuals, none, none)
                    continue
                levels = self._order[self._starts[some.clusters, None] + np.arange(count)]
                own = (np.moveaxis(each[..., levels], -2, 0) for each in vars(self._sums).values())
                yield some, _LevelSums(*own)
