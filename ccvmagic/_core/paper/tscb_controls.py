"""Partial the controls out of each bootstrap draw, at a cost that grows only with their number.

A draw gives the cells new weights. The controls are orthonormal under the old ones, so a draw's
normal equations are near the identity, and conjugate gradients solve them in a few steps.
"""

from collections.abc import Callable

import numpy as np

from ..arrays import Array, ratio
from ..least_squares.regression import RESIDUAL, TREATMENT, Regression

# It lets a draw lack every cluster in which some dummy is 1.
RIDGE = 1e-10
_TOLERANCE = 1e-11


def partial_out(
    regression: Regression, clusters: Array, weight: Array, growth: Array
) -> tuple[Array, Array]:
    """Each draw's fit of W̃ on the controls by cell, and what it takes from Σ W̃² and Σ W̃ Û.

    `clusters` are the drawn ones, `weight` is that of their cells, and `growth` is the draw's total
    weight over the sample's.
    """
    (draws, size), fixed = clusters.shape, regression.fixed_effects
    means, old, new, places = regression.means, regression.weight, weight, clusters[:, None]
    if fixed:  # only the difference between a cluster's arms counts
        means, old, new = np.diff(means, axis=1), _of_difference(old), _of_difference(new)
    means, old = means.reshape(len(means), -1), growth[:, None] * old.ravel()
    places = places + size * np.arange(draws * new.shape[1]).reshape(draws, -1, 1)
    new = np.bincount(places.ravel(), new.ravel(), old.size).reshape(old.shape)
    controls, change = means[:TREATMENT], new - old
    share = ratio(new, new.sum(axis=1, keepdims=True))

    def added(column: Array) -> Array:
        """What the change of weights adds to its products with the controls."""
        reweighted = change * column
        if not fixed:
            reweighted -= new * (share * column).sum(axis=1, keepdims=True)
        return np.asarray(reweighted @ controls.T)

    products = np.stack([added(means[TREATMENT]), added(means[RESIDUAL])], axis=1)
    enough = _TOLERANCE**2 * regression.treatment_squares
    diagonal = growth[:, None] + RIDGE
    slopes = _solve(lambda x: diagonal * x + added(x @ controls), products[:, 0], enough)
    fitted = slopes @ regression.means[:TREATMENT].reshape(len(controls), -1)
    fitted = np.take_along_axis(fitted.reshape(draws, 2, size), clusters[:, None], axis=2)
    return fitted, (products * slopes[:, None]).sum(axis=2)


def _of_difference(weight: Array) -> Array:
    return ratio(weight.prod(axis=-2, keepdims=True), weight.sum(axis=-2, keepdims=True))


def _solve(times: Callable[[Array], Array], right: Array, enough: float) -> Array:
    """One system for each row; scipy's solver takes them one at a time. NaN where it fails."""
    solution, left, direction = np.zeros_like(right), right.copy(), right
    squares = (left**2).sum(axis=1, keepdims=True)
    for _ in range(100 + 20 * right.shape[1]):
        if not (is_open := squares > enough).any():
            break
        image = times(direction)
        step = ratio(squares, (direction * image).sum(axis=1, keepdims=True), is_open)
        solution += step * direction
        left -= step * image
        squares, before = (left**2).sum(axis=1, keepdims=True), squares
        direction = left + ratio(squares, before, is_open) * direction
    return np.where(squares > 1e8 * enough, np.nan, solution)
