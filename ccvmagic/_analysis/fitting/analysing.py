"""Read the rows for the last time: from a sample to its analysis."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..._core.threads import one_blas_thread
from ..._estimators.linear.estimator import Fitter
from ..._frames.sample import Sample
from ..._spec.formula import Formula
from ..._spec.options import Options
from ..analysis import Analysis, Joint
from ..check.checking import Checks, check_design
from ..check.findings import Findings
from . import costs
from .second_way import with_second_way


def analyse(
    sample: Sample,
    formula: Formula,
    options: Options,
    typed: Mapping[str, str],
    *,
    check: bool = True,
    both: bool = True,
    settled: Findings | None = None,
    checks: Checks | None = None,
) -> list[Analysis]:
    """One for each outcome and effect.

    `check` looks for the level of assignment; `both` also fits the estimator not asked for.
    `settled` has the findings of the whole table, which then stand for the sample's own.
    `checks` has those of the table's earlier samples, if they may be used again.
    """
    description, found = sample.description, Findings()
    if sample.source:
        costs.check_costs(sample.problem, sample.source.variables.table.size, options)
    with one_blas_thread():
        fitter = Fitter(sample, options)
        if check and sample.source:
            spread = np.sum([each.spread for each in fitter.designs], axis=0)
            run = checks.check if checks else check_design
            found, warnings = run(sample, fitter.design.sizes, spread)
            description = replace(description, warnings=(*description.warnings, *warnings))
        fitter.fit_all(both=both and not (formula.trends or description.is_two_way))
        found, others = with_second_way(fitter, settled or found, is_settled=bool(settled))
    # These may hold a value for each row.
    light = replace(options, subset=None, weights=None, assigned_to=None, split=typed.get("split"))

    def of_outcome(fitter: Fitter, number: int) -> Analysis:
        fitted = {fixed: each[number] for fixed, each in fitter.fitted.items()}
        differences, baseline = fitter.differences(number), fitter.baselines[number]
        return Analysis(
            formula=replace(formula, outcomes=(description.outcomes[number],)),
            description=fitter.description,
            options=light,
            typed=typed,
            design=fitter.design,
            fitted=fitted,
            joint=Joint(fitted, fitter.designs, differences, baseline),
            refusals=fitter.refusals,
            spans_clusters=fitter.spans_clusters,
            no_bootstrap=fitter.no_bootstrap,
        )

    cells = []
    for number in range(len(description.outcomes)):
        second = {fixed: of_outcome(each, number) for fixed, each in others.items()}
        whole = replace(
            of_outcome(fitter, number), description=description, findings=found, second=second
        )
        cells += [whole.of_effect(each) for each in description.effects] or [whole]
    return cells
