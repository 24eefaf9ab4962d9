"""Joint tests of the effects on one outcome."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._core.arrays import Array
from .._core.variance.joint import independent
from .._messages.errors import ClusterSEError, counted, listed, shown
from .._spec.effects import CONSTANT, restrictions
from .advice.choosing import advise
from .advice.se_rows import SeRow
from .keys import term_weights, weights_of
from .table import TableView
from .view import View

NO_TEST = "There is no test"
# A period that fewer clusters give is a thin one.
_FEW = 10


@dataclass(frozen=True)
class JointTest:
    """An F test. Where `df_den` is infinite, `df_num` times the statistic is χ².

    If there is no test, the statistic and the p-value are NaN, and `note` says why. It also names
    any periods of an event study that the test leaves out.
    """

    __module__ = "ccvmagic"

    statistic: float
    df_num: int
    df_den: float
    p_value: float
    method: str
    ssc: str
    note: str = ""


def joint_test(table: TableView, texts: Sequence[str] = (), row: SeRow | None = None) -> JointTest:
    """Test the restrictions, or that all effects are zero, under a row of `se` or the advice."""
    if texts:
        return _test(table, *_restrictions(table, texts), row)
    if row is None:
        return test_of_testable(table)[0]
    return _all_zero(table, row)


def test_of_testable(table: TableView) -> tuple[JointTest, TableView]:
    """The recommended test that all effects are zero, and the effects that it covers.

    The periods on one side of an event study thin out toward its end. Those that too few clusters
    give are left out, so that they do not take the test away from the others.
    """
    if not _is_one_side(table):
        return _all_zero(table, None), table
    kept = table.only(each for each in table.views if advise(each).is_trusted)
    while kept.views and np.isnan((test := _all_zero(kept, None)).p_value):
        clusters = [each.design.fewest_with_arm for each in kept.views]
        if min(clusters) == max(clusters):
            break
        kept = kept.only(x for x, n in zip(kept.views, clusters, strict=True) if n > min(clusters))
    if not kept.views or np.isnan(test.p_value):
        return _all_zero(table, None), table
    left_out = table.only(each for each in table.views if each not in kept.views)
    if left_out.views:
        are_thin = all(each.design.fewest_with_arm < _FEW for each in left_out.views)
        cause = "for which there are too few clusters" if are_thin else "which cannot be tested"
        test = replace(test, note=f"The test leaves out {listed(left_out.effects, 8)}, {cause}.")
    return test, kept


def _is_one_side(table: TableView) -> bool:
    return table.is_event_study and not (table.side(-1).views and table.side(1).views)


def _all_zero(table: TableView, row: SeRow | None) -> JointTest:
    weights = table.weights[independent(table.weights)]
    return _test(table, weights, np.zeros(len(weights)), row)


def _test(table: TableView, weights: Array, values: Array, row: SeRow | None) -> JointTest:
    """Test the hypothesis weights @ coefficients = values."""
    if row:
        return _under(row.view, row.method, weights, values)
    used = np.abs(weights).sum(axis=0)
    involved = [each for each in table.views if used @ np.abs(each.effect.weights)]
    advice = advise(involved[0] if len(involved) == 1 else table.lead)
    borrowed = max(advise(each).source.borrowed for each in involved)
    test = _under(replace(advice.source, borrowed=borrowed), advice.method, weights, values)
    doubtful = [
        each.effect.name
        for each in involved
        if not advise(each).is_trusted or each.analysis.lone_parts and len(weights) > 1
    ]
    if doubtful:
        return _none(test, f"no standard error is reliable for {listed(doubtful)}.")
    if advice.rival and not np.isnan(test.p_value):
        # A guess about the design must not make the test more likely to reject.
        other = _under(advice.rival, advice.method, weights, values)
        return other if np.isnan(other.p_value) or other.p_value > test.p_value else test
    return test


def _under(source: View, method: str, weights: Array, values: Array) -> JointTest:
    size, clusters = len(weights), source.fitted.setting.counts.clusters
    is_clustered = method == "cluster" or source.variances.cluster_weight.get(method) == 1
    if is_clustered and source.components.second is None and size >= clusters:
        raise ClusterSEError(
            f"{counted(clusters, 'cluster')} can test at most "
            f"{counted(clusters - 1, 'restriction')} together, and this test has {size}. Test "
            "fewer effects, or their mean."
        )
    wald = source.wald(weights, method)
    test = JointTest(np.nan, size, np.nan, np.nan, source.method(method).public, source.ssc)
    if np.isnan(wald.denominator):
        return _none(test, _why_no_covariance(source, method, wald.covariance))
    if not wald.is_defined:
        return _none(
            test,
            f"too few clusters contribute to these {size} effects. The F statistic would have "
            "under one degree of freedom in its denominator. Test fewer effects, or their mean.",
        )
    estimates = source.joint_fit.components.estimates
    statistic = wald.statistic(weights @ estimates - values) / source.borrowed
    p_value = wald.p_value(statistic)
    return replace(test, statistic=statistic, df_den=wald.denominator, p_value=p_value)


def _none(test: JointTest, cause: str) -> JointTest:
    note = f"{NO_TEST}, since {cause}"
    return replace(test, statistic=np.nan, df_den=np.nan, p_value=np.nan, note=note)


def _why_no_covariance(source: View, method: str, covariance: Array) -> str:
    if method == "ccv" and np.isnan(covariance).all() and not source.components.paper:
        other = "twoway_max" if source.description.is_two_way else "ccv_splitfree"
        if other in source.methods and not np.isnan(source.variance(other)):
            beyond = source.fitted.facts.beyond_paper
            kind = "two-way clustering" if other == "twoway_max" else beyond
            return f'the paper\'s CCV does not apply to {kind}. Use method="{other}".'
    if not (np.diag(covariance) > 0).all():
        return "the variance of some of these effects is zero, negative or undefined."
    if np.linalg.eigvalsh(covariance)[0] < -1e-10 * np.trace(covariance):
        return (
            "the covariance matrix of these effects is not positive definite. Use another method."
        )
    return (
        "the covariance matrix of these effects is singular: in every cluster, some of them "
        "determine the others. Test fewer effects, or their mean."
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
