"""Joint tests of the effects on one outcome."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._core.arrays import Array
from .._core.variance.joint import independent
from .._errors import ClusterSEError, counted, listed, shown
from .._spec.effects import CONSTANT, restrictions
from .advice.choosing import advise
from .keys import term_weights, weights_of
from .table import TableView


@dataclass(frozen=True)
class JointTest:
    """An F test. Where `df_den` is infinite, `df_num` times the statistic is χ².

    If there is no test, the statistic and the p-value are NaN, and `note` says why.
    """

    __module__ = "ccvmagic"

    statistic: float
    df_num: int
    df_den: float
    p_value: float
    method: str
    ssc: str
    note: str = ""


def joint_test(table: TableView, texts: Sequence[str] = (), method: str | None = None) -> JointTest:
    """With no restrictions, that every effect is zero. With no method, the recommended one."""
    if texts:
        weights, values = _restrictions(table, texts)
    else:
        weights = table.weights[independent(table.weights)]
        values = np.zeros(len(weights))
    size, source, doubt = len(weights), table.cell, ""
    if method is None:
        involved = [x for x in table.views if (weights @ np.abs(x.analysis.effect.weights)).any()]
        if names := [each.analysis.effect.name for each in involved if not advise(each).is_trusted]:
            doubt = f"There is no test, since no standard error is reliable for {listed(names)}."
        advice = advise(table.lead)
        source, method = advice.source, advice.method
    clusters = source.fitted.setting.counts.clusters
    is_clustered = method == "cluster" or source.variances.cluster_weight.get(method) == 1
    is_clustered &= source.components.second is None
    if is_clustered and size >= clusters:
        raise ClusterSEError(
            f"{counted(clusters, 'cluster')} can test at most "
            f"{counted(clusters - 1, 'restriction')} together, and this test has {size}. Test "
            "fewer effects, or their mean."
        )
    test = source.wald(weights, method)
    found = JointTest(np.nan, size, np.nan, np.nan, source.method(method).public, source.ssc)
    if doubt or np.isnan(test.denominator):
        singular = (
            "There is no test, since the covariance matrix of these effects is singular or "
            "undefined. Too few clusters contribute to them. Test fewer effects, or their mean."
        )
        return replace(found, note=doubt or singular)
    if not test.is_defined:
        return replace(
            found,
            note=f"There is no test. So few clusters contribute to these {size} effects that the "
            "F statistic would have under one degree of freedom in its denominator. Test fewer "
            "effects, or their mean.",
        )
    estimates = source.analysis.joint.fitted[source.fixed_effects].components.estimates
    statistic = test.statistic(weights @ estimates - values)
    return replace(
        found, statistic=statistic, df_den=test.denominator, p_value=test.p_value(statistic)
    )


def _restrictions(table: TableView, texts: Sequence[str]) -> tuple[Array, Array]:
    """R and r, for the hypothesis R θ = r."""
    rows: list[tuple[str, Array, float]] = []
    for text in texts:
        if not isinstance(text, str):
            raise ClusterSEError(f'A restriction is text, as in "a = b"; this is {shown(text)}.')
        for multiples in [{text: 1.0}] if text in table.effects else restrictions(text):
            value = -multiples.pop(CONSTANT, 0.0)
            if list(multiples.values()) == [1]:  # a whole term is a restriction on each column
                rows += [(text, each, value) for each in term_weights(table, *multiples)]
            else:
                rows.append((text, weights_of(table, multiples), value))
    weights = np.array([each for _, each, _ in rows])
    kept = independent(weights)
    for place, (text, own, _) in enumerate(rows):
        if not own.any():
            raise ClusterSEError(f"The restriction {shown(text)} restricts no effect. Remove it.")
        if place not in kept:
            raise ClusterSEError(
                f"The restriction {shown(text)} is collinear with those before it: they already "
                "imply it, or contradict it. Remove it."
            )
    return weights, np.array([value for _, _, value in rows])
