"""Fit a regression once. Every variance, at any q and p, then follows without the rows."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .array_rows import ArrayRows
from .arrays import Array
from .bootstrap import CellMoments, KeptRows
from .cr2 import CR2
from .lines import fit_lines, noise_from_cells, noise_from_rows, noise_from_units
from .period_ccv import period_ccv
from .problem import Problem
from .regression import Regression
from .rows import Block, Value, sums, weighted
from .scatter import Cells
from .split_ccv import SplitCCV, passes, sampling_term, split_variances
from .splitfree_ccv import SplitFreeCCV, splitfree_ccv
from .sums import EVERY_PRODUCT, SCORE_PRODUCTS, RowSums, Sums, UnitSums

_EXACT = 1e-22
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
    is_exact: bool  # whether the residuals are nothing but rounding error
    moments: CellMoments
    split: SplitCCV | None  # OLS only
    splitfree: SplitFreeCCV | None
    cr2: CR2 | None = None
    rows: KeptRows | None = None

    @cached_property
    def robust_weight(self) -> float:
        """The weight of the variance by unit in the fixed-effects CCV at q = 1, which is 1 − λ."""
        spread = self.information / self.regression.weight.sum(axis=0)
        return min(float(spread.mean() ** 2 / (spread**2).mean()), 1.0)


def fit_model(
    problem: Problem,
    cells: Cells,
    regression: Regression,
    *,
    splits: int,
    seed: int,
    splitfree: bool,
    kept: float = 1.0,
    keep_rows: bool = False,
    done: Callable[[int], object] = int,
) -> Model:
    """With no `splits` there is no sample split. `done` is told of those that are finished.

    `kept` is the share of the noise that the controls leave in the residuals.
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
    clusters = by_cell.by_cluster()
    lines = fit_lines(by_cell, total / regression.weight.sum(), plain=problem.plain)

    free = None
    if splitfree and problem.units and problem.units.periods:
        free = period_ccv(problem, problem.units, by_row, clusters, total, kept)
    elif splitfree:
        if by_unit:
            noise = noise_from_units(by_unit, lines)
        elif problem.plain:
            noise = noise_from_cells(by_cell, lines)
        else:
            noise = noise_from_rows(problem, by_row, lines)
        free = splitfree_ccv(clusters, lines, noise.over(kept), total)
    unit_scores = clusters.squares(wu=1)
    return Model(
        regression=regression,
        robust_terms=(by_unit.row_scores if by_unit else unit_scores) / total**2,
        unit_terms=unit_scores / total**2,
        cluster_terms=(clusters["wu"] / total) ** 2,
        information=clusters["ww"] / total,
        slopes=np.where(lines.bears, lines.slope, np.nan),
        effective_units=_effective_units(problem, clusters, by_row, by_unit),
        is_exact=_is_exact(clusters, regression),
        moments=CellMoments.of(by_cell, regression),
        split=SplitCCV(np.concatenate(variances), sampling_term(clusters, lines))
        if splits
        else None,
        splitfree=free,
        rows=_kept_rows(problem, cells, regression, by_unit) if keep_rows else None,
    )


def _effective_units(
    problem: Problem, clusters: Sums, by_row: RowSums, by_unit: UnitSums | None
) -> float:
    """If errors are alike, a unit's score has a variance in proportion to its Σ ω² W̃²."""
    if problem.plain:
        return float(clusters.units.sum())
    if not problem.rows.weighted:
        return float(clusters["ww"].sum() ** 2 / clusters.squares(ww=1).sum())

    def terms(block: Block) -> list[Value]:
        lever = block.keep(weighted(block, by_row.treatment(block)))
        square = block.keep(lever * lever)
        return [square, square * square]

    own, squares = sums(
        problem.rows, [problem.units.groups if problem.units else problem.clusters], terms
    )
    return float(own.sum() ** 2 / (own**2 if by_unit else squares).sum())


def _is_exact(clusters: Sums, regression: Regression) -> bool:
    per_unit = clusters["weight"].sum() / clusters.units.sum()
    scores = clusters.squares(wu=1).sum() * regression.weight.sum() / regression.treatment_squares
    residuals = max(clusters.squares(u=1).sum(), scores) / per_unit
    return bool(residuals <= _EXACT * regression.outcome_squares)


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
