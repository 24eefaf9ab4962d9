"""The models of a regression with one assigned term, from the sums that the paper's CCV needs."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..arrays import Array, ratio
from ..least_squares.regression import Regression
from ..least_squares.scatter import Cells
from ..problem import Problem
from ..rows.in_memory import ArrayRows
from ..rows.interface import NEGLIGIBLE
from ..splitfree.formula import SplitFreeCCV, splitfree_ccv, splitfree_terms
from ..splitfree.planes import Columns
from ..splitfree.summing import Plan, plane_ccvs
from ..variance.components import Components, Paper
from .ccv_ols import SplitCCV, passes, sampling_term, split_variances
from .lines import Lines, fit_lines, slopes_from_cells
from .sums import EVERY_PRODUCT, SCORE_PRODUCTS, Key, RowSums, Sums, UnitSums
from .tscb import CellMoments, KeptRows

# So many sets of coins share one reading of the rows.
_COINS_AT_ONCE = 2
_SIZES: list[Key] = [("weight", "weight"), ("w", "w"), ("ww", "ww")]
_FOURTH_POWER: Key = ("w",) * 4


def one_term_components(
    problem: Problem,
    cells: Cells,
    regression: Regression,
    plan: Plan,
    done: Callable[[int], object],
) -> list[Components]:
    """`done` is told of the sample splits that are finished."""
    by_row, total = RowSums(problem, cells, regression), regression.treatment_squares
    every = _Summed(problem, by_row, total, plan, done)
    sized = every
    if plan.is_left is not None:
        left = replace(problem, rows=plan.without_singletons(problem.rows), plain=False)
        sized = _Summed(
            left, by_row.over(left.rows), total, replace(plan, splits=0, splitfree=True)
        )
    ccvs, _ = problem.rows.together(
        lambda: plan.splitfree and sized.splitfree(regression, cells, problem), every.finish_splits
    )
    of_outcomes = []
    for number, (clusters, lines) in enumerate(zip(every.clusters, every.lines, strict=True)):
        by_unit = clusters.squares(wu=1)
        robust = float((every.by_unit.row_scores[number] if every.by_unit else by_unit).sum())
        is_outcome = number < len(problem.outcomes)  # and not the first stage
        split = None
        if plan.splits and is_outcome:
            split = SplitCCV(np.concatenate(every.splits[number]), sampling_term(clusters, lines))
        keeps_rows = plan.keep_rows and is_outcome
        paper = Paper(
            outcome=number,
            robust_weight=sized.robust_weight(),
            moments=CellMoments.of(every.by_cell[number], regression),
            split=split,
            rows=_kept_rows(problem, cells, regression, every.by_unit, number)
            if keeps_rows
            else None,
        )
        per_unit = clusters["weight"].sum() / clusters.units.sum()
        squares = max(clusters.squares(u=1).sum(), robust * regression.weight.sum() / total)
        of_outcomes.append(
            Components(
                regression=regression,
                estimates=regression.estimates[number],
                robust=np.array([[robust / total**2]]),
                unit=np.array([[by_unit.sum() / total**2]]),
                scores=clusters["wu"][:, None] / total,
                unit_shares=ratio(by_unit, by_unit.sum())[:, None],
                information=clusters["ww"][:, None] / total,
                slopes=np.where(lines.has_slopes, lines.slope, np.nan)[:, None],
                effective_units=np.array([sized.effective_units()]),
                is_exact=bool(squares / per_unit <= regression.rounding[number]),
                classical=np.array([[squares / per_unit / cells.rows.sum() / total]]),
                splitfree=ccvs[number].combined(regression.effects) if ccvs else None,
                paper=paper,
            )
        )
    return of_outcomes


class _Summed:
    """Making one reads the rows. Lists are by outcome."""

    def __init__(
        self,
        problem: Problem,
        by_row: RowSums,
        total: float,
        plan: Plan,
        done: Callable[[int], object] = int,
    ) -> None:
        self._problem, self._total, self._plan = problem, total, plan
        self.by_unit = UnitSums(problem, problem.units, by_row) if problem.units else None
        source = self.by_unit or by_row
        keys = SCORE_PRODUCTS + _SIZES * plan.splitfree
        if plan.splits or plan.splitfree and problem.plain and not plan.whole_clusters:
            keys = EVERY_PRODUCT
        keys = keys + [_FOURTH_POWER] * (problem.rows.weighted and not problem.units)
        self.splits: list[list[Array]] = [[] for _ in by_row.residuals]
        self._passes = self._split(source, keys, done)
        if plan.splits:
            self.by_cell = [each.map(lambda x: x.sum(axis=0)) for each in next(self._passes)]
        else:
            (self.by_cell,) = source.by_cell(keys)

    def finish_splits(self) -> None:
        for _ in self._passes:
            pass

    def _split(
        self, source: RowSums | UnitSums, keys: list[Key], done: Callable[[int], object]
    ) -> Iterator[list[Sums]]:
        """Each set of coins adds to `splits`, and gives its sums by how the coins fell."""
        problem, plan = self._problem, self._plan
        sets = (
            passes(plan.splits, plan.seed, source.rows, problem.cells.size) if plan.splits else []
        )
        step = _COINS_AT_ONCE if problem.cells.size <= source.rows.affordable_bins else 1
        for coins in (sets[start : start + step] for start in range(0, len(sets), step)):
            for by_coins in source.by_cell(keys, coins):
                for found, each in zip(
                    self.splits, by_coins[: len(problem.outcomes)], strict=False
                ):
                    found.append(split_variances(each, self._total, plain=problem.plain))
                yield by_coins
            done(sum(each.bits for each in coins))

    @cached_property
    def clusters(self) -> list[Sums]:
        return [each.by_cluster() for each in self.by_cell]

    @cached_property
    def lines(self) -> list[Lines]:
        mean_square = self._total / self.clusters[0]["weight"].sum()
        return [fit_lines(each, mean_square, plain=self._problem.plain) for each in self.by_cell]

    def splitfree(
        self, regression: Regression, cells: Cells, fitted: Problem
    ) -> list[SplitFreeCCV]:
        """`fitted` is the problem that the regression and the cells come from."""
        problem, plan, (first, *_) = self._problem, self._plan, self.clusters
        weight = first["weight"]
        kappa = first.squares(weight=1) / weight.sum() ** 2
        if plan.whole_clusters:
            return [SplitFreeCCV.all_whole(len(weight), 1)] * len(self.clusters)
        if problem.plain:
            usual = (weight / weight.sum())[:, None, None]
            pairs = zip(self.by_cell, self.lines, strict=True)
            slopes = (slopes_from_cells(each, lines, self._total) for each, lines in pairs)
            return [
                splitfree_ccv(splitfree_terms(x, usual, kappa, plan.noise_left)) for x in slopes
            ]
        u, wu = (np.array([each[name] for each in self.clusters]) for name in ("u", "wu"))
        of_clusters, of_units = self._products(weight, first["w"], first["ww"], u, wu), None
        if units := self.by_unit:
            of_units = self._products(units.weight, units.w, units.ww, units.u, units.wu)
        columns = Columns((), regression.basis_and_residuals(fitted, cells), 1)
        return plane_ccvs(problem, regression, columns, of_clusters, of_units, kappa, plan)[0]

    def robust_weight(self) -> float:
        weight = self.clusters[0]["weight"]
        spread = (self.clusters[0]["ww"] / weight)[weight > 1e10 * NEGLIGIBLE * weight.max()]
        return min(float(spread.mean() ** 2 / (spread**2).mean()), 1.0)

    def effective_units(self) -> float:
        """If errors are alike, a unit's score has a variance in proportion to its Σ ω² W̃²."""
        clusters = self.clusters[0]
        if self._problem.plain:
            return float(clusters.units.sum())
        if self.by_unit:
            return float(self.by_unit.noise.sum() ** 2 / (self.by_unit.noise**2).sum())
        if self._problem.rows.weighted:
            return float(clusters.squares(w=1).sum() ** 2 / clusters.totals[_FOURTH_POWER].sum())
        return float(clusters["ww"].sum() ** 2 / clusters.squares(ww=1).sum())

    def _products(self, weight: Array, w: Array, ww: Array, u: Array, wu: Array) -> Array:
        """Σ ω P [P, Û]' for P = (1, W̃ / √D)."""
        root = self._total**0.5
        rows = [weight, w / root, *u], [w / root, ww / self._total, *(wu / root)]
        return np.ascontiguousarray(np.moveaxis(np.array(rows), 2, 0))


def _kept_rows(
    problem: Problem, cells: Cells, regression: Regression, by_unit: UnitSums | None, outcome: int
) -> KeptRows:
    rows, regression = problem.rows, regression.of_outcome(outcome)
    assert isinstance(rows, ArrayRows)
    key, unit_rows = rows.arranged(problem.cells.codes), None
    if problem.units and by_unit:
        order = by_unit.orders[outcome]
        place = np.argsort(order[np.argsort(problem.units.cell[order], kind="stable")])
        key = place[rows.arranged(problem.units.groups.codes)]
        unit_rows = np.bincount(key)
    order = np.argsort(key, kind="stable")
    columns = [regression.column(each, problem, cells) for each in range(len(regression.means))]
    values = rows.values(lambda block: (column(block) for column in columns))
    weight = None if rows.weights is None else rows.arranged(rows.weights)[order]
    return KeptRows(values.take(order, axis=1), weight, unit_rows)
