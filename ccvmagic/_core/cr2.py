"""The bias-reduced cluster variance (CR2) and its Bell-McCaffrey degrees of freedom.

With X orthonormal under the weights Ω, the hat matrix is H = X X'Ω, and a cluster's residuals are
adjusted by the inverse root of its block of (I − H)(I − H)'. That block is I + Z C Z', where Z is X
without weights and [X, ΩX] with them. So no matrix is larger than twice the number of regressors.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .arrays import Array, ratio
from .problem import Effect
from .regression import RESIDUAL, TREATMENT, Regression
from .rows import Block, Value, sums, weighted
from .scatter import Scatter

# A direction that one cluster determines alone has no residual: the pseudo-inverse drops it.
_NO_RESIDUAL = 1e-9
# Under this norm, the inverse root's power series is quicker than eigenvectors.
_SMALL = 0.5
_BATCH_VALUES = 1 << 20


@dataclass(frozen=True)
class CR2:
    terms: Array  # each cluster's term of the variance
    freedom: float


def cr2_cost(scatter: Scatter, nested: Effect | None) -> float:
    """Roughly the number of multiplications."""
    clusters = scatter.problem.clusters.size
    if not scatter.problem.rows.weighted:
        return 4.0 * clusters * (scatter.width + 8) ** 3
    levels = np.ones(clusters) if nested is None else np.bincount(nested.home)  # type: ignore[arg-type]
    return 30.0 * float(((2.0 * (scatter.width + levels) + 8) ** 3).sum())


def cr2(regression: Regression, scatter: Scatter, nested: Effect | None) -> CR2:
    """`nested` is the factor within the clusters whose effects the regression has absorbed."""
    if scatter.problem.rows.weighted:
        parts = _weighted(regression, scatter, nested)
    else:
        parts = _unweighted(regression, scatter, has_intercept=nested is None)
    score, own, left, right = (np.concatenate(each) for each in zip(*parts, strict=True))
    # Under independent errors of equal variance, the adjusted scores have the variances `own`,
    # and the covariances left right' + right left'.
    across = left.T @ right
    squares = 2 * ((left.T @ left) * (right.T @ right) + across * across.T).sum()
    squares += (own**2).sum() - ((2 * (left * right).sum(axis=1)) ** 2).sum()
    freedom = own.sum() ** 2 / squares if squares > 0 else 1.0
    return CR2(score**2 / regression.treatment_squares, max(float(freedom), 1.0))


def _unweighted(
    regression: Regression, scatter: Scatter, *, has_intercept: bool
) -> Iterator[tuple[Array, ...]]:
    """Effects nested in the clusters change nothing once they have been absorbed."""
    for _, (gram,) in _grams(regression, scatter, has_intercept=has_intercept):
        leverage, score = gram[:, :RESIDUAL, :RESIDUAL], gram[:, :RESIDUAL, RESIDUAL]
        adjusted = _inverse_root(leverage, None, -1)
        shared = _times(leverage, adjusted)
        own = (adjusted * shared).sum(axis=1) - (shared**2).sum(axis=1)
        yield (adjusted * score).sum(axis=1), own, shared, -shared / 2


def _weighted(
    regression: Regression, scatter: Scatter, nested: Effect | None
) -> Iterator[tuple[Array, ...]]:
    """With weights, a cluster's own fixed effects stay among its regressors."""

    def batches() -> Iterator[tuple[int, Array]]:
        return _grams(regression, scatter, has_intercept=nested is None)

    overall = sum(grams[2].sum(axis=0) for _, grams in batches())[:RESIDUAL, :RESIDUAL]  # type: ignore[index]
    common = len(overall)
    levels = None if nested is None else _Levels(regression, scatter, nested)
    for start, batch in batches():
        for grams in [batch] if levels is None else levels.widened(start, batch):
            size = grams.shape[-1] - 1
            plain, once, twice = grams[:, :, :RESIDUAL, :RESIDUAL]
            second = twice.copy()  # X'Ω²X over all rows
            second[:, :common, :common] = overall
            minus = np.broadcast_to(-np.eye(size), second.shape)
            kernel = np.block([[second, minus], [minus, np.zeros_like(second)]])
            gram = np.block([[plain, once], [once, twice]])
            adjusted = _inverse_root(gram, kernel, size + common - 1)
            reach = _times(gram, adjusted)
            own = ((adjusted + _times(kernel, reach)) * reach).sum(axis=1)
            score = np.hstack([grams[0, :, :RESIDUAL, RESIDUAL], grams[1, :, :RESIDUAL, RESIDUAL]])
            left = reach[:, :common]
            right = left @ overall / 2 - reach[:, size : size + common]
            right += _times(second[:, :common, common:], reach[:, common:size])
            yield (adjusted * score).sum(axis=1), own, left, right


def _grams(
    regression: Regression, scatter: Scatter, *, has_intercept: bool
) -> Iterator[tuple[int, Array]]:
    """By batch of clusters, Σ ωᶜ z z' for z = (orthonormal regressors, the last being W̃; Û)."""
    scale = _scale(regression)
    loadings = regression.loadings * scale[:, None]
    by_arm = regression.means * scale[:, None, None]
    by_arm -= np.tensordot(loadings, scatter.cells.mean - scatter.shift, 1)
    if has_intercept:
        constant = np.full((1, *by_arm.shape[1:]), regression.weight.sum() ** -0.5)
        by_arm = np.concatenate([constant, by_arm])
        loadings = np.vstack([np.zeros(loadings.shape[1]), loadings])
    clusters, each = by_arm.shape[-1], len(scatter.powers) * scatter.width**2
    step, small = (max(values // each, 1) for values in (scatter.affordable, _BATCH_VALUES // 4))
    for first in range(0, clusters, step):
        products = scatter.by_cluster(first, min(first + step, clusters))
        for start in range(0, products.shape[1], small):
            part = products[:, start : start + small]
            arms = by_arm[:, :, first + start :][:, :, : part.shape[1]].transpose(2, 0, 1)
            change = np.concatenate(
                [np.broadcast_to(loadings, (len(arms), *loadings.shape)), arms], 2
            )
            yield first + start, change @ part @ change.swapaxes(1, 2)


class _Levels:
    """The products of a nested factor's dummies with themselves and with the regression."""

    def __init__(self, regression: Regression, scatter: Scatter, nested: Effect) -> None:
        problem = scatter.problem
        columns = [
            regression.column(which, problem, scatter.cells)
            for which in range(len(regression.means))
        ]

        def terms(block: Block) -> list[Value]:
            values = [1.0, *(column(block) for column in columns)]
            return [weighted(block, value, power) for power in range(3) for value in values]

        found = sums(problem.rows, [nested.groups], terms).reshape(3, 1 + len(columns), -1)
        self._own = found[:, 0] / found[1, 0]
        self._across = found[:, 1:] * _scale(regression)[:, None] * found[1, 0] ** -0.5
        assert nested.home is not None
        self._order = np.argsort(nested.home, kind="stable")
        self._ends = np.append(0, np.bincount(nested.home).cumsum())

    def widened(self, start: int, grams: Array) -> Iterator[Array]:
        """The same products with the dummies before Û, for runs of clusters with equally many."""
        common = grams.shape[-1] - 1
        counts = np.diff(self._ends[start : start + grams.shape[1] + 1])
        first = 0
        while first < len(counts):
            count = counts[first]
            most = max(_BATCH_VALUES // (16 * (common + count) ** 2), 1)
            run = int(np.argmax(np.append(counts[first : first + most], 0) != count))
            levels = self._order[self._ends[start + first] : self._ends[start + first + run]]
            across = self._across[:, :, levels.reshape(run, count)].swapaxes(1, 2)
            own = self._own[:, levels.reshape(run, count), None] * np.eye(count)
            wide = np.block([[grams[:, first : first + run], across], [across.swapaxes(2, 3), own]])
            order = np.r_[:common, common + 1 : common + 1 + count, common]
            yield wide[:, :, order[:, None], order]
            first += run


def _scale(regression: Regression) -> Array:
    scale = np.ones(len(regression.means))
    scale[TREATMENT] = regression.treatment_squares**-0.5
    return scale


def _inverse_root(gram: Array, kernel: Array | None, which: int) -> Array:
    """The coefficients on Z of (I + Z C Z')^(−1/2) times one column of Z. `gram` is Z'Z, and
    `kernel` is C, or None for −I.
    """
    step = -gram if kernel is None else kernel @ gram
    norm = np.sqrt((step**2).sum(axis=(1, 2)))
    small = norm < _SMALL
    found = np.zeros(gram.shape[:2])
    found[:, which] = 1
    if small.any():
        step, term = step[small], found[small]
        total = term.copy()
        for power in range(1, 2 + int(-30 / np.log(max(norm[small].max(), 1e-14)))):
            term = _times(step, term) * (0.5 / power - 1)
            total += term
        found[small] = total
    if small.all():
        return found
    values, vectors = np.linalg.eigh(gram[~small])
    if kernel is None:
        found[~small] = _times(vectors, _root(1 - values) * vectors[:, which])
        return found
    half = vectors * np.sqrt(np.maximum(values, 0))[:, None]
    turned = kernel[~small] @ half
    excess, vectors = np.linalg.eigh(half.swapaxes(1, 2) @ turned)
    # (λ^(−1/2) − 1) / (λ − 1), in a form that holds at λ = 1.
    root = np.sqrt(np.maximum(1 + excess, 0))
    slope = np.where(1 + excess > _NO_RESIDUAL, -ratio(1, root * (1 + root)), 1)
    along = _times(vectors.swapaxes(1, 2), half[:, which])
    found[~small] += _times(turned, _times(vectors, slope * along))
    return found


def _root(values: Array) -> Array:
    return np.where(values > _NO_RESIDUAL, np.maximum(values, _NO_RESIDUAL) ** -0.5, 0)


def _times(matrices: Array, vectors: Array) -> Array:
    wide = vectors.shape[1] > 12
    return (
        (matrices @ vectors[..., None])[..., 0]
        if wide
        else np.einsum("gij,gj->gi", matrices, vectors)
    )
