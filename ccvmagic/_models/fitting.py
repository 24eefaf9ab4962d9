"""Fit what a model fitted, and keep the fit only if it is the same."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import pandas as pd

from .._analysis.analysis import Analysis
from .._analysis.fitting.call import Call
from .._errors import ClusterSEError, OptionError
from .._spec.options import Options
from .calls import Prepared, prepared
from .comparing import checked
from .handed import Handed
from .rows import UNMATCHED


def specifications(every: Sequence[Handed]) -> list[list[Handed]]:
    """Regressions that differ only in their outcome make one table."""
    found: dict[tuple[str, str], list[Handed]] = {}
    for each in every:
        found.setdefault((each.formula.partition("~")[2], str(each.sample)), []).append(each)
    return list(found.values())


def refit(
    outcomes: Sequence[Handed],
    data: Any,
    cluster: Any,
    options: Options,
    variables: Mapping[str, Any],
    spelled: Mapping[str, str],
) -> tuple[list[Analysis], Call]:
    """The cells of one specification, and the call that gave them."""
    ways = [list(prepared(each, data, cluster, options, variables)) for each in outcomes]
    if any(len(each) > 1 for each in ways):
        with suppress(ClusterSEError):
            return _refit(outcomes, [each[0] for each in ways], spelled)
    return _refit(outcomes, [each[-1] for each in ways], spelled)


def _refit(
    outcomes: Sequence[Handed], ways: Sequence[Prepared], spelled: Mapping[str, str]
) -> tuple[list[Analysis], Call]:
    names = tuple(each.call.formula.outcome for each in ways)
    call = ways[0].call
    call = replace(call, formula=replace(call.formula, outcomes=names), spelled=spelled)
    if not all(_has_same_rows(call.data, each.call.data) for each in ways):
        call = replace(call, apart={x: each.call for x, each in zip(names, ways, strict=True)})
    cells, found = call.cells(), []
    for name, handed, way in zip(names, outcomes, ways, strict=True):
        found += checked([x for x in cells if x.formula.outcome == name], handed, way.clusters)
        if not way.is_matched:
            raise OptionError(UNMATCHED.format(rows=handed.estimates.nobs), "data")
    return found, call


def _has_same_rows(one: Any, other: Any) -> bool:
    return (
        one is other
        or isinstance(one, pd.DataFrame)
        and one.index.is_unique
        and one.index.equals(other.index)
    )
