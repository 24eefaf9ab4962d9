"""Sum the same fits again, by a second clustering that was named or that the data suggest."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..._core.variance.components import Components, SecondWay
from ..._core.variance.corrections import Role, Setting, cluster_scores
from ..._core.variance.two_way import by_pair
from ..._core.variance.variances import covariances
from ..._design.study import study_of
from ..._estimators.interface import FitName, Fits, fit_name
from ..._frames.columns.variables import Clustering
from ..._frames.crossing import clustered_by, clustering_by, is_crossing
from ..._frames.sample import treatment_columns
from ..._messages.errors import ClusterSEError
from ..._spec.options import Options
from ..analysis import Fitted
from ..check.findings import Finding, Findings
from . import costs
from .summing import Summed, sum_up

# Groups that cut across the clusters count once they lengthen a standard error by this much. Where
# few groups carry the estimate, only CR2 shows it, and that is a little larger in any case.
_MATERIAL, _MATERIAL_BY_CR2 = 1.05, 1.1


def with_second_way(
    first: Summed, findings: Findings, options: Options, *, is_settled: bool
) -> tuple[Summed, Findings, dict[FitName, Summed]]:
    """The first clustering's sums, the findings that count, and each fit's sums by the second.

    The first gains what two-way variances need, unless the second is only a level above it.
    """
    if first.study.sample.is_simulated or not first.fitted:
        return first, findings, {}
    description, source = first.study.description, first.study.sample.source
    variables = source.variables
    if description.second:
        others = _regrouped(first, variables.ways[1], options)
        crossed = _crossed(first, others, description.second.role)
        return replace(first, fitted=crossed), replace(findings, across=None), others
    is_above = findings.nested is not None and findings.nested.kind == "above"
    finding = findings.nested if is_above else findings.across
    if not finding or is_above and description.is_stated:
        return first, replace(findings, across=None), {}
    try:
        way = clustering_by(variables, finding.column)
        others = _regrouped(first, way, options)
    except ClusterSEError:  # the advice names the column, and gives no number or a warning
        if finding.fixes:
            return first, findings.counting(finding, first.fitted), {}
        return first, Findings(findings.nested, untried=finding), {}
    if is_above:
        return first, replace(findings, across=None), others
    crossed = _crossed(first, others, "suggested")
    names = findings.fits if is_settled else _lengthened(first, crossed, findings.nested)
    if names and finding.fixes and not is_settled:
        treatments = treatment_columns(variables, source.regressors)
        is_taken = is_crossing(variables, way.groups, treatments)
        finding = replace(finding, unit=way.named.spelling if is_taken else "")
    findings = findings.counting(finding, names)
    if description.is_stated:
        return first, findings, {}
    fitted = {name: crossed[name] if name in names else own for name, own in first.fitted.items()}
    return replace(first, fitted=fitted), findings, {x: others[x] for x in others if x in names}


def _regrouped(first: Summed, way: Clustering, options: Options) -> dict[FitName, Summed]:
    others: dict[FitName, Summed] = {}
    options = replace(options, reps=0, splits=1)
    for name, fit in first.fits.by_name.items():
        if others and first.fits.spans_clusters:  # both fits are the same regression
            others[name] = others["pooled"]
            continue
        sample = clustered_by(first.study.sample, way, fixed_effects_too=name == "within")
        costs.check_costs(sample.problem, first.study.designs[0].rows, options)
        study = study_of(sample)
        fits = Fits({fit_name(sample.description.fixed_effects): fit.regrouped(study)})
        others[name] = sum_up(study, fits, options)
    return others


def _crossed(
    first: Summed, others: Mapping[FitName, Summed], role: Role
) -> dict[FitName, list[Fitted]]:
    crossed: dict[FitName, list[Fitted]] = {}
    for name, other in others.items():
        (theirs,), stages = other.fitted.values(), first.stages[name]
        main, *of_stages = (
            by_pair(each.linearization, first.study.layout, other.study.layout.clusters)
            for each in (first.fits.by_name[name], *(stages.fits if stages else ()))
        )
        (pairs, matrices), crossed[name] = main, []
        for number, (own, second) in enumerate(zip(first.fitted[name], theirs, strict=True)):
            # A first stage has one matrix. The reduced form has two for each outcome, and one more.
            by_pairs = [matrices[number]]
            for _, each in of_stages:
                by_pairs += [*each[number : -1 : len(theirs)], each[-1]]
            sides = [own.components, *own.of_stages], [second.components, *second.of_stages]
            components, *others_crossed = (
                replace(x, second=SecondWay(y, matrix, pairs))
                for x, y, matrix in zip(*sides, by_pairs, strict=False)
            )
            setting = replace(_dated(own, first), second=_dated(second, other), role=role)
            own = replace(own, components=components, setting=setting)
            has_all = len(others_crossed) == len(own.of_stages)
            crossed[name].append(
                (own if has_all else replace(own, reduced_form=None)).with_stages(others_crossed)
            )
    return crossed


def _dated(fitted: Fitted, summed: Summed) -> Setting:
    return replace(fitted.setting, by_period=summed.study.sample.source.variables.ways[0].is_time)


def _lengthened(
    first: Summed, crossed: Mapping[FitName, list[Fitted]], level: Finding | None
) -> frozenset[FitName]:
    """The fits for which the second clustering matters to some standard error."""
    clustering = "clustered" if level else first.study.designs[0].clustering
    return frozenset(
        name
        for name in crossed
        for each in crossed["within" if first.fits.spans_clusters else name]
        if _lengthens(each.components, each.setting, clustering)
    )


def _lengthens(components: Components, setting: Setting, clustering: str) -> bool:
    """Whether it does by itself, or by what it adds to the variance to report at q = 1."""
    assert components.second is not None
    assert setting.second is not None
    second = components.second.components
    known = covariances(replace(components, second=None), setting, q=1, p=1, ssc="none").value
    by_row = "ccv_splitfree" if "ccv_splitfree" in known else "ccv"
    present = np.diag(known[{"clustered": "cluster", "random": "robust"}.get(clustering, by_row)])
    own = (second.scores**2).sum(axis=0)
    largest = np.fmax(own, present + own - np.diag(components.second.by_pair))
    by_cr2 = (cluster_scores(second, setting.second, "cr2") ** 2).sum(axis=0)
    longer = np.fmax(largest / _MATERIAL**2, by_cr2 / _MATERIAL_BY_CR2**2) > np.nan_to_num(present)
    return bool(longer.any())
