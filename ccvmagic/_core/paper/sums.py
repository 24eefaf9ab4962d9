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
from ..least_squares.regression import Regression
from ..least_squares.scatter import Cells
from ..problem import Problem, Units
from ..rows.in_memory import ArrayRows
from ..rows.interface import Block, Coins, Column, Combination, Groups, Rows, Value, sums, weighted

# A row's value of each sum is ω W̃ᵃ Ûᵇ, with these (a, b).
_POWERS = {"weight": (0, 0), "w": (1, 0), "ww": (2, 0), "u": (0, 1), "wu": (1, 1)}
NAMES = tuple(_POWERS)
# The powers of ω, W̃ and Û, and the totals of such products by cell.
Power = tuple[int, int, int]
Totals = dict[Power, Array]

# A product of some of a unit's sums, named in the order of NAMES.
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
    """Each row is a unit. One pass over the rows serves all outcomes."""

    def __init__(self, problem: Problem, cells: Cells, regression: Regression) -> None:
        self.rows: Rows = problem.rows
        self._problem, self._cells, self._regression = problem, cells, regression
        self.treatment = regression.column(regression.n_controls, problem, cells)
        self.residuals = [regression.column(x, problem, cells) for x in regression.residuals]

    def over(self, rows: Rows) -> RowSums:
        """The same W̃ and Û, summed with other weights."""
        other = copy(self)
        other.rows = rows
        return other

    def by_cell(self, keys: Sequence[Key], coins: Sequence[Coins] = ()) -> Iterator[list[Sums]]:
        """For each outcome: once, or for each set of coins with a first axis for how they fell."""
        wanted = {key: self._power(key) for key in keys}
        powers = sorted(set(wanted.values()))
        by_row = self._regression.varies_in_cells or self.rows is not self._problem.rows
        summed = self._row_powers if by_row else self._cell_powers
        for found in summed(powers, coins):
            yield [Sums({key: each[power] for key, power in wanted.items()}) for each in found]

    def _power(self, key: Key) -> Power:
        a, b = (sum(_POWERS[name][part] for name in key) for part in (0, 1))
        return len(key) * self.rows.weighted, a, b

    def _row_powers(
        self, powers: Sequence[Power], coins: Sequence[Coins]
    ) -> Iterator[list[Totals]]:
        known: list[Totals] = [{} for _ in self.residuals]
        if not coins and self.rows is self._problem.rows:  # the cells' means give these totals
            weight, once = self._cells.weight, int(self.rows.weighted)
            w, *residuals = self._regression.means[self._regression.n_controls :] * weight
            count = {(0, 0, 0): self._cells.rows.astype(float)}
            known = [
                {(once, 0, 0): weight, (once, 1, 0): w, (once, 0, 1): u} | count for u in residuals
            ]
        powers = [each for each in powers if each not in known[0]]
        for found in self._summed(powers, self.treatment, self.residuals, coins):
            yield [one | other for one, other in zip(known, found, strict=True)]

    def _cell_powers(
        self, powers: Sequence[Power], coins: Sequence[Coins]
    ) -> Iterator[list[Totals]]:
        """The quick path: W̃ is one number in a cell, so only the outcomes' moments are summed."""
        problem, cells = self._problem, self._cells
        treatment, *residuals = self._regression.means[self._regression.n_controls :]
        is_bare = len(problem.variables) == len(problem.outcomes)
        columns: Sequence[Column] = problem.outcomes if is_bare else self.residuals
        means = list(cells.mean) if is_bare else residuals
        deviations = [
            Combination([(1.0, column)], [(problem.cells, -mean.ravel())])
            for column, mean in zip(columns, means, strict=True)
        ]
        moments = sorted({(c, 0, k) for c, _, b in powers for k in range(b + 1)})
        if not coins and is_bare and cells.moments and set(moments) <= set(cells.moments[0]):
            passes = [cells.moments]
        else:
            passes = self._summed(moments, None, deviations, coins)
            if is_bare:
                cells.moments[:] = [
                    {key: total.sum(axis=0) if coins else total for key, total in each.items()}
                    for each in passes[0]
                ]

        def about_zero(centred: Totals, residual: Array) -> Totals:
            raw = {
                (c, b): sum(
                    comb(b, k) * residual ** (b - k) * centred[c, 0, k] for k in range(b + 1)
                )
                for c, _, b in moments
            }
            return {(c, a, b): treatment**a * raw[c, b] for c, a, b in powers}

        return (list(map(about_zero, found, residuals)) for found in passes)

    def _summed(
        self,
        powers: Sequence[Power],
        w: Column | None,
        us: Sequence[Column],
        coins: Sequence[Coins],
    ) -> list[list[Totals]]:
        """By set of coins and outcome. What does not hold the outcome is summed only once."""
        shared, own = ([each for each in powers if bool(each[2]) == flag] for flag in (False, True))

        def terms(block: Block) -> Iterator[Value]:
            known: dict[tuple[int, ...], Value] = {}
            bases = block.weight, w and w(block)
            yield from _monomials(shared, (*bases, None), known)
            for u in us:
                yield from _monomials(own, (*bases, u(block)), dict(known))

        def by_outcome(found: Array) -> list[Totals]:
            totals = iter(found.reshape(*found.shape[:-1], *self._cells.weight.shape))
            common = {power: next(totals) for power in shared}
            return [common | {power: next(totals) for power in own} for _ in us]

        return list(map(by_outcome, self.rows.sums([self._problem.cells], terms, coins)))


class UnitSums:
    """Units are groups of rows. One pass brings back their sums; the rest is done here."""

    def __init__(self, problem: Problem, units: Units, by_row: RowSums) -> None:
        def terms(block: Block) -> Iterator[Value]:
            w = by_row.treatment(block)
            yield from (weighted(block, each) for each in (1.0, w, w * w))
            yield from [weighted(block, w * w, 2)] * problem.rows.weighted
            for u in (residual(block) for residual in by_row.residuals):
                score = weighted(block, w * u)
                yield from (weighted(block, u), score, score * score)

        found, shared = sums(problem.rows, [units.groups], terms), 3 + problem.rows.weighted
        self.weight, self.w, self.ww = found[:3]
        self.noise = found[shared - 1]  # Σ ω² W̃²
        # Each is (outcomes, units). The last is the sum of the squares of a unit's rows' scores.
        self.u, self.wu, self.row_scores = (found[shared + each :: 3] for each in range(3))
        # In such an order no unit's coins or draws depend on labels, row order or engine.
        self.orders = np.argsort(self.wu, kind="stable")
        self.rows: Rows = ArrayRows(len(units.cell), split=units.split)
        self._units, self._shape = units, (problem.arms, problem.clusters.size)

    def by_cell(self, keys: Sequence[Key], coins: Sequence[Coins] = ()) -> Iterator[list[Sums]]:
        outcomes = [self._by_cell(number, keys, coins) for number in range(len(self.u))]
        return map(list, zip(*outcomes, strict=True))

    def _by_cell(self, outcome: int, keys: Sequence[Key], coins: Sequence[Coins]) -> Iterator[Sums]:
        order, units = self.orders[outcome], self._units
        five = self.weight, self.w, self.ww, self.u[outcome], self.wu[outcome]
        of_units = {name: each[order] for name, each in zip(NAMES, five, strict=True)}

        def terms(block: Block) -> Iterator[Value]:
            for key in keys:
                yield np.prod([block.read(of_units[name]) for name in key], axis=0)

        rows = ArrayRows(len(order), split=None if units.split is None else units.split[order])
        cells = Groups(units.cell[order], self._shape[0] * self._shape[1])
        for found in rows.sums([cells], terms, coins):
            by_cell = found.reshape(*found.shape[:-1], *self._shape)
            yield Sums(dict(zip(keys, by_cell, strict=True)))


def _monomials(
    powers: Sequence[Power], bases: Sequence[Value], known: dict[tuple[int, ...], Value]
) -> Iterator[Value]:
    return (_monomial(power, bases, known) if any(power) else 1.0 for power in powers)


def _monomial(
    power: tuple[int, ...], bases: Sequence[Value], known: dict[tuple[int, ...], Value]
) -> Value:
    if power not in known:
        last = max(place for place in range(3) if power[place])
        lower = tuple(each - (place == last) for place, each in enumerate(power))
        known[power] = _monomial(lower, bases, known) * bases[last] if any(lower) else bases[last]
    return known[power]
