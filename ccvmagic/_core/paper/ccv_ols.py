"""The paper's causal cluster variance for least squares (sections 4.1 and 4.2).

    V_CCV = q V(1) + (1 − q) V_cluster

    V(1) = Σ_m [(Σ_{i in m} Z[i] c[i])² − (1 − Z̄) Σ_{i in m} Z[i] c[i]²] / (Z̄ D)²
           + (1 − p) Σ_m N[m] (τ̂[m] − τ̂)² / N²

    c[i] = (W[i] − W̄) Û*[i] − (τ̂*[m] − τ̂*) W̄ (1 − W̄)

A coin Z splits the sample. The starred estimates come from the units with Z = 0, and D is
N W̄ (1 − W̄). The first term of V(1) is averaged over several splits.
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..rows.interface import Coins, Rows
from .blend import Blend
from .lines import Lines, fit_lines
from .sums import Sums

_MOST_BITS = 8


@dataclass(frozen=True)
class SampleSplits:
    first_terms: Array  # of V(1), for each split on which it is defined
    sampling_term: float  # the second, which 1 − p multiplies

    @property
    def monte_carlo_error(self) -> float:
        """The standard deviation of V(1) over other sets of splits; NaN from one split."""
        splits = len(self.first_terms)
        return float(self.first_terms.std(ddof=1) / np.sqrt(splits)) if splits > 1 else np.nan


def ccv_ols(cluster: Array, splits: SampleSplits, multiples: Array, q: float, p: float) -> Blend:
    """V_CCV, for some `multiples` of the coefficient. The term with 1 − p is added once."""
    first_term = splits.first_terms.mean() if len(splits.first_terms) else np.nan
    at_one = first_term + (1 - p) * splits.sampling_term
    return Blend(cluster, np.outer(multiples, multiples) * at_one, cluster_weight=1 - q)


def first_terms(by_coins: Sums, total: float, *, is_papers_setting: bool) -> Array:
    """The first term of V(1) for each coin, from the sums by how all coins fell. `total` is D."""
    halves = by_coins.map(_halves)
    estimation, evaluation = halves.map(lambda both: both[0]), halves.map(lambda both: both[1])
    held_out = evaluation.by_cluster()
    mean_square = total / by_coins["weight"].sum()
    share = held_out.units.sum(axis=-1) / by_coins.units.sum()

    together = estimation.map(lambda each: each.sum(axis=-1, keepdims=True))
    pooled = fit_lines(together, 0, is_papers_setting=is_papers_setting)
    own = fit_lines(estimation, mean_square, is_papers_setting=is_papers_setting)
    effect_gap = np.where(own.has_slopes, own.slope - pooled.slope, 0)
    # A unit's score about the pooled line, less what its cluster's effect predicts.
    c = {"wu": 1, "w": -pooled.intercept, "ww": -pooled.slope, "weight": -effect_gap * mean_square}
    squared_sums = np.square(sum(by * held_out[name] for name, by in c.items())).sum(axis=-1)
    squares = held_out.squares(**c).sum(axis=-1)
    usable = pooled.has_slopes[:, 0] & (share > 0)
    return (squared_sums - (1 - share) * squares)[usable] / (share[usable] * total) ** 2


def sampling_term(clusters: Sums, lines: Lines) -> float:
    """Σ_m N[m] (τ̂[m] − τ̂)² / N²"""
    return float((clusters.squares(weight=1) * lines.slope**2).sum() / lines.weight.sum() ** 2)


def sets_of_coins(splits: int, seed: int, rows: Rows, cells: int) -> list[Coins]:
    """The splits, shared among sets of bins. Each split of a set doubles its number of bins."""
    if rows.has_split:
        return [Coins(1, seed, 0)]
    bits = int(np.clip((rows.affordable_bins // cells).bit_length() - 1, 1, _MOST_BITS))
    starts = range(0, splits, bits)
    return [Coins(min(bits, splits - start), seed, start) for start in starts]


def _halves(total: Array) -> Array:
    """The totals where each coin fell 0 and 1, from those by how all fell: (2, coins, ...)."""
    halves = []
    while len(total) > 1:
        by_coin = total.reshape(2, -1, *total.shape[1:])
        halves.append(by_coin.sum(axis=1))
        total = by_coin.sum(axis=0)
    return np.stack(halves, axis=1)
