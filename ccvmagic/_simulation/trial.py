"""One simulated sample, put through the same analysis as the magic's."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from .._analysis.advice import advise
from .._analysis.analysis import analyse
from .._analysis.view import METHODS, View
from .._core.array_rows import ArrayRows
from .._core.cells import Array, generator
from .._frames.sample import Description, Sample
from .._spec.formula import Formula
from .._spec.options import Options
from .population import Population
from .scheme import Scheme

ESTIMATORS = ("ols", "fe")
# "advised" is whichever method and convention the advice names for that sample. "ccv_g_fold" is
# the OLS CCV with its 1 − p term added once for each cluster, as some other software has it.
ROWS = (*METHODS, "advised", "ccv_g_fold")
FIELDS = ("rows", "estimate", "std_error", "reach")  # reach is half the interval

_FORMULA = Formula("y", "w")


def trial(
    population: Population,
    scheme: Scheme,
    options: Options,
    conventions: Sequence[str],
    number: int,
) -> Array:
    """(conventions, ESTIMATORS, ROWS, FIELDS), NaN where undefined."""
    random = generator(options.seed, number)
    outcome, treated, counts = population._draw(scheme, random)
    counts = counts[counts > 0]
    record = np.full((len(conventions), len(ESTIMATORS), len(ROWS), len(FIELDS)), np.nan)
    if len(counts) < 2 or treated.all() or not treated.any():
        return record

    codes = np.arange(len(counts), dtype=np.min_scalar_type(len(counts))).repeat(counts)
    about = Description("cluster", pd.RangeIndex(len(counts)), ("1", "0"), (), None, ())
    sample = Sample(ArrayRows([outcome], treated, codes, len(counts)), about)
    analysis = analyse(sample, _FORMULA, replace(options, seed=int(random.integers(2**63))), {})
    # As in the paper, the estimators get the share of clusters that was drawn, not the chance.
    q = len(counts) / population.n_clusters
    for index, ssc in enumerate(conventions):
        for fixed_effects in (False, True)[: 1 + (analysis.models.fixed_effects is not None)]:
            view = View(analysis, fixed_effects, q, True, scheme.p, ssc, options.level)
            rows = record[index, int(fixed_effects)]
            rows[:, :2] = len(outcome), view.estimate
            rows[:, 2:] = _errors(view)
    return record


def _errors(view: View) -> list[tuple[float, float]]:
    def pair(view: View, method: str) -> tuple[float, float]:
        if method not in view.methods:
            return np.nan, np.nan
        error = view.std_error(method)
        return error, error * view.critical_value(method)

    advice = advise(view)
    advised = pair(replace(view, ssc="cr2") if advice.needs_cr2 else view, advice.method)
    g_fold = np.nan
    if (split := view.model.split) is not None:
        extra = view.q * (view.analysis.design.clusters - 1) * (1 - view.p) * split.sampling
        g_fold = np.sqrt(total) if (total := view.variance("ccv") + extra) >= 0 else np.nan
    return [
        *(pair(view, method) for method in METHODS),
        advised,
        (g_fold, g_fold * view.critical_value("ccv")),
    ]
