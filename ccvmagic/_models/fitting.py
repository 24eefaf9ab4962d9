"""Fit what a model fitted, and keep the fit only if it is the same."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import pandas as pd

from .._analysis.analysis import Analysis
from .._analysis.fitting.call import Call
from .._messages.errors import ClusterSEError
from .._spec.effects import whole_terms
from .._spec.options import Options
from .calls import Prepared, prepared
from .comparing import checked
from .handed import Handed
from .spelling import spellings

_PART_OF_A_MODEL = (
    "The model's regression is fitted again on the observations that `subset` keeps, so the "
    "estimate is not the model's own."
)
_ANOTHER_ESTIMATOR = (
    "The model gives the data and the formula. The estimate is that of `{}`, and not the "
    "model's own."
)


def specifications(every: Sequence[Handed]) -> list[list[Handed]]:
    """Regressions that differ only in their outcome make one table."""
    by_sample: dict[tuple[str, str], list[Handed]] = {}
    for each in every:
        by_sample.setdefault((each.formula.partition("~")[2], str(each.sample)), []).append(each)
    return list(by_sample.values())


def refit(
    outcomes: Sequence[Handed],
    data: Any,
    cluster: Any,
    options: Options,
    variables: Mapping[str, Any],
    spelled: Mapping[str, str],
) -> tuple[list[Analysis], Call]:
    """The analyses of one specification, and the call that gave them."""
    ways = [list(prepared(each, data, cluster, options, variables)) for each in outcomes]
    if any(len(each) > 1 for each in ways):
        with suppress(ClusterSEError):
            return _refit(outcomes, [each[0] for each in ways], spelled)
    return _refit(outcomes, [each[-1] for each in ways], spelled)


def _refit(
    outcomes: Sequence[Handed], ways: Sequence[Prepared], spelled: Mapping[str, str]
) -> tuple[list[Analysis], Call]:
    spelled = {**spelled, **spellings(outcomes, ways, spelled)}
    whole = _joined([_as_fitted(each.call) for each in ways], spelled)
    analyses, confirmed = whole.analyses(), []
    for name, handed, way in zip(whole.formula.outcomes, outcomes, ways, strict=True):
        confirmed += checked([x for x in analyses if x.formula.outcome == name], handed, way)
    options = ways[0].call.options
    is_marginal = options.margins and not options.is_linear
    other = "staggered" if options.staggered else "jackknife" if options.jackknife else ""
    if options.subset is None and not (other or is_marginal):
        return confirmed, whole
    part = _joined([each.call for each in ways], spelled)
    analyses = part.analyses()
    if other:
        return [_with_note(each, _ANOTHER_ESTIMATOR.format(other)) for each in analyses], part
    if [each.design.rows for each in analyses] == [each.design.rows for each in confirmed]:
        return (analyses, part) if is_marginal else (confirmed, whole)
    return [_with_note(each, _PART_OF_A_MODEL) for each in analyses], part


def _joined(calls: Sequence[Call], spelled: Mapping[str, str]) -> Call:
    """One call for the outcomes of all."""
    first, names = calls[0], tuple(each.formula.outcome for each in calls)
    call = replace(first, formula=replace(first.formula, outcomes=names), spelled=spelled)
    if all(_has_same_rows(first.data, each.data) for each in calls):
        return call
    return replace(call, apart=dict(zip(names, calls, strict=True)))


def _as_fitted(call: Call) -> Call:
    """The call for the model's own regression."""
    options = replace(
        call.options,
        subset=None,
        jackknife=False,
        margins=call.options.margins and call.options.is_linear,
    )
    if options.staggered:
        effect = whole_terms(options.effect)
        options = replace(
            options, staggered=None, horizons=None, comparison=None, time=None, effect=effect
        )
    return replace(call, options=options)


def _with_note(analysis: Analysis, note: str) -> Analysis:
    description = replace(analysis.description, notes=(*analysis.description.notes, note))
    return replace(analysis, description=description)


def _has_same_rows(one: Any, other: Any) -> bool:
    has_ids = isinstance(one, pd.DataFrame) and one.index.is_unique
    return one is other or has_ids and one.index.equals(other.index)
