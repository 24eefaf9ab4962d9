"""The paper's causal cluster variance for OLS (section 4.1), from random splits of the units."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..rows.interface import Coins, Rows
from .lines import Lines, fit_lines
from .sums import Sums

_MOST_BITS = 8


@dataclass(frozen=True)
class SplitCCV:
    by_split: Array  # the sum over clusters, for each split on which it is defined
    sampling: float  # Σ N[m] (τ[m] − τ)² / N², the term that 1 − p multiplies

    def variance(self, p: float) -> float:
        """V(1). The sampling term is added once, as the paper's equation has it."""
        if not len(self.by_split):
            return np.nan
        return float(self.by_split.mean()) + (1 - p) * self.sampling

    @property
    def monte_carlo_error(self) -> float:
        """The standard deviation of V(1) over other sets of splits; NaN from one split."""
        splits = len(self.by_split)
        return float(self.by_split.std(ddof=1) / np.sqrt(splits)) if splits > 1 else np.nan


def passes(splits: int, seed: int, rows: Rows, cells: int) -> list[Coins]:
    """Share the splits among sets of bins, where each split doubles the number of bins."""
    if rows.has_split:
        return [Coins(1, seed, 0)]
    bits = int(np.clip((rows.affordable_bins // cells).bit_length() - 1, 1, _MOST_BITS))
    starts = range(0, splits, bits)
    return [Coins(min(bits, splits - start), seed, start) for start in starts]


def split_variances(by_coins: Sums, total: float, *, plain: bool) -> Array:
    """The first term of V(1) for each coin. `total` is D, or N W̄ (1 − W̄) with no controls."""
    halves = by_coins.map(_halves)
    estimation, evaluation = halves.map(lambda both: both[0]), halves.map(lambda both: both[1])
    held_out = evaluation.by_cluster()
    mean_square = total / by_coins["weight"].sum()
    share = held_out.units.sum(axis=-1) / by_coins.units.sum()

    together = estimation.map(lambda each: each.sum(axis=-1, keepdims=True))
    pooled = fit_lines(together, 0, plain=plain)
    own = fit_lines(estimation, mean_square, plain=plain)
    effect_gap = np.where(own.has_slopes, own.slope - pooled.slope, 0)
    # The paper's c: a unit's score about the pooled line, less what its cluster's effect predicts.
    c = {"wu": 1, "w": -pooled.intercept, "ww": -pooled.slope, "weight": -effect_gap * mean_square}
    squared_sums = np.square(sum(by * held_out[name] for name, by in c.items())).sum(axis=-1)
    squares = held_out.squares(**c).sum(axis=-1)
    usable = pooled.has_slopes[:, 0] & (share > 0)
    return (squared_sums - (1 - share) * squares)[usable] / (share[usable] * total) ** 2


def sampling_term(clusters: Sums, lines: Lines) -> float:
    return float((clusters.squares(weight=1) * lines.slope**2).sum() / lines.weight.sum() ** 2)


def _halves(total: Array) -> Array:
    """From totals by how all the coins fell, those where each fell 0 and 1: (2, coins, ...)."""
    found = []
    while len(total) > 1:
        by_coin = total.reshape(2, -1, *total.shape[1:])
        found.append(by_coin.sum(axis=1))
        total = by_coin.sum(axis=0)
    return np.stack(found, axis=1)
