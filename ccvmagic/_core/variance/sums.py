"""The five sums of each unit, and their totals and cross-products by cell.

With weights ω, W̃ the regressor's residual on everything else and Û the regression's residual, a
unit has: weight = Σ ω, w = Σ ω W̃, ww = Σ ω W̃², u = Σ ω Û and wu = Σ ω W̃ Û, its score.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from copy import copy
from dataclasses import dataclass
from itertools import combinations_with_replacement, product
from math import comb

import numpy as np

from ..arrays import Array
from ..fit.problem import Problem, Units
from ..fit.regression import RESIDUAL, TREATMENT, Regression
from ..fit.scatter import Cells
from ..rows.in_memory import ArrayRows
from ..rows.interface import Block, Coins, Combination, Groups, Rows, Value, sums, weighted

# A row's value of each sum is ω W̃ᵃ Ûᵇ, with these (a, b).
_POWERS = {"weight": (0, 0), "w": (1, 0), "ww": (2, 0), "u": (0, 1), "wu": (1, 1)}
NAMES = tuple(_POWERS)

# A product of no, one or two of a unit's sums, named in the order of NAMES.
Key = tuple[str, ...]
_TOTALS: list[Key] = [(), *((name,) for name in NAMES)]
EVERY_PRODUCT: list[Key] = [*_TOTALS, *combinations_with_replacement(NAMES, 2)]
SCORE_PRODUCTS: list[Key] = [*_TOTALS, ("u", "u"), ("u", "wu"), ("wu", "wu")]


@dataclass(frozen=True)
class Sums:
    """Over the units of some groups, the total of each key."""

    totals: Mapping[Key, Array]

    def __getitem__(self, name: str) -> Array:
        return self.totals[name,]

    @property
    def units(self) -> Array:
        return self.totals[()]

    def map(self, change: Callable[[Array], Array]) -> Sums:
        """Keys that share an array go on sharing one."""
        distinct = {id(total): total for total in self.totals.values()}
        changed = {number: change(total) for number, total in distinct.items()}
        return Sums({key: changed[id(total)] for key, total in self.totals.items()})

    def by_cluster(self) -> Sums:
        return self.map(lambda total: total.sum(axis=-2))

    def cross(self, one: Mapping[str, Value], other: Mapping[str, Value]) -> Array:
        """Σ over units of the product of two combinations of their sums."""
        return np.asarray(
            sum(
                one[a] * other[b] * self.totals[tuple(sorted((a, b), key=NAMES.index))]
                for a, b in product(one, other)
            )
        )

    def squares(self, **combination: Value) -> Array:
        return np.maximum(self.cross(combination, combination), 0)


class RowSums:
    """Each row is a unit."""

    def __init__(self, problem: Problem, cells: Cells, regression: Regression) -> None:
        self.rows: Rows = problem.rows
        self._problem, self._cells, self._regression = problem, cells, regression
        self.treatment = regression.column(TREATMENT, problem, cells)
        self.residual = regression.column(RESIDUAL, problem, cells)

    def over(self, rows: Rows) -> RowSums:
        """The same W̃ and Û, summed with other weights."""
        other = copy(self)
        other.rows = rows
        return other

    def by_cell(self, keys: Sequence[Key], coins: Sequence[Coins] = ()) -> Iterator[Sums]:
        """Once, or for each set of coins with a first axis for how they fell."""
        wanted = {key: self._power(key) for key in keys}
        powers = sorted(set(wanted.values()))
        by_row = self._regression.varies_in_cells or self.rows is not self._problem.rows
        summed = self._row_powers if by_row else self._cell_powers
        for found in summed(powers, coins):
            yield Sums({key: found[power] for key, power in wanted.items()})

    def _power(self, key: Key) -> tuple[int, int, int]:
        a, b = (sum(_POWERS[name][part] for name in key) for part in (0, 1))
        return len(key) * self.rows.weighted, a, b

    def _row_powers(
        self, powers: Sequence[tuple[int, int, int]], coins: Sequence[Coins]
    ) -> Iterator[dict[tuple[int, int, int], Array]]:
        known = {}
        if not coins and self.rows is self._problem.rows:  # the cells' means give these totals
            weight, once = self._cells.weight, int(self.rows.weighted)
            w, u = self._regression.means[TREATMENT:] * weight
            known = {(once, 0, 0): weight, (once, 1, 0): w, (once, 0, 1): u}
            known[0, 0, 0] = self._cells.rows.astype(float)
        powers = [each for each in powers if each not in known]

        def terms(block: Block) -> Iterator[Value]:
            return _monomials(powers, block.weight, self.treatment(block), self.residual(block))

        for found in self.rows.sums([self._problem.cells], terms, coins):
            yield known | dict(zip(powers, self._as_cells(found), strict=True))

    def _cell_powers(
        self, powers: Sequence[tuple[int, int, int]], coins: Sequence[Coins]
    ) -> Iterator[dict[tuple[int, int, int], Array]]:
        """The quick path: W̃ is one number in a cell, so only the outcome's moments are summed."""
        problem = self._problem
        mean = (problem.cells, -self._cells.mean[-1].ravel())
        deviation = Combination([(1.0, problem.outcome)], [mean])
        if len(problem.variables) > 1:
            level = (problem.cells, -self._regression.means[RESIDUAL].ravel())
            deviation = Combination([(1.0, self.residual)], [level])
        moments = sorted({(c, 0, k) for c, _, b in powers for k in range(b + 1)})
        treatment, residual = self._regression.means[TREATMENT:]

        def terms(block: Block) -> Iterator[Value]:
            return _monomials(moments, block.weight, None, deviation(block))

        known = self._cells.moments if len(problem.variables) == 1 else {}
        if coins or not set(moments) <= set(known):
            passes = [
                self._as_cells(each) for each in self.rows.sums([problem.cells], terms, coins)
            ]
            known.update(zip(moments, passes[0].sum(axis=1) if coins else passes[0], strict=True))
        for found in passes if coins else [[known[each] for each in moments]]:
            about = dict(zip(moments, found, strict=True))
            raw = {
                (c, b): sum(comb(b, k) * residual ** (b - k) * about[c, 0, k] for k in range(b + 1))
                for c, _, b in moments
            }
            yield {(c, a, b): treatment**a * raw[c, b] for c, a, b in powers}

    def _as_cells(self, found: Array) -> Array:
        return found.reshape(*found.shape[:-1], *self._cells.weight.shape)


class UnitSums:
    """Units are groups of rows. One pass brings back their sums; the rest is done here."""

    def __init__(self, problem: Problem, units: Units, by_row: RowSums) -> None:
        def terms(block: Block) -> list[Value]:
            w, u = by_row.treatment(block), by_row.residual(block)
            five = [weighted(block, each) for each in (1.0, w, w * w, u, w * u)]
            return [*five, five[-1] * five[-1]]

        found = sums(problem.rows, [units.groups], terms)
        # In this order no unit's coins or draws depend on labels, row order or engine.
        self.order = np.argsort(found[-2], kind="stable")
        self.of_units = dict(zip(NAMES, found[:-1, self.order], strict=True))
        self.cell = units.cell[self.order]
        self.cluster = self.cell % problem.clusters.size
        self.row_scores = np.bincount(self.cluster, found[-1, self.order])
        split = None if units.split is None else units.split[self.order]
        self.rows: Rows = ArrayRows(len(self.cell), split=split)
        self._shape = problem.arms, problem.clusters.size

    def by_cell(self, keys: Sequence[Key], coins: Sequence[Coins] = ()) -> Iterator[Sums]:
        def terms(block: Block) -> Iterator[Value]:
            for key in keys:
                yield np.prod([block.read(self.of_units[name]) for name in key], axis=0)

        cells = Groups(self.cell, self._shape[0] * self._shape[1])
        for found in self.rows.sums([cells], terms, coins):
            by_cell = found.reshape(*found.shape[:-1], *self._shape)
            yield Sums(dict(zip(keys, by_cell, strict=True)))


def _monomials(powers: Sequence[tuple[int, int, int]], *bases: Value) -> Iterator[Value]:
    known: dict[tuple[int, ...], Value] = {}
    return (_monomial(power, bases, known) if any(power) else 1.0 for power in powers)


def _monomial(
    power: tuple[int, ...], bases: Sequence[Value], known: dict[tuple[int, ...], Value]
) -> Value:
    if power not in known:
        last = max(place for place in range(3) if power[place])
        lower = tuple(each - (place == last) for place, each in enumerate(power))
        known[power] = _monomial(lower, bases, known) * bases[last] if any(lower) else bases[last]
    return known[power]
