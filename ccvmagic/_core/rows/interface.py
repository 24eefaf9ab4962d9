"""What the estimators need from the rows, whichever engine holds them: grouped sums.

A row-by-row formula is written once, as arithmetic on what a `Block` gives. In memory those are
arrays of a few thousand rows; on an engine they are the expressions of a query.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any, Protocol

import numpy as np

from ..arrays import Array, generator

Value = Any

# A weight this far below the largest counts for nothing, and its powers still fit a float.
NEGLIGIBLE = 1e-50

_COIN_STREAM = 0


@dataclass(frozen=True, eq=False)
class Groups:
    """A partition of the rows. `codes` run from 0 to size − 1, in the backend's own form."""

    codes: Value
    size: int


@dataclass(frozen=True)
class Coins:
    """Fair coins for one pass over the rows: `bits` for each row, one for each sample split."""

    bits: int
    seed: int
    stream: int

    def generator(self, *piece: int) -> np.random.Generator:
        return generator(self.seed, _COIN_STREAM, self.stream, *piece)


class Block(Protocol):
    @property
    def weight(self) -> Value:
        """The rows' weights; None if there are none."""

    def read(self, stored: Value) -> Value:
        """A column of the backend, as floating-point numbers."""

    def look_up(self, groups: Groups, lookup: Array) -> Value:
        """Each row's entry in a table by group."""

    def count(self, condition: Value) -> Value:
        """1 where it holds, and 0 elsewhere."""

    def count_rare(self, condition: Value) -> Value:
        """The same, or just 0.0 if it is known to hold nowhere."""

    def exp(self, value: Value) -> Value: ...

    def log(self, value: Value) -> Value: ...

    def keep(self, value: Value) -> Value:
        """The same value, computed once however often it is used."""

    def keep_all(self, values: Iterable[Value]) -> list[Value]:
        """The same for several values, of which none needs another."""

    def mix(self, matrix: Array, values: Sequence[Value], groups: Groups | None = None) -> Value:
        """The new columns matrix @ values. With `groups`, each group has a matrix of its own."""


Column = Callable[[Block], Value]
Terms = Callable[[Block], Iterable[Value]]
Matrix = Callable[[Block], Sequence[Value]]
Sides = Callable[[Block], tuple[Sequence[Value], Sequence[Value]]]


class Rows(Protocol):
    """Complete, finite rows."""

    @property
    def weighted(self) -> bool: ...

    @property
    def has_split(self) -> bool:
        """Whether the user's own 0/1 column stands in for the coins."""

    @property
    def affordable_bins(self) -> int:
        """How many groups one pass may sum into."""

    @property
    def affordable_values(self) -> int:
        """How many sums one pass may return."""

    def sums(self, by: Sequence[Groups], terms: Terms, coins: Sequence[Coins] = ()) -> list[Array]:
        """(terms, *sizes); or with coins, one (terms, 2**bits, *sizes) for each set of them."""

    def products(self, by: Groups | None, columns: Terms, powers: Sequence[int]) -> Array:
        """Σ ωᶜ v v' of the columns v, for each power c: (powers, groups, columns, columns)."""

    def cross(self, by: Groups | None, sides: Sides) -> Array:
        """Σ left × right' of two sets of columns: (groups, left, right)."""

    def pairs(self, one: Groups, other: Groups, power: int) -> tuple[Array, Array, Array]:
        """The pairs of codes that occur, and their Σ ωᶜ. A pair may be listed repeatedly."""

    def among_pairs(
        self, one: Groups, other: Groups, terms: Terms, width: int
    ) -> tuple[int, Array]:
        """The number of pairs of codes that occur, and Σ s s' over those pairs.

        The terms come in sets of `width`, and s has a pair's totals of one set. The result is
        (sets, width, width), and no pair leaves the backend.
        """

    def squares_by_pair(self, one: Groups, other: Groups, terms: Terms) -> Array:
        """Σ s² over each first group's pairs, where s is a pair's total of each term."""

    def nesting(self, groups: Groups, others: Groups) -> tuple[Array, Array | None]:
        """Each group's number of rows and, if each lies within one of the others, its code."""

    def sorted_by(self, groups: Groups) -> Rows:
        """The same rows, in whatever order makes sums and look-ups by those groups quickest."""

    def in_runs(self, groups: Groups, places: Array) -> Rows:
        """The same rows and coins, made quick to sum by a few groups, which have those `places`."""

    def holding(self, columns: Matrix, groups: Groups, passes: int) -> tuple[Rows, Matrix]:
        """The same rows and columns, made quick to sum by those groups in so many passes."""

    def within(self, groups: Groups, start: int, stop: int) -> tuple[Rows, Groups]:
        """The rows whose codes lie in a range, and those groups numbered from 0."""

    def reweighted(self, factor: Column) -> Rows:
        """The same rows, with each weight multiplied by the column."""

    def together(self, *readers: Callable[[], Any]) -> list[Any]:
        """What each function returns. None needs another's result, so they may share passes."""


@dataclass(frozen=True, eq=False)
class Stored:
    """A column of the data, less a constant that keeps the digits of its sums."""

    source: Value
    offset: float = 0.0

    def __call__(self, block: Block) -> Value:
        return block.read(self.source) - self.offset if self.offset else block.read(self.source)


@dataclass(frozen=True, eq=False)
class Dummy:
    """One level of a factor. Sums over a factor's dummies are taken by level, all at once."""

    groups: Groups
    level: int

    def __call__(self, block: Block) -> Value:
        return block.count(block.read(self.groups.codes) == self.level)


@dataclass(frozen=True, eq=False)
class Product:
    factors: Sequence[Column]

    def __call__(self, block: Block) -> Value:
        value = self.factors[0](block)
        for factor in self.factors[1:]:
            value = value * factor(block)
        return value


@dataclass(frozen=True, eq=False)
class Combination:
    """Multiples of columns, plus entries of tables by group."""

    parts: Sequence[tuple[float, Column]]
    lookups: Sequence[tuple[Groups, Array]] = ()

    @classmethod
    def of(
        cls, loadings: Array, columns: Sequence[Column], *more: tuple[Groups, Array]
    ) -> Combination:
        parts: dict[Column, float] = {}
        lookups: dict[Groups, Array] = {}

        def add(loading: float, column: Column) -> None:
            if isinstance(column, Dummy):
                lookup = lookups.setdefault(column.groups, np.zeros(column.groups.size))
                lookup[column.level] += loading
            elif isinstance(column, Combination):
                for inner, part in column.parts:
                    add(loading * inner, part)
                for groups, lookup in column.lookups:
                    if groups in lookups:
                        lookups[groups] += loading * lookup
                    else:
                        lookups[groups] = float(loading) * lookup
            else:
                parts[column] = parts.get(column, 0) + loading

        for loading, column in zip(loadings.tolist(), columns, strict=True):
            if loading:
                add(loading, column)
        add(1, cls((), more))
        return cls([(loading, column) for column, loading in parts.items()], list(lookups.items()))

    def __call__(self, block: Block) -> Value:
        values = chain(
            (part(block) * by if by != 1 else part(block) for by, part in self.parts),
            (block.look_up(groups, lookup) for groups, lookup in self.lookups),
        )
        total = next(values)
        for place, value in enumerate(values):
            if place:
                total += value
            else:  # a new array, since the first may be the user's own
                total = total + value
        return block.keep(total)


def offset_of(column: Column) -> float:
    """The constant that has been taken from a column's values."""
    return column.offset if isinstance(column, Stored) else 0.0


def weighted(block: Block, value: Value = 1.0, power: int = 1) -> Value:
    """ωᶜ × the value."""
    for _ in range(0 if block.weight is None else power):
        value = block.weight if isinstance(value, float) and value == 1 else block.weight * value
    return value


def sums(rows: Rows, by: Sequence[Groups], terms: Terms) -> Array:
    return rows.sums(by, terms)[0]


def common_code(count: Array, total: Array, squares: Array) -> tuple[Array, Array]:
    """Each group's mean of some codes, and whether all its rows have that one, from its sums."""
    code = np.rint(total / np.maximum(count, 1))
    return code.astype(np.intp), (total == code * count) & (squares == code * total)


def crossing(rows: Rows, one: Groups, other: Groups, power: int = 1) -> Any:
    """Σ ωᶜ in each pair of levels, as a sparse matrix."""
    from scipy import sparse

    left, right, weights = rows.pairs(one, other, power)
    return sparse.csr_array((weights, (left, right)), shape=(one.size, other.size))
