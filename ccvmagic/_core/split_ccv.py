"""The paper's causal cluster variance for OLS (section 4.1), from sample splits."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .cells import Array, Coins, Power, Rows
from .residuals import Residuals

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


def passes(splits: int, seed: int, rows: Rows) -> list[Coins]:
    """Share the splits among passes over the rows, where each split doubles the number of bins."""
    outcomes = rows.affordable_bins // rows.cells.count.size
    bits = int(np.clip(outcomes.bit_length() - 1, 1, _MOST_BITS))
    starts = range(0, splits, bits)
    return [Coins(min(bits, splits - start), seed, start) for start in starts]


def split_variances(whole: Residuals, powers: Sequence[Power], sums: Array, scale: float) -> Array:
    """The first term of V(1) for each split of one pass. `scale` is D = N W̄ (1 − W̄)."""
    halves = np.stack(list(_halves(sums)), axis=2)
    estimation, evaluation = (
        replace(whole, deviations=dict(zip(powers, halves[:, z], strict=True))) for z in (0, 1)
    )
    rows = whole.deviations[0, 0].sum()
    usable = estimation.deviations[0, 0].any(axis=-1).all(axis=-1)
    size = evaluation.cluster_sum(0, 0)
    share = size.sum(axis=-1) / rows
    usable &= share > 0

    pooled = estimation.line(pooled=True)
    _, effect_gap = estimation.net_of(*pooled).line()
    expected = effect_gap[:, 0] * scale / rows
    held_out = evaluation.net_of(*pooled)
    score = held_out.cluster_sum(1, 1)
    squared_sum = ((score - size * expected) ** 2).sum(axis=-1)
    squares = (held_out.cluster_sum(2, 2) - 2 * expected * score + size * expected**2).sum(axis=-1)
    return (squared_sum - (1 - share) * squares)[usable] / (share[usable] * scale) ** 2


def sampling_term(whole: Residuals) -> float:
    size = whole.cluster_sum(0, 0)
    return float((size * whole.line()[1][0] ** 2).sum() / size.sum() ** 2)


def _halves(sums: Array) -> Iterator[Array]:
    """For each coin, the sums over the rows where it fell 0 and 1: (powers, 2, 2, G)."""
    while sums.shape[1] > 1:
        by_coin = sums.reshape(len(sums), 2, -1, *sums.shape[2:])
        yield by_coin.sum(axis=2)
        sums = by_coin.sum(axis=1)
