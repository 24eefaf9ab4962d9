"""The split-free CCV for units whose treatment changes over time. Ours: see docs/methods.md.

A cluster that treats more of its units than others do has a W̃ that follows the periods. Its own
shocks by period then pass for an effect, and a single intercept would hide them. So its line is
Û = a[t] + d W̃, and d comes from Ẅ, which is W̃ less its mean in the cluster and period.
"""

from __future__ import annotations

import numpy as np

from ..arrays import ratio
from ..fit.problem import Problem, Units
from ..rows.interface import Block, Value, sums, weighted
from .lines import LEAST_SPREAD, LEVERAGE_ONE
from .splitfree_ccv import SplitFreeCCV
from .sums import RowSums, Sums


def period_ccv(
    problem: Problem, units: Units, by_row: RowSums, clusters: Sums, total: float, kept: float
) -> SplitFreeCCV:
    """`total` is D, and `kept` the share of the noise that the controls leave."""
    periods = units.periods
    assert periods is not None

    def levels(block: Block) -> list[Value]:
        values = 1.0, by_row.treatment(block), by_row.residual(block)
        return [weighted(block, each) for each in values]

    weight, *totals = sums(problem.rows, [periods], levels)
    w_mean, u_mean = (ratio(each, weight) for each in totals)

    def products(block: Block) -> list[Value]:
        w = by_row.treatment(block)
        net = block.keep(w - block.look_up(periods, w_mean))
        u = block.keep(by_row.residual(block) - block.look_up(periods, u_mean))
        return [weighted(block, each) for each in (1.0, net * net, net * u, w * net, w * u)]

    own_weight, net_net, net_u, w_net, w_u = sums(problem.rows, [units.groups], products)
    home = units.cell % problem.clusters.size
    spread, usual = (
        np.bincount(home, net_net),
        clusters["weight"] * total / clusters["weight"].sum(),
    )
    slope = ratio(np.bincount(home, net_u), spread)
    free = 1 - own_weight / clusters["weight"][home] - ratio(net_net, spread[home])
    bears = (spread >= LEAST_SPREAD * usual) & (np.bincount(home, free < LEVERAGE_ONE) == 0)

    # Each unit's part in the error of the cluster's score, and in that of its slope.
    of_score = w_u - slope[home] * w_net
    of_slope = ratio(net_u - slope[home] * net_net, spread[home])
    within, of_gap, slope_noise = (
        np.bincount(home, ratio(each**2, free * kept))
        for each in (of_score, of_score - usual[home] * of_slope, of_slope)
    )
    between = (clusters["wu"] - usual * slope) ** 2 - of_gap
    kappa = (usual / clusters["weight"]) ** 2 * clusters.squares(weight=1)
    return SplitFreeCCV.of(within, between, kappa * (slope**2 - slope_noise), bears, total)
