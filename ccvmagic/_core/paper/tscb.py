"""The paper's two-stage cluster bootstrap (section 4.3, Algorithm 1).

Stage 1 samples G clusters from 1/q copies of each, and gives each a treated share A[m] that is
drawn from the sample's. Stage 2 resamples ⌊N[m] A[m]⌋ of a cluster's treated units, and
⌊N[m] (1 − A[m])⌋ of its controls. The standard error is that of the estimate over the draws.

Stage 2 works on the rows themselves, or by default on each cell's moments, which is ours.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array, generator, ratio
from ..least_squares.regression import TREATMENT, Regression, centred
from ..threads import in_order
from .sums import Sums
from .tscb_controls import RIDGE, partial_out
from .tscb_stage_one import stage_one

_UNITS = 5
_BATCH_VALUES = 1 << 18
_BATCH_ROWS = 1 << 20


@dataclass(frozen=True)
class CellMoments:
    """What a draw needs of the units in each cell. A unit's score is t u + g, where t is the
    cell's mean of W̃, which a draw changes.
    """

    units: Array
    u_variance: Array
    g_mean: Array
    covariance: Array
    g_variance: Array

    @classmethod
    def of(cls, cells: Sums, regression: Regression) -> CellMoments:
        g = {"wu": 1, "u": -regression.means[regression.n_controls]}
        u_mean, u_square = ratio(cells["u"], cells.units), ratio(cells.squares(u=1), cells.units)
        u_variance = np.where(u_square > (1 + 1e-13) * u_mean**2, u_square - u_mean**2, 0)
        g_mean = ratio(cells["wu"] + g["u"] * cells["u"], cells.units)
        covariance = ratio(cells.cross({"u": 1}, g), cells.units) - u_mean * g_mean
        g_variance = ratio(cells.squares(**g), cells.units) - g_mean**2
        units = np.rint(cells.units).astype(np.int64)
        return cls(units, u_variance, g_mean, covariance, g_variance)


@dataclass(frozen=True)
class KeptRows:
    """The rows themselves, sorted by cell and unit."""

    values: Array  # (columns, N), of the regression
    weight: Array | None
    unit_rows: Array | None  # how many each unit has; None when rows are units


def tscb(
    regression: Regression,
    moments: CellMoments,
    *,
    q: float,
    reps: int,
    seed: int,
    rows: KeptRows | None = None,
) -> Iterator[Array]:
    """The draws of the estimate, a batch at a time; NaN where a draw leaves it undefined.

    The regression has one outcome.
    """
    count, estimate = moments.units, regression.estimates.item()
    columns = len(regression.means)
    size = max(1, _BATCH_VALUES // (columns * max(count.size, columns)))
    order = _canonical_order(regression, moments)
    if rows is None:
        parts = [ratio(regression.weight, count), moments.u_variance]
        if regression.varies_in_cells:
            parts += [moments.g_mean, moments.covariance, moments.g_variance]
        # Stored in that order, very many clusters are read in sequence and not all over memory.
        count, by_cell = count.take(order, axis=1), np.array(parts).take(order, axis=2)
        means = regression.means.take(order, axis=-1)
        weight = regression.weight.take(order, axis=-1)
        regression, order = replace(regression, means=means, weight=weight), np.arange(len(order))
        one_arm = int((count == 0).any(axis=0).sum())
        step = size * max(_BATCH_VALUES // (4 * max(count.size, columns) * size), 1)
    else:
        step = size = max(1, min(size, _BATCH_ROWS // rows.values.shape[1]))

    def batch(first: int) -> Array:
        """Each `size` draws have random streams of their own."""
        starts = range(first, min(first + step, reps), size)
        designs = [stage_one(count, order, q, min(size, reps - x), seed, x) for x in starts]
        randoms = [generator(seed, _UNITS, start) for start in starts]
        clusters, units = map(np.concatenate, zip(*designs, strict=True))
        if rows is not None:
            errors = _stage_two_from_rows(regression, count, rows, clusters, units, *randoms)
            return estimate + errors
        normal = np.concatenate([random.standard_normal(size) for random in randoms])[: len(units)]
        errors = _stage_two_from_moments(regression, by_cell, one_arm, clusters, units, normal)
        return estimate + errors

    return in_order(batch, range(0, reps, step))


def _canonical_order(regression: Regression, moments: CellMoments) -> Array:
    """Order clusters by their data, so that draws depend on no label, row order or engine."""
    count = moments.units
    treatment, residual = regression.means[TREATMENT:]
    squares = moments.u_variance + (residual * ratio(regression.weight, count)) ** 2
    unit = np.sqrt((squares * count).sum() / count.sum()) or 1.0
    shape = [treatment, squares / unit**2, residual / unit]
    rounded = np.round(np.vstack(shape) * np.tile(count > 0, (3, 1)), 4)
    return np.lexsort(np.vstack([rounded, count]))


def _stage_two_from_moments(
    regression: Regression,
    by_cell: Array,
    one_arm: int,
    clusters: Array,
    units: Array,
    normal: Array,
) -> Array:
    """Each draw's error. It is linear in the cells' sums, so it is drawn with their variance."""
    draws, fixed = len(clusters), regression.fixed_effects
    unit_weight, u_variance, *of_g = np.moveaxis(by_cell.take(clusters, axis=2), 2, 1)
    units = units.astype(float)
    weight = units * unit_weight
    means = np.moveaxis(regression.means[TREATMENT:].take(clusters, axis=2), 2, 0)
    means = centred(means, weight[:, None], within_clusters=fixed)
    treatment, growth = means[:, 0], weight.sum(axis=(1, 2)) / regression.weight.sum()

    # Σ W̃² and Σ W̃ Û
    products = (means.reshape(draws, 2, -1) @ (treatment * weight).reshape(draws, -1, 1))[..., 0]
    if of_g:
        products[:, 0] += growth * regression.within[TREATMENT, TREATMENT]
        products[:, 1] += (units * of_g[0]).sum(axis=(1, 2))
    if regression.n_controls:
        fitted, explained = partial_out(regression, clusters, weight, growth)
        treatment = treatment - centred(fitted, weight, within_clusters=fixed)
        products -= explained
    variance = treatment**2 * u_variance
    if of_g:
        variance += 2 * treatment * of_g[1] + of_g[2]
    if one_arm:  # those clusters are resampled whole
        units[:, :, -one_arm:] = 0
    noise = np.sqrt(np.maximum((units * variance).sum(axis=(1, 2)), 0))
    return _slope(regression, products[:, 1] + noise * normal, products[:, 0])


def _stage_two_from_rows(
    regression: Regression,
    count: Array,
    rows: KeptRows,
    clusters: Array,
    units: Array,
    random: np.random.Generator,
) -> Array:
    first_unit = (count.cumsum() - count.ravel()).reshape(count.shape)
    resampled = count.min(axis=0) > 0
    grams = []
    for drawn, sizes in zip(clusters, units.swapaxes(1, 2), strict=True):
        each = sizes.ravel()
        position = random.random(each.sum()) * count.T[drawn].ravel().repeat(each)
        if not resampled.all():
            position = np.where(resampled[drawn].repeat(2).repeat(each), position, _in_turn(each))
        chosen = first_unit.T[drawn].ravel().repeat(each) + position.astype(np.intp)
        # Each copy of a cluster has a fixed effect of its own.
        copy = (np.arange(len(drawn)) * regression.fixed_effects).repeat(sizes.sum(axis=1))
        if rows.unit_rows is not None:
            lengths = rows.unit_rows[chosen]
            first_row = rows.unit_rows.cumsum() - rows.unit_rows
            chosen = first_row[chosen].repeat(lengths) + _in_turn(lengths)
            copy = copy.repeat(lengths)
        sample = rows.values.take(chosen, 1)
        weight = np.ones(len(chosen)) if rows.weight is None else rows.weight[chosen]
        if len(chosen):
            starts = np.append(0, np.flatnonzero(np.diff(copy)) + 1)
            means = np.add.reduceat(sample * weight, starts, 1) / np.add.reduceat(weight, starts)
            sample -= means.repeat(np.diff(starts, append=len(copy)), axis=1)
        grams.append((sample * weight) @ sample.T)
    gram, controls = np.array(grams), slice(regression.n_controls)
    ridge = RIDGE * np.eye(regression.n_controls)
    with_treatment = gram[:, controls, TREATMENT, None]
    slopes = np.linalg.solve(gram[:, controls, controls] + ridge, with_treatment)
    net = gram[:, TREATMENT, TREATMENT:] - (slopes * gram[:, controls, TREATMENT:]).sum(axis=1)
    return _slope(regression, net[:, 1], net[:, 0])


def _in_turn(lengths: Array) -> Array:
    """0, 1, 2, ... afresh for each length."""
    return np.arange(lengths.sum()) - (lengths.cumsum() - lengths).repeat(lengths)


def _slope(regression: Regression, score: Array, squares: Array) -> Array:
    return score / np.where(squares > 1e-8 * regression.treatment_squares, squares, np.nan)
