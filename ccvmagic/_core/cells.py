"""What the estimators need from the rows, whichever engine holds them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Power = tuple[int, int]

_COIN_STREAM = 0


@dataclass(frozen=True)
class Cells:
    """The size and means of each cluster × arm cell.

    The variables are the outcome, then the controls. Each is shifted by a constant of the
    engine's choosing, which no estimator depends on. An empty cell has mean 0.
    """

    count: Array  # (2, G)
    mean: Array  # (variables, 2, G)


@dataclass(frozen=True)
class Coins:
    """Fair coins for one pass over the rows: `bits` for each row, one for each sample split."""

    bits: int
    seed: int
    stream: int

    def generator(self, *piece: int) -> np.random.Generator:
        return generator(self.seed, _COIN_STREAM, self.stream, *piece)


class Rows(Protocol):
    """Grouped sums over the rows. A deviation is a variable less its cell's mean."""

    @property
    def cells(self) -> Cells: ...

    @property
    def has_split(self) -> bool:
        """Whether the user's own 0/1 column stands in for the coins."""

    @property
    def affordable_bins(self) -> int:
        """How many groups one pass may sum into."""

    def scatter(self, *, by_cluster: bool) -> Array:
        """Cross-products of the deviations: (G, variables, variables), or (1, ...) in total."""

    def power_sums(self, loadings: Array, powers: Sequence[Power], coins: Coins | None) -> Array:
        """Σ dwᵃ duᵇ for each power (a, b), where (dw, du) = loadings @ deviations.

        The shape is (powers, 2**bits, 2, G): a sum for each outcome of the coins in each cell.
        """


def ratio(numerator: Array | float, denominator: Array, where: Any = None) -> Array:
    """The quotient, and 0 where the denominator is not positive or `where` is false."""
    usable = denominator > 0 if where is None else where & (denominator > 0)
    return np.where(usable, numerator / np.where(usable, denominator, 1), 0.0)


def generator(seed: int, *stream: int) -> np.random.Generator:
    """An independent stream for one piece of work, so that no result depends on scheduling."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=stream))
