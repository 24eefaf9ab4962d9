"""Fit a regression once. Every variance, at any q and p, then follows without the rows."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..bootstrap.draws import CellMoments, KeptRows
from ..fit.problem import Problem
from ..fit.regression import Regression
from ..fit.scatter import Cells
from ..rows.in_memory import ArrayRows
from ..rows.interface import NEGLIGIBLE, Block, Column, Value, sums, weighted
from .cr2 import CR2
from .lines import Lines, fit_lines, noise_from_cells, noise_from_rows, noise_from_units
from .period_ccv import period_ccv
from .split_ccv import SplitCCV, passes, sampling_term, split_variances
from .splitfree_ccv import SplitFreeCCV, splitfree_ccv
from .sums import EVERY_PRODUCT, SCORE_PRODUCTS, RowSums, Sums, UnitSums

# So many sets of coins share one reading of the rows.
_COINS_AT_ONCE = 2


@dataclass(frozen=True)
class Model:
    regression: Regression
    robust_terms: Array  # each cluster's Σ (ω W̃ Û)² / D², over its rows
    unit_terms: Array  # the same over its units
    cluster_terms: Array  # each cluster's (Σ ω W̃ Û)² / D²
    information: Array  # each cluster's share of D = Σ ω W̃²
    slopes: Array  # each cluster's effect less the estimate; NaN where it bears no line
    effective_units: float  # as many equal units would share the noise; in the paper's setting, all
    robust_weight: float  # of the variance by unit in the fixed-effects CCV at q = 1: 1 − λ
    is_exact: bool  # whether the residuals are nothing but rounding error
    moments: CellMoments
    split: SplitCCV | None  # OLS only
    splitfree: SplitFreeCCV | None
    cr2: CR2 | None = None
    rows: KeptRows | None = None


def fit_model(
    problem: Problem,
    cells: Cells,
    regression: Regression,
    *,
    splits: int,
    seed: int,
    splitfree: bool,
    kept: float = 1.0,
    is_left: Column | None = None,
    keep_rows: bool = False,
    done: Callable[[int], object] = int,
) -> Model:
    """With no `splits` there is no sample split. `done` is told of those that are finished.

    `kept` is the share of the noise that the controls leave in the residuals. `is_left` is 0 for a
    singleton, which then counts in no cluster's size.
    """
    by_row = RowSums(problem, cells, regression)
    by_unit = UnitSums(problem, problem.units, by_row) if problem.units else None
    source, total = by_unit or by_row, regression.treatment_squares
    variances = []
    if splits:
        plan = passes(splits, seed, source.rows, problem.cells.size)
        step = _COINS_AT_ONCE if problem.cells.size <= source.rows.affordable_bins else 1
        for coins in (plan[start : start + step] for start in range(0, len(plan), step)):
            for by_coins in source.by_cell(EVERY_PRODUCT, coins):
                variances.append(split_variances(by_coins, total, plain=problem.plain))
            done(sum(each.bits for each in coins))
        by_cell = by_coins.map(lambda each: each.sum(axis=0))
    else:
        (by_cell,) = source.by_cell(EVERY_PRODUCT if splitfree else SCORE_PRODUCTS)
    every = _Scores(problem, by_row, by_unit, by_cell, total)
    sized = every if is_left is None else every.without_singletons(is_left)
    clusters, lines = every.clusters, every.lines
    unit_scores = clusters.squares(wu=1)
    row_scores = by_unit.row_scores if by_unit else unit_scores
    return Model(
        regression=regression,
        robust_terms=row_scores / total**2,
        unit_terms=unit_scores / total**2,
        cluster_terms=(clusters["wu"] / total) ** 2,
        information=clusters["ww"] / total,
        slopes=np.where(lines.bears, lines.slope, np.nan),
        effective_units=sized.effective_units(),
        robust_weight=sized.robust_weight(),
        is_exact=_is_exact(clusters, row_scores, regression),
        moments=CellMoments.of(by_cell, regression),
        split=SplitCCV(np.concatenate(variances), sampling_term(clusters, lines))
        if splits
        else None,
        splitfree=sized.splitfree(kept) if splitfree else None,
        rows=_kept_rows(problem, cells, regression, by_unit) if keep_rows else None,
    )


@dataclass(frozen=True)
class _Scores:
    problem: Problem
    by_row: RowSums
    by_unit: UnitSums | None
    by_cell: Sums
    total: float  # D

    @cached_property
    def clusters(self) -> Sums:
        return self.by_cell.by_cluster()

    @cached_property
    def lines(self) -> Lines:
        mean_square = self.total / self.clusters["weight"].sum()
        return fit_lines(self.by_cell, mean_square, plain=self.problem.plain)

    def without_singletons(self, is_left: Column) -> _Scores:
        rows = self.problem.rows.reweighted(lambda block: is_left(block) + NEGLIGIBLE)
        problem, by_row = replace(self.problem, rows=rows, plain=False), self.by_row.over(rows)
        by_unit = UnitSums(problem, problem.units, by_row) if problem.units else None
        (by_cell,) = (by_unit or by_row).by_cell(EVERY_PRODUCT)
        return _Scores(problem, by_row, by_unit, by_cell, self.total)

    def splitfree(self, kept: float) -> SplitFreeCCV:
        problem, by_row = self.problem, self.by_row
        if problem.units and problem.units.periods:
            return period_ccv(problem, problem.units, by_row, self.clusters, self.total, kept)
        if self.by_unit:
            noise = noise_from_units(self.by_unit, self.lines)
        elif problem.plain:
            noise = noise_from_cells(self.by_cell, self.lines)
        else:
            noise = noise_from_rows(problem, by_row, self.lines)
        return splitfree_ccv(self.clusters, self.lines, noise.over(kept), self.total)

    def robust_weight(self) -> float:
        weight = self.clusters["weight"]
        spread = (self.clusters["ww"] / weight)[weight > 1e10 * NEGLIGIBLE * weight.max()]
        return min(float(spread.mean() ** 2 / (spread**2).mean()), 1.0)

    def effective_units(self) -> float:
        """If errors are alike, a unit's score has a variance in proportion to its Σ ω² W̃²."""
        problem, clusters = self.problem, self.clusters
        if problem.plain:
            return float(clusters.units.sum())
        if not problem.rows.weighted:
            return float(clusters["ww"].sum() ** 2 / clusters.squares(ww=1).sum())

        def terms(block: Block) -> list[Value]:
            lever = block.keep(weighted(block, self.by_row.treatment(block)))
            square = block.keep(lever * lever)
            return [square, square * square]

        groups = problem.units.groups if problem.units else problem.clusters
        own, squares = sums(problem.rows, [groups], terms)
        return float(own.sum() ** 2 / (own**2 if problem.units else squares).sum())


def _is_exact(clusters: Sums, row_scores: Array, regression: Regression) -> bool:
    per_unit = clusters["weight"].sum() / clusters.units.sum()
    scores = row_scores.sum() * regression.weight.sum() / regression.treatment_squares
    residuals = max(clusters.squares(u=1).sum(), scores) / per_unit
    return bool(residuals <= regression.rounding)


def _kept_rows(
    problem: Problem, cells: Cells, regression: Regression, by_unit: UnitSums | None
) -> KeptRows:
    rows = problem.rows
    assert isinstance(rows, ArrayRows)
    key, unit_rows = rows.arranged(problem.cells.codes), None
    if problem.units and by_unit:
        place = np.argsort(by_unit.order[np.argsort(by_unit.cell, kind="stable")])
        key = place[rows.arranged(problem.units.groups.codes)]
        unit_rows = np.bincount(key)
    order = np.argsort(key, kind="stable")
    columns = [regression.column(each, problem, cells) for each in range(len(regression.means))]
    values = rows.values(lambda block: (column(block) for column in columns))
    weight = None if rows.weights is None else rows.arranged(rows.weights)[order]
    return KeptRows(values.take(order, axis=1), weight, unit_rows)
