"""Each cluster's weighted line Û = a + d W̃, from the sums that the paper's estimators need too."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, ratio
from ..splitfree.planes import LEAST_SPREAD, Slopes
from .sums import Sums


@dataclass(frozen=True)
class Lines:
    weight: Array
    centre: Array  # the mean of W̃
    spread: Array  # Σ ω (W̃ − centre)²
    intercept: Array
    slope: Array  # 0 where the cluster has no slope of its own
    has_slopes: Array


def fit_lines(cells: Sums, mean_square: float, *, plain: bool) -> Lines:
    """`mean_square` is D / Ω. With no controls a slope is the cluster's effect less the pooled."""
    weight, w, ww, u, wu = (cells[name].sum(axis=-2) for name in ("weight", "w", "ww", "u", "wu"))
    centre = ratio(w, weight)
    spread = ww - centre * w
    usual = weight * mean_square
    has_slopes = spread > 1e-12 * ww
    if plain:
        # A lopsided cluster has little spread, and gets a line all the same: the paper gives it
        # one. So the rule applies only where controls have taken the spread away.
        own = ratio(cells.units.prod(axis=-2), weight)
        usual, has_slopes = np.minimum(usual, own), has_slopes & (own > 0)
    has_slopes &= spread >= LEAST_SPREAD * usual
    slope = ratio(wu - centre * u, spread, has_slopes)
    return Lines(weight, centre, spread, ratio(u - slope * w, weight), slope, has_slopes)


def slopes_from_cells(cells: Sums, lines: Lines, total: float) -> Slopes:
    """The quick path, for two arms of unweighted rows: a cell's rows share its leverage.

    It needs no further pass. `total` is D.
    """
    rows, centre, a, d = cells.units, lines.centre, lines.intercept, lines.slope
    lever = cells["w"] - centre * rows
    lever_squares = cells["ww"] - centre * (cells["w"] + lever)
    freedom = rows - rows / lines.weight - ratio(lever_squares, lines.spread, lines.has_slopes)
    own = freedom > 0.5
    error = {"u": 1, "weight": -a, "w": -d}
    tilted = {"wu": 1, "u": -centre, "weight": a * centre, "w": d * centre - a, "ww": -d}
    squares = cells.squares(**error)
    # A row that is alone in its arm borrows the noise of that arm in all clusters.
    arm_freedom = (freedom * own).sum(axis=1, keepdims=True)
    pooled = ratio((squares * own).sum(axis=1, keepdims=True), arm_freedom)
    level, both, slope = (
        np.where(own, ratio(found * rows, freedom), borrowed * pooled).sum(axis=0)
        for found, borrowed in (
            (squares, rows),
            (cells.cross(error, tilted), lever),
            (cells.squares(**tilted), lever_squares),
        )
    )
    # With one row a cell throughout an arm, as in matched pairs, there is nothing to borrow.
    has_slopes = lines.has_slopes & (arm_freedom > 0).all()
    root, zero = total**0.5, np.zeros(len(d))
    return Slopes(
        scores=cells["wu"].sum(axis=0)[:, None] / root,
        slopes=d[:, None] * root,
        noise=np.moveaxis(np.array([[level, both], [both, slope]]), 2, 0),
        to_scores=np.stack([centre, zero + 1], axis=1)[:, None] / root,
        to_slopes=np.stack([zero, ratio(root, lines.spread)], axis=1)[:, None],
        has_slopes=has_slopes,
    )
