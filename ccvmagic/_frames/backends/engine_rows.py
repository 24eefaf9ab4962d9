"""The grouped sums of `Rows`, as queries that an engine runs where the data lives."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import narwhals as nw
import numpy as np

from ..._core.arrays import Array
from ..._core.rows.interface import (
    Block,
    Coins,
    Column,
    Groups,
    Matrix,
    Sides,
    Terms,
    Value,
    common_code,
    weighted,
)
from .scans import MOST_VALUES, Answer, Query, Scanner, SumsWanted
from .turns import ask, in_turns


@dataclass(frozen=True, eq=False)
class EngineRows:
    scanner: Scanner
    split: nw.Expr | None
    chosen: nw.Expr | None = None  # which rows, if they are not all
    factors: tuple[Column, ...] = ()  # by which the weights are multiplied

    @property
    def weighted(self) -> bool:
        return self.scanner.weight is not None or bool(self.factors)

    @property
    def has_split(self) -> bool:
        return self.split is not None

    @property
    def affordable_bins(self) -> int:
        return self.scanner.affordable_bins

    @property
    def affordable_values(self) -> int:
        return MOST_VALUES

    def sums(self, by: Sequence[Groups], terms: Terms, coins: Sequence[Coins] = ()) -> list[Array]:
        totals = []
        for tossed in [[each] for each in coins] or [[]]:
            toss = nw.col("coins0") if self.split is None else self.split
            groups = [*(Groups(toss, 1 << each.bits) for each in tossed), *by]
            index, sums = self._grouped(groups, terms, [] if self.has_split else tossed)
            total = np.zeros((len(sums), *(each.size for each in groups)))
            where: Any = (slice(None), *index)
            total[where] = sums
            totals.append(total)
        return totals

    def products(self, by: Groups | None, columns: Terms, powers: Sequence[int]) -> Array:
        width = len(list(columns(Query(None))))
        left, right = np.triu_indices(width)

        def terms(block: Block) -> Iterable[Value]:
            values = list(columns(block))
            for power in powers:
                pairs = zip(left, right, strict=True)
                yield from (weighted(block, values[i] * values[j], power) for i, j in pairs)

        index, sums = self._grouped([] if by is None else [by], terms, [])
        total = np.zeros((len(powers), 1 if by is None else by.size, width, width))
        where = index[0][:, None] if index else np.zeros((1, 1), int)
        sums = sums.reshape(len(powers), len(left), -1).swapaxes(1, 2)
        total[:, where, left, right] = total[:, where, right, left] = sums
        return total

    def cross(self, by: Groups | None, sides: Sides) -> Array:
        left, right = map(len, sides(Query(self.scanner.weight)))

        def terms(block: Block) -> list[Value]:
            one, other = sides(block)
            return [first * second for first in one for second in other]

        index, sums = self._grouped([] if by is None else [by], terms, [])
        total = np.zeros((1 if by is None else by.size, left * right))
        total[index[0] if index else 0] = sums.T
        return total.reshape(-1, left, right)

    def pairs(self, one: Groups, other: Groups, power: int) -> tuple[Array, Array, Array]:
        codes, totals = self._grouped([one, other], lambda x: [weighted(x, 1.0, power)], [])
        (left, right), (weights,) = codes, totals
        return left, right, weights

    def among_pairs(
        self, one: Groups, other: Groups, terms: Terms, width: int
    ) -> tuple[int, Array]:
        sets = len(list(terms(Query(self.scanner.weight)))) // width
        (first, second), starts = np.triu_indices(width), width * np.arange(sets)[:, None]
        products = np.stack([starts + first, starts + second], axis=-1).reshape(-1, 2)
        request = SumsWanted([one, other], terms, (), self.chosen, self.factors)
        count, sums = self.scanner.products_of_sums(request, products.tolist())
        total = np.empty((sets, width, width))
        total[:, first, second] = total[:, second, first] = sums.reshape(sets, -1)
        return count, total

    def squares_by_pair(self, one: Groups, other: Groups, terms: Terms) -> Array:
        request = SumsWanted([one, other], terms, (), self.chosen, self.factors)
        return self.scanner.squares_of_sums(request)

    def nesting(self, groups: Groups, others: Groups) -> tuple[Array, Array | None]:
        def terms(block: Block) -> list[Value]:
            code = block.read(others.codes)
            return [1.0, code, code * code]

        ((count, total, squares),) = self.sums([groups], terms)
        code, is_shared = common_code(count, total, squares)
        return count, code if is_shared.all() else None

    def sorted_by(self, groups: Groups) -> EngineRows:
        return self

    def in_runs(self, groups: Groups, places: Array) -> EngineRows:
        return self

    def holding(self, columns: Matrix, groups: Groups, passes: int) -> tuple[EngineRows, Matrix]:
        return self, columns

    def within(self, groups: Groups, start: int, stop: int) -> tuple[EngineRows, Groups]:
        if stop - start == groups.size:
            return self, groups
        chosen = (groups.codes >= start) & (groups.codes < stop)
        return replace(self, chosen=chosen), Groups(groups.codes - start, stop - start)

    def reweighted(self, factor: Column) -> EngineRows:
        return replace(self, factors=(*self.factors, factor))

    def together(self, *readers: Callable[[], Any]) -> list[Any]:
        return in_turns(self.scanner, readers)

    def _grouped(self, by: Sequence[Groups], terms: Terms, coins: Sequence[Coins]) -> Answer:
        return ask(self.scanner, [SumsWanted(by, terms, coins, self.chosen, self.factors)])[0]  # type: ignore[no-any-return]
