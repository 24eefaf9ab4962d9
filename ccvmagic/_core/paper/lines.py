"""Each cluster's weighted line Û = a + d W̃. With no controls, d is the paper's τ̂[m] − τ̂."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, ratio
from ..splitfree.planes import LEAST_SPREAD
from .sums import Sums


@dataclass(frozen=True)
class Lines:
    weight: Array
    centre: Array  # the mean of W̃
    spread: Array  # Σ ω (W̃ − centre)²
    intercept: Array
    slope: Array  # 0 where the cluster has no slope of its own
    has_slopes: Array


def fit_lines(cells: Sums, mean_square: float, *, is_papers_setting: bool) -> Lines:
    """Each cluster's line, from its cells' sums. `mean_square` is D / Ω."""
    weight, w, ww, u, wu = (cells[name].sum(axis=-2) for name in ("weight", "w", "ww", "u", "wu"))
    centre = ratio(w, weight)
    spread = ww - centre * w
    usual = weight * mean_square
    has_slopes = spread > 1e-12 * ww
    if is_papers_setting:
        # A lopsided cluster has little spread, and gets a line all the same: the paper gives it
        # one. So the rule applies only where controls have taken the spread away.
        own = ratio(cells.units.prod(axis=-2), weight)
        usual, has_slopes = np.minimum(usual, own), has_slopes & (own > 0)
    has_slopes &= spread >= LEAST_SPREAD * usual
    slope = ratio(wu - centre * u, spread, has_slopes)
    return Lines(weight, centre, spread, ratio(u - slope * w, weight), slope, has_slopes)
