"""Each cluster's weighted line Û = a + d W̃, and the sandwich variance of (a, d) by unit."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, ratio
from ..fit.problem import Problem
from ..rows.interface import Block, Value, sums, weighted
from .sums import RowSums, Sums, UnitSums

# A cluster bears no line when W̃'s spread inside it is under this share of the usual.
LEAST_SPREAD = 0.05
LEVERAGE_ONE = 1e-8


@dataclass(frozen=True)
class Lines:
    weight: Array
    centre: Array  # the mean of W̃
    spread: Array  # Σ ω (W̃ − centre)²
    intercept: Array
    slope: Array  # 0 where the cluster cannot bear a line
    bears: Array


@dataclass(frozen=True)
class Noise:
    """Σ s s' over a cluster's units, where s is a unit's score for the line's level at its centre
    and for its slope, corrected for leverage.
    """

    level: Array
    both: Array
    slope: Array
    known: Array  # where the units can tell noise from effects

    def over(self, divisor: float) -> Noise:
        return Noise(self.level / divisor, self.both / divisor, self.slope / divisor, self.known)

    def of(self, lines: Lines, intercept: Array | float, slope: Array | float) -> Array:
        """The variance of intercept × a + slope × d."""
        on_level = intercept / lines.weight
        on_slope = ratio(slope - intercept * lines.centre, lines.spread)
        return (
            on_level**2 * self.level
            + 2 * on_level * on_slope * self.both
            + on_slope**2 * self.slope
        )


def fit_lines(cells: Sums, mean_square: float, *, plain: bool) -> Lines:
    """`mean_square` is D / Ω. With no controls a slope is the cluster's effect less the pooled."""
    weight, w, ww, u, wu = (cells[name].sum(axis=-2) for name in ("weight", "w", "ww", "u", "wu"))
    centre = ratio(w, weight)
    spread = ww - centre * w
    usual = weight * mean_square
    bears = spread > 1e-12 * ww
    if plain:
        # A lopsided cluster has little spread, and bears a line all the same: the paper gives it
        # one. So the rule applies only where controls have taken the spread away.
        own = ratio(cells.units.prod(axis=-2), weight)
        usual, bears = np.minimum(usual, own), bears & (own > 0)
    bears &= spread >= LEAST_SPREAD * usual
    slope = ratio(wu - centre * u, spread, bears)
    return Lines(weight, centre, spread, ratio(u - slope * w, weight), slope, bears)


def noise_from_cells(cells: Sums, lines: Lines) -> Noise:
    """For two arms of unweighted rows, with no further pass: a cell's rows share its leverage."""
    rows, centre, a, d = cells.units, lines.centre, lines.intercept, lines.slope
    lever = cells["w"] - centre * rows
    lever_squares = cells["ww"] - centre * (cells["w"] + lever)
    freedom = rows - rows / lines.weight - ratio(lever_squares, lines.spread, lines.bears)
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
    return Noise(level, both, slope, np.full(len(level), (arm_freedom > 0).all()))


def noise_from_rows(problem: Problem, by_row: RowSums, lines: Lines) -> Noise:
    """CR2 with rows as units: each squared score is divided by 1 less the row's leverage."""
    height = lines.intercept + lines.slope * lines.centre
    tables = (
        lines.centre,
        height,
        lines.slope,
        1 / lines.weight,
        ratio(1, lines.spread, lines.bears),
    )

    def terms(block: Block) -> list[Value]:
        centre, level, slope, per_weight, per_spread = (
            block.look_up(problem.clusters, table) for table in tables
        )
        lever = block.keep(by_row.treatment(block) - centre)
        error = block.keep(weighted(block, by_row.residual(block) - level - slope * lever))
        free = block.keep(1 - weighted(block, per_weight + lever * lever * per_spread))
        alone = block.count(free < LEVERAGE_ONE)
        square = block.keep(error * error / (free + alone))
        return [square, square * lever, square * lever * lever, alone]

    level, both, slope, alone = sums(problem.rows, [problem.clusters], terms)
    return Noise(level, both, slope, alone == 0)


def noise_from_units(by_unit: UnitSums, lines: Lines) -> Noise:
    """CR2 by unit: its two scores are multiplied by (I − H)^(−1/2), for its 2 × 2 leverage H."""
    cluster = by_unit.cluster
    weight, w, ww, u, wu = by_unit.of_units.values()
    centre, a, d = lines.centre[cluster], lines.intercept[cluster], lines.slope[cluster]
    # In these units the line's two regressors are orthonormal.
    across = lines.weight[cluster] ** -0.5
    along = np.sqrt(ratio(1, lines.spread, lines.bears))[cluster]
    error = u - a * weight - d * w
    first, second = error * across, (wu - a * w - d * ww - centre * error) * along
    lever = w - centre * weight
    top, corner = 1 - weight * across**2, -lever * across * along
    bottom = 1 - (ww - centre * (w + lever)) * along**2
    determinant = top * bottom - corner**2
    alone = determinant < LEVERAGE_ONE
    root = np.sqrt(np.where(alone, 1, determinant))
    divisor = root * np.sqrt(np.abs(top + bottom) + 2 * root)
    level = ((bottom + root) * first - corner * second) / divisor / across
    slope = ratio(((top + root) * second - corner * first) / divisor, along)
    totals = [np.bincount(cluster, each) for each in (level**2, level * slope, slope**2, alone)]
    return Noise(totals[0], totals[1], totals[2], totals[3] == 0)
