"""Fit the same regression again, clustered by the groups that were named or found."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._core.variance.components import Components, SecondWay
from ..._core.variance.corrections import Role, Setting, cluster_scores
from ..._core.variance.two_way import by_pair
from ..._core.variance.variances import covariances
from ..._estimators.linear.estimator import Fitter
from ..._frames.columns.variables import Clustering
from ..._frames.crossing import clustered_by, clustering_by, is_crossing
from ..._frames.sample import treatment_columns
from ..._messages.errors import ClusterSEError, WordError
from ..analysis import Fitted
from ..check.findings import Finding, Findings
from . import costs

# Groups that cut across the clusters count once they lengthen a standard error by this much. Where
# few groups carry the estimate, only CR2 shows it, and that is a little larger in any case.
_MATERIAL, _MATERIAL_BY_CR2 = 1.05, 1.1


def with_second_way(
    fitter: Fitter, found: Findings, *, is_settled: bool
) -> tuple[Findings, dict[bool, Fitter]]:
    """Gives the findings that count, and the second fit for each estimator that has one.

    The fitter's own models gain that second clustering, unless it is only a level above them.
    """
    description, source = fitter.description, fitter.sample.source
    if source is None or not fitter.fitted:
        return found, {}
    variables = source.variables
    if description.second:
        others = _fitted_by(fitter, variables.ways[1])
        fitter.fitted = _crossed(fitter, others, description.second.role)
        return replace(found, across=None), others
    is_above = found.nested is not None and found.nested.kind == "above"
    finding = found.nested if is_above else found.across
    if not finding or is_above and description.is_stated:
        return replace(found, across=None), {}
    try:
        way = clustering_by(variables, finding.column)
        others = _fitted_by(fitter, way)
    except ClusterSEError:  # the advice names the column, and gives no number or a warning
        if finding.fixes:
            return found.counting(finding, fitter.fitted), {}
        return Findings(found.nested, untried=finding), {}
    if is_above:
        return replace(found, across=None), others
    crossed = _crossed(fitter, others, "found")
    estimators = found.estimators if is_settled else _lengthened(fitter, crossed, found.nested)
    if estimators and finding.fixes and not is_settled:
        is_taken = is_crossing(
            variables, way.groups, treatment_columns(variables, source.regressors)
        )
        finding = replace(finding, unit=way.named.spelling * is_taken)
    found = found.counting(finding, estimators)
    if description.is_stated:
        return found, {}
    fitter.fitted |= {fixed: crossed[fixed] for fixed in crossed if fixed in estimators}
    return found, {fixed: others[fixed] for fixed in others if fixed in estimators}


def _fitted_by(fitter: Fitter, way: Clustering) -> dict[bool, Fitter]:
    found: dict[bool, Fitter] = {}
    for fixed in sorted(fitter.fitted):
        if found and fitter.spans_clusters:  # both estimators are the same regression
            found[fixed] = found[False]
            continue
        sample = clustered_by(fitter.sample, way, fixed_effects_too=fixed)
        options = replace(fitter.options, reps=0, splits=1, split=None)
        costs.check_costs(sample.problem, fitter.design.rows, options)
        found[fixed] = other = Fitter(sample, options)
        other.fit_all(both=False)
        if refusal := other.refusals.get(sample.description.fixed_effects):
            raise WordError(*refusal)
    return found


def _crossed(fitter: Fitter, others: dict[bool, Fitter], role: Role) -> dict[bool, list[Fitted]]:
    found: dict[bool, list[Fitted]] = {}
    for fixed, other in others.items():
        theirs = other.fitted[other.description.fixed_effects]
        regression = theirs[0].components.regression
        pairs, matrices = by_pair(other.problem, other.cells, regression, fitter.problem.clusters)
        found[fixed] = []
        for own, second, matrix in zip(fitter.fitted[fixed], theirs, matrices, strict=False):
            setting = replace(
                _dated(own.setting, fitter), second=_dated(second.setting, other), role=role
            )
            components = replace(own.components, second=SecondWay(second.components, matrix, pairs))
            if (stage := own.first_stage) and second.first_stage:
                # Its coefficient is that of an instrument of length 1.
                of_stage = matrices[-1] * regression.treatment_squares
                way = SecondWay(second.first_stage.components, of_stage, pairs)
                stage = replace(stage, components=replace(stage.components, second=way))
            found[fixed].append(
                replace(own, components=components, setting=setting, first_stage=stage)
            )
    return found


def _dated(setting: Setting, fitter: Fitter) -> Setting:
    assert fitter.sample.source is not None
    return replace(setting, by_period=fitter.sample.source.variables.ways[0].is_time)


def _lengthened(
    fitter: Fitter, crossed: dict[bool, list[Fitted]], level: Finding | None
) -> frozenset[bool]:
    """The estimators for which the second clustering matters to some standard error."""
    clustering = "clustered" if level else fitter.design.clustering
    return frozenset(
        fixed
        for fixed in crossed
        for each in crossed[fixed or fitter.spans_clusters]
        if _lengthens(each.components, each.setting, clustering)
    )


def _lengthens(components: Components, setting: Setting, clustering: str) -> bool:
    """By itself, or by what it adds to the variance that would be reported at q = 1."""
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
