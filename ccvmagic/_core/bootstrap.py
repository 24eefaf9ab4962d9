"""The two-stage cluster bootstrap (the paper's Algorithm 1), from cell moments or from rows."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from .cells import Array, generator, ratio
from .regression import RESIDUAL, TREATMENT, Regression, centred
from .resampling import draw_design
from .residuals import Residuals
from .threads import in_order

_UNITS = 5
_BATCH_VALUES = 1 << 18
_BATCH_ROWS = 1 << 20

Estimator = Callable[[Array, Array, np.random.Generator], Array]


def bootstrap(
    regression: Regression,
    residuals: Residuals,
    *,
    q: float,
    reps: int,
    seed: int,
    deviations: Array | None = None,
) -> Iterator[Array]:
    """The draws of the estimate, a batch at a time; NaN where a draw leaves it undefined.

    With `deviations` (the rows, sorted by cell), stage 2 resamples them.
    """
    count = regression.count
    columns = len(regression.means)
    size = max(1, _BATCH_VALUES // (columns * max(count.size, columns)))
    order = _canonical_order(regression, residuals)
    estimator: Estimator
    if deviations is None:
        # Stored in that order, very many clusters are read in sequence and not all over memory.
        count, means = count.take(order, axis=1), regression.means.take(order, axis=2)
        moments, order = _score_moments(residuals).take(order, axis=2), np.arange(len(order))
        estimator = partial(_from_moments, replace(regression, count=count, means=means), moments)
    else:
        means = regression.means.reshape(columns, -1).repeat(count.ravel(), axis=1)
        estimator = partial(_from_rows, regression, means + regression.loadings @ deviations)
        size = max(1, min(size, _BATCH_ROWS // int(count.sum())))

    def batch(start: int) -> Array:
        clusters, rows = draw_design(count, order, q, min(size, reps - start), seed, start)
        return regression.estimate + estimator(clusters, rows, generator(seed, _UNITS, start))

    return in_order(batch, range(0, reps, size))


def _canonical_order(regression: Regression, residuals: Residuals) -> Array:
    """Order clusters by their data, so that draws depend on no label, row order or engine."""
    count = regression.count
    squares = residuals.cell_sum(0, 2)
    unit = np.sqrt(squares.sum() / count.sum()) or 1.0
    shape = [residuals.treatment, ratio(squares, count) / unit**2, residuals.outcome / unit]
    return np.lexsort(
        np.vstack([np.round(np.vstack(shape) * np.tile(count > 0, (3, 1)), 4), count])
    )


def _score_moments(residuals: Residuals) -> Array:
    """Per cell: Var du and, with controls, the moments of g = dw Û that W̃ Û also varies by."""
    count = residuals.deviations[0, 0]
    mean = {power: ratio(sums, count) for power, sums in residuals.deviations.items()}
    if (1, 1) not in mean:
        return mean[0, 2][None]
    level = residuals.outcome
    covariance = level * mean[1, 1] + mean[1, 2]
    variance = level**2 * mean[2, 0] + 2 * level * mean[2, 1] + mean[2, 2] - mean[1, 1] ** 2
    return np.array([mean[0, 2], mean[1, 1], covariance, variance])


def _from_moments(
    regression: Regression,
    moments: Array,
    clusters: Array,
    rows: Array,
    random: np.random.Generator,
) -> Array:
    """Given the counts, the estimate is linear in the cell sums: draw it with their variance."""
    draws = len(clusters)
    rows = rows.astype(float)
    means = np.moveaxis(regression.means.take(clusters, axis=2), 2, 0)
    means = centred(means, rows[:, None], within_clusters=regression.fixed_effects)
    means = means.reshape(draws, len(regression.means), -1)
    moments = np.moveaxis(moments.take(clusters, axis=2), 2, 1).reshape(len(moments), draws, -1)
    weight = rows.reshape(draws, -1)
    resampled = weight.copy()
    one_arm = int((regression.count == 0).any(axis=0).sum())
    if one_arm:
        resampled.reshape(rows.shape)[:, :, -one_arm:] = 0

    gram = (means * weight[:, None]) @ means.swapaxes(1, 2)
    treatment = means[:, TREATMENT]
    if regression.n_controls:
        within = regression.within * (weight.sum(axis=1) / regression.count.sum())[:, None, None]
        within[:, TREATMENT, RESIDUAL] = (weight * moments[1]).sum(axis=1)
        gram += within
    slopes, score, squares = _partial_out(regression, gram)
    if regression.n_controls:
        treatment = treatment - (slopes[:, None] @ means[:, :TREATMENT])[:, 0]
    row_variance = treatment**2 * moments[0]
    if regression.n_controls:
        row_variance += 2 * treatment * moments[2] + moments[3]
    noise = np.sqrt(np.maximum((resampled * row_variance).sum(axis=1), 0))
    return (score + noise * random.standard_normal(draws)) / squares


def _from_rows(
    regression: Regression, values: Array, clusters: Array, rows: Array, random: np.random.Generator
) -> Array:
    count = regression.count
    first_row = (count.cumsum() - count.ravel()).reshape(count.shape)
    resampled = count.min(axis=0) > 0
    grams = []
    for drawn, sizes in zip(clusters, rows.swapaxes(1, 2), strict=True):
        each = sizes.ravel()
        position = random.random(each.sum()) * count.T[drawn].ravel().repeat(each)
        if not resampled.all():
            in_turn = np.arange(each.sum()) - (each.cumsum() - each).repeat(each)
            position = np.where(resampled[drawn].repeat(2).repeat(each), position, in_turn)
        sample = values.take(first_row.T[drawn].ravel().repeat(each) + position.astype(np.intp), 1)
        # Each copy of a cluster has a fixed effect of its own.
        groups = sizes.sum(axis=1) if regression.fixed_effects else each.sum(keepdims=True)
        groups = groups[groups > 0]
        if len(groups):
            totals = np.add.reduceat(sample, groups.cumsum() - groups, axis=1)
            sample -= (totals / groups).repeat(groups, axis=1)
        grams.append(sample @ sample.T)
    _, score, squares = _partial_out(regression, np.array(grams))
    return score / squares


def _partial_out(regression: Regression, gram: Array) -> tuple[Array, Array, Array]:
    """For each draw: the treatment's slopes on the controls, then Σ W̃ Û and Σ W̃² net of them."""
    controls = slice(regression.n_controls)
    # The ridge lets a draw lack every cluster in which some dummy is 1.
    ridge = 1e-10 * np.eye(regression.n_controls)
    slopes = np.linalg.solve(
        gram[:, controls, controls] + ridge, gram[:, controls, TREATMENT, None]
    )
    net = gram[:, TREATMENT, TREATMENT:] - (slopes * gram[:, controls, TREATMENT:]).sum(axis=1)
    squares = np.where(net[:, 0] > 1e-8 * regression.treatment_squares, net[:, 0], np.nan)
    return slopes[:, :, 0], net[:, 1], squares
