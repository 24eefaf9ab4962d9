"""The regressions on the instruments: each term's first stage, and the reduced form."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from ..._core.least_squares.two_stages import TwoStages
from ..._frames.columns.layout import column_name
from ..interface import Facts, Fit, Stage, Stages
from .first_stage import instruments_of
from .linearizing import linearization_of

if TYPE_CHECKING:
    from .solved import Solved

# The Anderson-Rubin test needs a matrix for each cluster, and has little power with more.
MOST_TESTED, _MOST_VALUES = 20, 2e7


def stages_of(solved: Solved) -> Stages | None:
    if (stages := solved.two_stages) is None:
        return None
    first = [_first_stage(solved, number) for number in range(len(stages.terms))]
    count, clusters = stages.n_instruments, solved.problem.clusters.size
    is_testable = count == 1 or count <= MOST_TESTED and clusters * count**2 <= _MOST_VALUES
    if len(first) > 1 or first[0].place is None or not is_testable:
        return Stages(first, None, np.empty(0))
    return Stages(first, _fit(solved.stage(TwoStages.reduced_form)), stages.scales)


def _first_stage(solved: Solved, number: int) -> Stage:
    stages, source = solved.two_stages, solved.study.sample.source
    assert stages is not None
    parts, wanted = source.regressors.instrumented[stages.terms[number]], source.regressors.wanted
    count = stages.n_instruments - len(stages.terms) + 1
    stage = solved.stage(lambda each: each.first_stage(number), count - 1)
    return Stage(
        name=wanted[parts].name if parts in wanted else column_name(parts, source.variables.read),
        place=list(wanted).index(parts) if parts in wanted else None,
        fit=_fit(stage),
        instruments=partial(
            instruments_of, solved.problem, solved.ready.scatter.cells, stage.regression, count
        ),
        endogeneity=stages.endogeneity(number),
    )


def _fit(stage: Solved) -> Fit:
    return Fit(linearization_of(stage, is_stage=True), stage, Facts("OLS"))
