"""The five sums of each unit, and their totals and cross-products by cell.

With weights ω, W̃ the regressor's residual on everything else and Û the regression's residual, a
unit has: weight = Σ ω, w = Σ ω W̃, ww = Σ ω W̃², u = Σ ω Û and wu = Σ ω W̃ Û, its score.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement, product
from math import comb
from typing import Any

import numpy as np

from ..arrays import Array
from ..cells import Cells
from ..least_squares.regression import Regression
from ..problem import Problem, Units
from ..rows.in_memory import ArrayRows
from ..rows.interface import Block, Coins, Column, Combination, Groups, Rows, Value, weighted
from ..rows.totals import named_sums

# A row's value of each sum is ω W̃ᵃ Ûᵇ, with these (a, b).
_POWERS = {"weight": (0, 0), "w": (1, 0), "ww": (2, 0), "u": (0, 1), "wu": (1, 1)}
NAMES = tuple(_POWERS)
# The powers of ω, W̃ and Û, and the totals of such products by cell.
Power = tuple[int, int, int]
ByPower = dict[Power, Array]

# A product of some of a unit's sums, named in the order of NAMES.
Key = tuple[str, ...]
TOTALS: list[Key] = [(), *((name,) for name in NAMES)]
EVERY_PRODUCT: list[Key] = [*TOTALS, *combinations_with_replacement(NAMES, 2)]
SCORE_PRODUCTS: list[Key] = [*TOTALS, ("u", "u"), ("u", "wu"), ("wu", "wu")]


@dataclass(frozen=True, eq=False)
class OneTreatment:
    """A fit by least squares that has one assigned term, as the paper's estimators need."""

    problem: Problem
    cells: Cells
    regression: Regression

    @property
    def is_papers_setting(self) -> bool:
        return self.problem.is_papers_design

    @property
    def places(self) -> slice:
        """The places of W̃ and each outcome's Û, among the regression's columns."""
        first = self.regression.n_controls
        return slice(first, first + 1 + len(self.problem.outcomes))

    def columns(self) -> list[Combination]:
        """W̃, and each outcome's Û."""
        places = range(self.places.start, self.places.stop)
        return [self.regression.column(each, self.problem, self.cells) for each in places]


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
        keys = {pair: tuple(sorted(pair, key=NAMES.index)) for pair in product(one, other)}
        return np.asarray(sum(one[a] * other[b] * self.totals[key] for (a, b), key in keys.items()))

    def squares(self, **combination: Value) -> Array:
        return np.maximum(self.cross(combination, combination), 0)


class RowSums:
    """Each row is a unit. One pass over the rows serves all outcomes."""

    def __init__(self, fit: OneTreatment, reusable: dict[str, Any]) -> None:
        self.rows, self._fit, self._reusable = fit.problem.rows, fit, reusable
        self._treatment, *self._residuals = fit.columns()

    def by_cell(self, keys: Sequence[Key], coins: Sequence[Coins] = ()) -> Iterator[list[Sums]]:
        """Each outcome's sums: once, or for each set of coins with an axis for how they fell."""
        wanted = {key: self._power(key) for key in keys}
        powers = sorted(set(wanted.values()))
        summed = self._row_powers if self._fit.regression.varies_in_cells else self._cell_powers
        for outcomes in summed(powers, coins):
            yield [Sums({key: each[power] for key, power in wanted.items()}) for each in outcomes]

    def _power(self, key: Key) -> Power:
        a, b = (sum(_POWERS[name][part] for name in key) for part in (0, 1))
        return len(key) if self.rows.weighted else 0, a, b

    def _row_powers(
        self, powers: Sequence[Power], coins: Sequence[Coins]
    ) -> Iterator[list[ByPower]]:
        known: list[ByPower] = [{} for _ in self._residuals]
        if not coins:  # the cells' means give these totals
            weight, once = self._fit.cells.weight, int(self.rows.weighted)
            w, *residuals = self._fit.regression.means[self._fit.places] * weight
            count = {(0, 0, 0): self._fit.cells.rows.astype(float)}
            shared = {(once, 0, 0): weight, (once, 1, 0): w} | count
            known = [shared | {(once, 0, 1): u} for u in residuals]
        powers = [each for each in powers if each not in known[0]]
        for summed in self._summed(powers, self._treatment, self._residuals, coins):
            yield [one | other for one, other in zip(known, summed, strict=True)]

    def _cell_powers(
        self, powers: Sequence[Power], coins: Sequence[Coins]
    ) -> Iterator[list[ByPower]]:
        """The same where W̃ is one number in a cell, so that only the outcomes are summed."""
        problem, cells = self._fit.problem, self._fit.cells
        treatment, *residuals = self._fit.regression.means[self._fit.places]
        is_bare = len(problem.variables) == len(problem.outcomes)
        columns: Sequence[Column] = problem.outcomes if is_bare else self._residuals
        means = list(cells.mean) if is_bare else residuals
        deviations = [
            Combination([(1.0, column)], [(problem.cells, -mean.ravel())])
            for column, mean in zip(columns, means, strict=True)
        ]
        moments = sorted({(c, 0, k) for c, _, b in powers for k in range(b + 1)})
        known = self._reusable.get("moments")
        if known and not coins and set(moments) <= set(known[0]):
            passes = [known]
        else:
            passes = self._summed(moments, None, deviations, coins)
            if is_bare:  # the outcomes' own moments serve every fit
                self._reusable["moments"] = [
                    {key: total.sum(axis=0) if coins else total for key, total in each.items()}
                    for each in passes[0]
                ]

        def about_zero(centred: ByPower, residual: Array) -> ByPower:
            raw = {
                (c, b): sum(
                    comb(b, k) * residual ** (b - k) * centred[c, 0, k] for k in range(b + 1)
                )
                for c, _, b in moments
            }
            return {(c, a, b): treatment**a * raw[c, b] for c, a, b in powers}

        return (list(map(about_zero, each, residuals)) for each in passes)

    def _summed(
        self,
        powers: Sequence[Power],
        w: Column | None,
        us: Sequence[Column],
        coins: Sequence[Coins],
    ) -> list[list[ByPower]]:
        """The totals, by set of coins and outcome. What holds no outcome is summed only once."""
        shared, own = [x for x in powers if not x[2]], [x for x in powers if x[2]]

        def terms(block: Block) -> Iterator[Value]:
            known: dict[tuple[int, ...], Value] = {}
            bases = block.weight, w and w(block)
            yield from _monomials(shared, (*bases, None), known)
            for u in us:
                yield from _monomials(own, (*bases, u(block)), dict(known))

        def by_outcome(summed: Array) -> list[ByPower]:
            totals = iter(summed.reshape(*summed.shape[:-1], *self._fit.cells.weight.shape))
            common = {power: next(totals) for power in shared}
            return [common | {power: next(totals) for power in own} for _ in us]

        return list(map(by_outcome, self.rows.sums([self._fit.problem.cells], terms, coins)))


class UnitSums:
    """Units are groups of rows. One pass brings back their sums; the rest is done here."""

    def __init__(self, fit: OneTreatment, units: Units) -> None:
        problem, (treatment, *residuals) = fit.problem, fit.columns()

        def terms(block: Block) -> Iterator[tuple[str, Value]]:
            w = treatment(block)
            yield from (("rows", 1.0), ("weight", weighted(block)))
            yield from (("w", weighted(block, w)), ("ww", weighted(block, w * w)))
            for u in (residual(block) for residual in residuals):
                yield from (("u", weighted(block, u)), ("wu", weighted(block, w * u)))

        self.totals = named_sums(problem.rows, units.groups, terms)
        self._u, self._wu = self.totals.each("u"), self.totals.each("wu")
        self.rows: Rows = ArrayRows(len(units.cell), split=units.split)
        self._units, self._shape = units, (problem.arms, problem.clusters.size)

    def by_cell(self, keys: Sequence[Key], coins: Sequence[Coins] = ()) -> Iterator[list[Sums]]:
        outcomes = [self._by_cell(number, keys, coins) for number in range(len(self._wu))]
        return map(list, zip(*outcomes, strict=True))

    def order(self, outcome: int) -> Array:
        """An order in which no unit's coins or draws depend on labels, row order or engine."""
        return np.argsort(self._wu[outcome], kind="stable")

    def _by_cell(self, outcome: int, keys: Sequence[Key], coins: Sequence[Coins]) -> Iterator[Sums]:
        units = self._units
        order = self.order(outcome) if coins else slice(None)
        of_units = {name: self.totals[name][order] for name in ("weight", "w", "ww")}
        of_units |= {"u": self._u[outcome, order], "wu": self._wu[outcome, order]}

        def terms(block: Block) -> Iterator[Value]:
            for key in keys:
                yield np.prod([block.read(of_units[name]) for name in key], axis=0)

        rows = ArrayRows(len(units.cell), split=None if units.split is None else units.split[order])
        cells = Groups(units.cell[order], self._shape[0] * self._shape[1])
        for totals in rows.sums([cells], terms, coins):
            by_cell = totals.reshape(*totals.shape[:-1], *self._shape)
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
