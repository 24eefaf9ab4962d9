"""Fit OLS and fixed effects once. Every variance, at any q and p, then follows without the rows."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .cells import Array, Coins, Power, Rows
from .cr2 import CR2, cr2
from .regression import RESIDUAL, TREATMENT, Regression, regress
from .residuals import LINE_POWERS, PLAIN_POWERS, SANDWICH_POWERS, Residuals
from .split_ccv import SplitCCV, passes, sampling_term, split_variances
from .splitfree_ccv import SplitFreeCCV, splitfree_ccv

# CR2 with controls needs cross-products by cluster. Below these sizes they are cheap enough to
# compute unasked, so that the panel can offer it.
_CHEAP_PRODUCTS = 3e8
_CHEAP_STORAGE = 1e7
_EXACT = 1e-22


@dataclass(frozen=True)
class Model:
    regression: Regression
    residuals: Residuals
    robust_terms: Array  # each cluster's Σ (W̃ Û)² / D²
    cluster_terms: Array  # each cluster's (Σ W̃ Û)² / D²
    information: Array  # each cluster's share of D = Σ W̃²
    cr2: CR2 | None
    split: SplitCCV | None  # OLS only
    splitfree: SplitFreeCCV | None  # OLS only

    @cached_property
    def is_exact(self) -> bool:
        """Whether the residuals are nothing but rounding error."""
        return bool(self.residuals.cell_sum(0, 2).sum() <= _EXACT * self.regression.outcome_squares)

    @cached_property
    def robust_weight(self) -> float:
        """The robust variance's weight in the fixed-effects CCV at q = 1, which is 1 − λ."""
        spread = self.information / self.regression.count.sum(axis=0)
        return min(float(spread.mean() ** 2 / (spread**2).mean()), 1.0)


@dataclass(frozen=True)
class Models:
    """Either is None when the treatment does not vary once its other terms are held fixed."""

    ols: Model | None
    fixed_effects: Model | None


def fit_models(
    rows: Rows,
    *,
    splits: int,
    seed: int,
    need_cr2: bool = False,
    track: Callable[[Sequence[Coins]], Iterable[Coins]] = iter,
) -> Models:
    """`track` wraps the passes for the sample splits, to show progress."""
    cells = rows.cells
    size, n_clusters = len(cells.mean), cells.count.shape[1]
    by_cluster = need_cr2 or (
        cells.count.sum() * size**2 <= _CHEAP_PRODUCTS and n_clusters * size**2 <= _CHEAP_STORAGE
    )
    # Without controls no regressor deviates within a cell, so the cross-products play no part.
    scatter = rows.scatter(by_cluster=by_cluster) if size > 1 else np.zeros((1, 1, 1))
    cluster_scatter = scatter if by_cluster or size == 1 else None

    ols = fixed = None
    deviations: dict[Power, Array] = {}
    if regression := regress(cells, scatter.sum(axis=0), fixed_effects=False):
        plan = [Coins(1, seed, 0)] if rows.has_split else passes(splits, seed, rows)
        residuals, split = _split_sample(rows, regression, track(plan))
        ols = _model(regression, residuals, cluster_scatter, split)
        deviations = dict(residuals.deviations)
    if regression := regress(cells, scatter.sum(axis=0), fixed_effects=True):
        if size > 1 or not deviations:
            powers = SANDWICH_POWERS if size > 1 else PLAIN_POWERS
            sums = rows.power_sums(regression.loadings[TREATMENT:], powers, None)
            deviations = dict(zip(powers, sums[:, 0], strict=True))
        fixed = _model(regression, _residuals(regression, deviations), cluster_scatter, None)
    return Models(ols, fixed)


def _residuals(regression: Regression, deviations: dict[Power, Array]) -> Residuals:
    return Residuals(regression.means[TREATMENT], regression.means[RESIDUAL], deviations)


def _split_sample(
    rows: Rows, regression: Regression, plan: Iterable[Coins]
) -> tuple[Residuals, SplitCCV]:
    powers = LINE_POWERS if len(rows.cells.mean) > 1 else PLAIN_POWERS
    totals: dict[Power, Array] = {}
    variances = []
    for coins in plan:
        sums = rows.power_sums(regression.loadings[TREATMENT:], powers, coins)
        totals = totals or dict(zip(powers, sums.sum(axis=1), strict=True))
        whole = _residuals(regression, totals)
        variances.append(split_variances(whole, powers, sums, regression.treatment_squares))
    return whole, SplitCCV(np.concatenate(variances), sampling_term(whole))


def _model(
    regression: Regression, residuals: Residuals, scatter: Array | None, split: SplitCCV | None
) -> Model:
    scale = regression.treatment_squares
    return Model(
        regression=regression,
        residuals=residuals,
        robust_terms=np.maximum(residuals.cluster_sum(2, 2), 0) / scale**2,
        cluster_terms=(residuals.cluster_sum(1, 1) / scale) ** 2,
        information=residuals.cluster_sum(2, 0) / scale,
        cr2=None if scatter is None else cr2(regression, scatter),
        split=split,
        splitfree=None if regression.fixed_effects else splitfree_ccv(residuals, scale),
    )
