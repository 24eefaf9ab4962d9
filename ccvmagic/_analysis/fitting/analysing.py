"""From a sample to its analysis: describe the design, check it, fit, and sum."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..._core.threads import one_blas_thread
from ..._design.study import study_of
from ..._estimators.choosing import alternatives, estimator_for
from ..._frames.sample import Sample
from ..._spec.formula import Formula
from ..._spec.options import Options
from ..analysis import Analysis, Joint
from ..check.blocks import likely_blocks
from ..check.checking import Checks, check_design
from ..check.findings import Findings
from . import costs
from .second_way import with_second_way
from .summing import Summed, sum_up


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
    """An analysis for each outcome and effect.

    `check` looks for the level of assignment; `both` also makes the fit not asked for.
    `settled` has the findings of the whole table, which then stand for the sample's own.
    `checks` has those of the table's earlier samples, if they may be used again.
    """
    estimator, findings = estimator_for(options), Findings()
    if not sample.is_simulated:
        costs.check_costs(sample.problem, sample.source.variables.backend.size, options)
    with one_blas_thread():
        study = study_of(sample := estimator.prepare(sample))
        description = study.description
        if check and not sample.is_simulated:
            spread = np.sum([each.spread for each in study.designs], axis=0)
            run = checks.check if checks else check_design
            findings, warnings = run(sample, study.designs[0].sizes, spread)
            warnings = [*description.warnings, *warnings]
            description = replace(
                description, warnings=tuple(warnings), likely_blocks=likely_blocks(study)
            )
        both = both and description.has_clusters and not (formula.trends or description.is_two_way)
        fits = estimator.fit(study, both=both)
        may_be_a_panel = findings.nested or description.is_stated and not options.by_row
        other_estimates = alternatives(study, fits, options) if check and may_be_a_panel else {}
        first, findings, others = with_second_way(
            sum_up(study, fits, options), settled or findings, options, is_settled=bool(settled)
        )
    # These may hold a value for each row.
    light = replace(options, subset=None, weights=None, assigned_to=None, time=None, exposure=None)
    light = replace(light, assigned_within=None, sampled_within=None, split=typed.get("split"))

    def of_outcome(summed: Summed, number: int) -> Analysis:
        study, fits = summed.study, summed.fits
        fitted = {name: each[number] for name, each in summed.fitted.items()}
        differences = None if fits.differences is None else fits.differences[number]
        own = {x: y.of_outcome(number) for x, y in other_estimates.items() if summed is first}
        return Analysis(
            formula=replace(formula, outcomes=(description.outcomes[number],)),
            description=study.description,
            options=light,
            typed=typed,
            design=study.designs[0],
            fitted=fitted,
            joint=Joint(fitted, study.designs, differences, study.baselines[number], own),
            refusals=fits.refusals,
            spans_clusters=fits.spans_clusters,
            no_bootstrap=summed.no_bootstrap,
        )

    analyses = []
    for number in range(len(description.outcomes)):
        second = {name: of_outcome(each, number) for name, each in others.items()}
        own = of_outcome(first, number)
        whole = replace(own, description=description, findings=findings, second=second)
        analyses += [whole.of_effect(each) for each in description.effects] or [whole]
    return analyses
