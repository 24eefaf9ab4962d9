"""Read the rows for the paper's estimators, and keep what they need at any q and p."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..arrays import Array
from ..layout import Layout
from ..least_squares.regression import Regression
from ..rows.in_memory import ArrayRows
from ..rows.interface import NEGLIGIBLE
from .ccv_ols import SampleSplits, first_terms, sampling_term, sets_of_coins
from .lines import Lines, fit_lines
from .sums import EVERY_PRODUCT, SCORE_PRODUCTS, TOTALS, OneTreatment, RowSums, Sums, UnitSums
from .tscb import CellMoments, KeptRows, tscb

# So many sets of coins share one reading of the rows.
_COINS_AT_ONCE = 2


@dataclass(frozen=True)
class Plan:
    """What is wanted of the paper's estimators."""

    splits: int = 0  # of the sample
    seed: int = 0
    resample: str = ""  # TSCB's "moments" or "rows"; empty if there is no bootstrap
    on_splits: Callable[[int], object] = int  # is told how many more are finished


@dataclass(frozen=True)
class Paper:
    """What the paper's CCV and TSCB keep of one outcome."""

    regression: Regression
    outcome: int  # which of the regression's
    within_variance: Array  # of the treatment, in each cluster
    splits: SampleSplits | None  # for the CCV without fixed effects
    moments: CellMoments | None  # for TSCB
    rows: KeptRows | None
    multiples: Array  # each effect, as a multiple of the treatment's coefficient

    def draws(self, *, q: float, reps: int, seed: int) -> Iterator[Array]:
        """TSCB's draws of the one effect, a batch at a time."""
        assert self.moments is not None
        regression = self.regression.of_outcome(self.outcome)
        for batch in tscb(regression, self.moments, q=q, reps=reps, seed=seed, rows=self.rows):
            yield batch * self.multiples[0]


@dataclass(frozen=True)
class PaperSums:
    cells: Sums
    lines: Lines
    kept: Paper

    @property
    def slopes(self) -> Array:
        return np.where(self.lines.has_slopes, self.lines.slope, np.nan)[:, None]


def paper_sums(
    fit: OneTreatment, layout: Layout, plan: Plan, reusable: dict[str, Any]
) -> list[PaperSums]:
    """The sums of each outcome, by cell."""
    regression, units = fit.regression, fit.problem.units
    source = UnitSums(fit, units) if units else RowSums(fit, reusable)
    if plan.splits:
        by_cell, terms = _by_splits(fit, source, plan)
    else:
        needs_squares = plan.resample or fit.is_papers_setting
        (by_cell,) = source.by_cell(SCORE_PRODUCTS if needs_squares else TOTALS)
    is_counted = layout.weight > 1e10 * NEGLIGIBLE * layout.weight.max()
    within_variance = (by_cell[0]["ww"].sum(axis=0) / layout.weight)[is_counted]
    mean_square, of_outcomes = regression.treatment_squares / regression.weight.sum(), []
    for outcome, cells in enumerate(by_cell):
        lines = fit_lines(cells, mean_square, is_papers_setting=fit.is_papers_setting)
        splits = None
        if plan.splits:
            splits = SampleSplits(terms[outcome], sampling_term(cells.by_cluster(), lines))
        moments = CellMoments.of(cells, regression) if plan.resample else None
        rows = _kept_rows(fit, source, outcome) if plan.resample == "rows" else None
        kept = Paper(regression, outcome, within_variance, splits, moments, rows, np.ones(1))
        of_outcomes.append(PaperSums(cells, lines, kept))
    return of_outcomes


def _by_splits(
    fit: OneTreatment, source: RowSums | UnitSums, plan: Plan
) -> tuple[list[Sums], list[Array]]:
    """Each outcome's sums by cell, and its first term of V(1) on each split."""
    cells, total = fit.problem.cells.size, fit.regression.treatment_squares
    sets = sets_of_coins(plan.splits, plan.seed, source.rows, cells)
    step = _COINS_AT_ONCE if cells <= source.rows.affordable_bins else 1
    terms_of = partial(first_terms, total=total, is_papers_setting=fit.is_papers_setting)
    by_cell: list[Sums] = []
    terms = []
    for coins in (sets[start : start + step] for start in range(0, len(sets), step)):
        for by_coins in source.by_cell(EVERY_PRODUCT, coins):
            by_cell = by_cell or [each.map(lambda x: x.sum(axis=0)) for each in by_coins]
            terms.append([terms_of(each) for each in by_coins])
        plan.on_splits(sum(each.bits for each in coins))
    return by_cell, [np.concatenate(each) for each in zip(*terms, strict=True)]


def _kept_rows(fit: OneTreatment, source: RowSums | UnitSums, outcome: int) -> KeptRows:
    problem, regression = fit.problem, fit.regression.of_outcome(outcome)
    rows, units = problem.rows, problem.units
    assert isinstance(rows, ArrayRows)
    key, unit_rows = rows.arranged(problem.cells.codes), None
    if units and isinstance(source, UnitSums):
        order = source.order(outcome)
        order = order[np.argsort(units.cell[order], kind="stable")]
        key = np.argsort(order)[rows.arranged(units.groups.codes)]
        unit_rows = source.totals["rows"][order].astype(np.intp)
    order = np.argsort(key, kind="stable")
    columns = [regression.column(x, problem, fit.cells) for x in range(len(regression.means))]
    values = rows.values(lambda block: (column(block) for column in columns))
    weight = None if rows.weights is None else rows.arranged(rows.weights)[order]
    return KeptRows(values.take(order, axis=1), weight, unit_rows)
