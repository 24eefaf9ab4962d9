"""One simulated sample, put through the same analysis as the magic's."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from .._analysis.advice.choosing import advise
from .._analysis.fitting.analysing import analyse
from .._analysis.view import View
from .._core.arrays import Array, generator
from .._core.problem import Problem
from .._core.rows.in_memory import ArrayRows
from .._core.rows.interface import Groups, Stored
from .._frames.description import Description
from .._frames.sample import Sample
from .._spec.formula import Formula
from .._spec.options import Options
from .population import Population
from .scheme import Scheme

METHODS = ("robust", "cluster", "ccv", "tscb", "ccv_splitfree")
ESTIMATORS = ("ols", "fe")
# "advised" is whichever method and correction the advice names for that sample. "ccv_g_fold" is
# the OLS CCV with its 1 − p term added once for each cluster, as some other software has it.
ROWS = (*METHODS, "advised", "ccv_g_fold")
FIELDS = ("rows", "estimate", "std_error", "half_width")

_FORMULA = Formula(("y",), "w")


def trial(
    population: Population,
    scheme: Scheme,
    options: Options,
    corrections: Sequence[str],
    number: int,
) -> Array:
    """(corrections, ESTIMATORS, ROWS, FIELDS), NaN where undefined."""
    random = generator(options.seed, number)
    outcome, treated, counts = population._draw(scheme, random)
    counts = counts[counts > 0]
    record = np.full((len(corrections), len(ESTIMATORS), len(ROWS), len(FIELDS)), np.nan)
    if len(counts) < 2 or treated.all() or not treated.any():
        return record

    size = len(counts)
    codes = np.arange(size, dtype=np.min_scalar_type(2 * size)).repeat(counts)
    cells = Groups(codes + treated * codes.dtype.type(size), 2 * size)
    problem = Problem(ArrayRows(len(outcome)), Groups(codes, size), cells, (Stored(outcome),))
    sample = Sample(problem, Description("cluster", pd.RangeIndex(size), "w", ("1", "0")))
    (analysis,) = analyse(sample, _FORMULA, replace(options, seed=int(random.integers(2**63))), {})
    # As in the paper, the estimators get the share of clusters that was drawn, not the chance.
    q = len(counts) / population.n_clusters
    for index, ssc in enumerate(corrections):
        for name in analysis.fitted:
            fixed_effects = name == "within"
            view = View(analysis, fixed_effects, q, True, scheme.p, ssc, options.level)
            rows = record[index, int(fixed_effects)]
            rows[:, :2] = len(outcome), view.estimate
            rows[:, 2:] = _errors(view)
    return record


def _errors(view: View) -> list[tuple[float, float]]:
    def pair(view: View, method: str) -> tuple[float, float]:
        if method not in view.methods:
            return np.nan, np.nan
        return view.std_error(method), view.half_width(method)

    answer = advise(view).answer
    advised = answer.std_error, answer.conf_high - answer.estimate
    g_fold = np.nan
    if (split := view.components.splits) is not None:
        extra = view.q * (view.design.clusters - 1) * (1 - view.p) * split.sampling_term
        g_fold = np.sqrt(total) if (total := view.variance("ccv") + extra) >= 0 else np.nan
    as_others_have_it = g_fold, g_fold * view.critical_value("ccv")
    return [*(pair(view, method) for method in METHODS), advised, as_others_have_it]
