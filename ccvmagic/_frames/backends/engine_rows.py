"""The grouped sums of `Rows`, as queries that an engine runs where the data lives."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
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
    weighted,
)
from ..._core.rows.matrices import mixed_term_by_term
from ..._errors import ClusterSEError
from .dialects import Lazy, fetch, joined, with_coins
from .kinds import engine_errors

# A table this small is looked up by comparisons, and a larger one by a join.
_FEW = 3


class Source:
    """A frame, and the steps that add to it. Coins go in before those, as joins disturb order."""

    def __init__(self, frame: Lazy) -> None:
        self.frame = self._base = frame
        self._steps: list[Callable[[Lazy], Lazy]] = []

    def add(self, step: Callable[[Lazy], Lazy]) -> None:
        with engine_errors():
            self.frame = step(self.frame)
        self._steps.append(step)

    def tossed(self, coins: Sequence[Coins]) -> Lazy:
        """With the columns coins0, coins1, ..."""
        frame = self._base
        for number, each in enumerate(coins):
            frame = with_coins(frame, each, f"coins{number}")
        return (
            reduce(lambda so_far, step: step(so_far), self._steps, frame) if coins else self.frame
        )


class Query:
    """A `Block` that notes the joins and the shared columns that its expressions need."""

    def __init__(self, weight: nw.Expr | None) -> None:
        self.weight = weight
        self._tables: dict[Groups, dict[str, Array]] = defaultdict(dict)
        self._stages: list[dict[str, nw.Expr]] = []
        self._names = 0

    def read(self, stored: nw.Expr) -> nw.Expr:
        return stored.cast(nw.Float64)

    def look_up(self, groups: Groups, table: Array) -> nw.Expr:
        if groups.size <= _FEW:
            parts = [self.count(groups.codes == i) * each for i, each in enumerate(table.tolist())]
            return sum(parts[1:], parts[0])
        self._tables[groups][name := self._name()] = table.astype(float)
        return nw.col(name)

    def count(self, condition: nw.Expr) -> nw.Expr:
        return condition.cast(nw.Float64)

    def keep(self, value: nw.Expr) -> nw.Expr:
        self._stages.append({(name := self._name()): value})
        return nw.col(name)

    def mix(self, matrix: Array, values: Sequence[Value], groups: Groups | None = None) -> Value:
        return mixed_term_by_term(self, matrix, values, groups)

    def on(self, frame: Lazy) -> Lazy:
        for groups, tables in self._tables.items():
            key = self._name()
            frame = frame.with_columns(groups.codes.cast(nw.Int64).alias(key))
            frame = joined(frame, key, list(range(groups.size)), tables)
        return reduce(lambda so_far, stage: so_far.with_columns(**stage), self._stages, frame)

    def _name(self) -> str:
        self._names += 1
        return f"q{self._names}"


@dataclass(frozen=True, eq=False)
class EngineRows:
    source: Source
    length: int
    weight: nw.Expr | None
    split: nw.Expr | None
    watched: Terms
    chosen: nw.Expr | None = None  # which rows, if they are not all
    factors: tuple[Column, ...] = ()  # by which the weights are multiplied
    _marks: list[float] = field(default_factory=list)

    @property
    def weighted(self) -> bool:
        return self.weight is not None or bool(self.factors)

    @property
    def has_split(self) -> bool:
        return self.split is not None

    @property
    def affordable_bins(self) -> int:
        """A scan costs an engine far more than a bin does, but the bins have to come back."""
        return min(1 << 20, max(self.length // 16, 1 << 11))

    @property
    def affordable_values(self) -> int:
        return 1 << 25

    def sums(self, by: Sequence[Groups], terms: Terms, coins: Sequence[Coins] = ()) -> list[Array]:
        found = []
        for tossed in [[each] for each in coins] or [[]]:
            toss = nw.col("coins0") if self.split is None else self.split
            groups = [*(Groups(toss, 1 << each.bits) for each in tossed), *by]
            index, sums = self._grouped(groups, terms, [] if self.has_split else tossed)
            total = np.zeros((len(sums), *(each.size for each in groups)))
            where: Any = (slice(None), *index)
            total[where] = sums
            found.append(total)
        return found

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
        left, right = map(len, sides(Query(self.weight)))

        def terms(block: Block) -> list[Value]:
            one, other = sides(block)
            return [first * second for first in one for second in other]

        index, sums = self._grouped([] if by is None else [by], terms, [])
        total = np.zeros((1 if by is None else by.size, left * right))
        total[index[0] if index else 0] = sums.T
        return total.reshape(-1, left, right)

    def pairs(self, one: Groups, other: Groups, power: int) -> tuple[Array, Array, Array]:
        (left, right), (weights,) = self._grouped(
            [one, other], lambda b: [weighted(b, 1.0, power)], []
        )
        return left, right, weights

    def sorted_by(self, groups: Groups) -> EngineRows:
        return self

    def holding(self, columns: Matrix, groups: Groups) -> tuple[EngineRows, Matrix]:
        return self, columns

    def within(self, groups: Groups, start: int, stop: int) -> tuple[EngineRows, Groups]:
        if stop - start == groups.size:
            return self, groups
        chosen = (groups.codes >= start) & (groups.codes < stop)
        return replace(self, chosen=chosen), Groups(groups.codes - start, stop - start)

    def reweighted(self, factor: Column) -> EngineRows:
        return replace(self, factors=(*self.factors, factor))

    def _grouped(
        self, by: Sequence[Groups], terms: Terms, coins: Sequence[Coins]
    ) -> tuple[list[Array], Array]:
        query = Query(self.weight)
        for factor in self.factors:
            query.weight = query.keep(weighted(query, factor(query)))
        values = list(terms(query))
        parts = [each * (0.5 + math.sqrt(i + 2) % 1) for i, each in enumerate(self.watched(query))]
        mix = query.keep(sum(parts[1:], parts[0]))
        # Constants need only the count. The last sum changes if any row's values do.
        named = {f"s{i}": each for i, each in enumerate(values) if isinstance(each, nw.Expr)}
        named["mark"] = mix * mix
        keys = {f"k{i}": groups.codes for i, groups in enumerate(by)}
        totals = [nw.len().alias("rows"), *(nw.col(name).sum() for name in named)]
        with engine_errors():
            frame = query.on(self.source.tossed(coins))
            frame = frame if self.chosen is None else frame.filter(self.chosen)
            frame = frame.select(**keys, **named)
            found = fetch(frame.group_by(*keys).agg(totals) if keys else frame.select(totals))
        index = [_numbers(found, name, -1).astype(np.intp) for name in keys]
        rows = _numbers(found, "rows")
        if self.chosen is None:
            self._marks.append(float(_numbers(found, "mark").sum()))
            same = math.isclose(self._marks[0], self._marks[-1], rel_tol=1e-9)
            strays = (((i < 0) | (i >= each.size)).any() for i, each in zip(index, by, strict=True))
            if rows.sum() != self.length or not same or any(strays):
                raise ClusterSEError(
                    "The data gave different rows when it was read again, as a random sample, a "
                    "stream or a table that is being written does. Save it to a table or a file "
                    "first, with no collation on its labels."
                )
        return index, np.array(
            [
                _numbers(found, f"s{i}") if f"s{i}" in named else rows * v
                for i, v in enumerate(values)
            ]
        )


def _numbers(found: nw.DataFrame[Any], name: str, missing: float = 0) -> Array:
    return found[name].cast(nw.Float64).fill_null(missing).to_numpy()
