"""Which standard error to report, after section 7 of the paper.

The choice follows from the design. It never looks at which standard error is smallest.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from weakref import WeakKeyDictionary

import numpy as np
from scipy.special import stdtr

from .._core.variance.joint import independent
from .analysis import remembered
from .level import finding_of, rests_on_one_cluster, settling
from .view import Family, Inference, View

# At or below this q, the cluster variance is nearly all of any CCV.
SMALL_Q = 0.05
# With fewer rows than this in a typical cluster's smaller arm, fixed effects leave the robust
# standard error too small, and with it CCV and TSCB: see docs/validation.md.
TINY_ARM = 5
# So do controls that use up this share of the units: where the variance allows for them, and where
# it does not.
_MOST_USED, _MOST_IGNORED = 0.6, 0.05
# cr2 is advised when it expects the present interval to miss this much more often than it should.
_EXTRA_MISSES = 0.1
# Or a table's joint test to reject this much more often.
_EXTRA_REJECTIONS = 0.25
# Where the clusters that bear no plane have this share of the information, the CCV is the cluster
# variance under another name.
_ALL_WHOLE = 0.99
_CAUTION = ("robust", "ccv", "ccv_splitfree", "cluster")
_KEPT_CHOICES = 256

NAMES = {
    "robust": "robust",
    "unit": "unit-clustered",
    "cluster": "cluster",
    "ccv": "CCV",
    "tscb": "TSCB",
    "ccv_splitfree": "split-free CCV",
}
_ASSIGNMENT = {
    "random": "Treated shares differ among clusters no more than chance would make them",
    "partial": "Assignment is partly clustered (treated shares differ beyond chance)",
}


@dataclass(frozen=True)
class Advised:
    """What to report. Every number but the estimate is NaN when nothing can be trusted."""

    __module__ = "ccvmagic"

    method: str
    ssc: str
    estimate: float
    std_error: float
    statistic: float
    p_value: float
    conf_low: float
    conf_high: float
    dof: float
    cluster: str  # the column that it is clustered by


@dataclass(frozen=True)
class Advice:
    answer: Advised
    text: str
    # Where the answer is a row of `se`: it may have another convention, estimator or cluster.
    fixed_effects: bool
    is_coarser: bool = False

    @property
    def method(self) -> str:
        return self.answer.method

    @property
    def is_trusted(self) -> bool:
        return not np.isnan(self.answer.std_error)

    def source(self, view: View) -> View:
        analysis = view.analysis.coarser[view.fixed_effects] if self.is_coarser else view.analysis
        return replace(
            view, analysis=analysis, fixed_effects=self.fixed_effects, ssc=self.answer.ssc
        )

    def is_row_of(self, view: View) -> bool:
        same = (self.answer.ssc, self.fixed_effects) == (view.ssc, view.fixed_effects)
        return same and self.is_trusted and not self.is_coarser


_known: WeakKeyDictionary[View, Advice] = WeakKeyDictionary()


def advise(view: View) -> Advice:
    if (advice := _known.get(view)) is None:
        advice = _known[view] = _advise(view)
    return advice


@dataclass(frozen=True)
class _Choice:
    source: View  # the one whose row is to be reported
    method: str
    reason: str
    is_coarser: bool


def _advise(view: View) -> Advice:
    if isinstance(choice := _choice(view), str):
        return _nothing(view, choice)
    source, method, reason = choice.source, choice.method, choice.reason
    if view.family and (shared := _shared(view, view.family)):
        source = replace(source, ssc=shared.source.ssc)
        if method not in ("cluster", shared.method):
            method, reason = shared.method, shared.reason
    source = replace(source, ssc=_convention(source, method))
    if np.isnan(source.std_error(method)):
        return _nothing(
            view,
            f"This design calls for the {NAMES[method]} standard error, which these data cannot "
            "give. None of the others stands in for it: see the warnings.",
        )
    choice = _Choice(source, method, reason, choice.is_coarser)
    answer = _answer(source, method, source.inference(method))
    return Advice(answer, _text(view, choice), source.fixed_effects, choice.is_coarser)


def table_advice(view: View) -> str:
    """For the whole table that the view is a cell of."""
    shared = view.family and _shared(view, view.family)
    return _text(view, shared, of_table=True) if shared else advise(view).text


def _choice(view: View) -> _Choice | str:
    """What the cell needs on its own; or the reason why nothing can be reported."""
    analysis, finding = view.analysis, finding_of(view)
    if finding and finding.kind == "above":
        reason = (
            f"{finding.evidence}, so treatment seems assigned above the cluster: write "
            f"{settling(view, finding)}, or if not, `assigned_to = "
            f"{analysis.about.cluster_spelling}`."
        )
        if (coarser := analysis.coarser.get(view.fixed_effects)) is None:
            return f"Report none of these. {reason}"
        source = replace(view, analysis=coarser, fixed_effects=coarser.about.fixed_effects)
        choice = _Choice(source, "cluster", reason, True)
    else:
        source = replace(view, fixed_effects=view.fixed_effects or analysis.spans_clusters)
        choice = _Choice(source, *_choose(source), False)
    if rests_on_one_cluster(source):
        return (
            "Report none of these: one cluster holds a whole side of the comparison, so no "
            "standard error can be trusted. Use the randomisation p-value of ccvmagic.placebo."
        )
    return choice


def _shared(view: View, family: Family) -> _Choice | None:
    """The most cautious method and correction that any cell of a table needs."""
    key = view.fixed_effects, view.q, view.q_given, view.p, view.ssc, view.level
    return remembered(family.choices, key, lambda: (_most_cautious(view, family),), _KEPT_CHOICES)[
        0
    ]


def _most_cautious(view: View, family: Family) -> _Choice | None:
    every = (_choice(replace(view.beside(cell), family=None)) for cell in family.cells)
    if not (choices := [each for each in every if isinstance(each, _Choice)]):
        return None
    chosen = max(choices, key=lambda each: _CAUTION.index(each.method))
    if any(chosen.method not in each.source.methods for each in choices):
        chosen = replace(chosen, method="cluster", reason="No other method serves every outcome.")
    elif any(each.method != chosen.method for each in choices):
        analysis = chosen.source.analysis
        cell = f"{analysis.effect.name} on {analysis.formula.outcome}"
        reason = (
            "A table has one method, the most cautious that any cell needs. For the effect of "
            f"{cell}: "
        )
        chosen = replace(chosen, reason=reason + chosen.reason)
    sources, method = [each.source for each in choices], chosen.method
    has_cr2 = all(each.model.cr2 for each in sources)
    needed = (_convention(each, method) for each in sources)
    ssc = next((each for each in needed if each != view.ssc), view.ssc)
    if ssc != "cr2" and has_cr2 and _a_joint_test_falls_short(sources, method):
        ssc = "cr2"
    return replace(
        chosen, source=replace(chosen.source, ssc="stata" if ssc == "cr2" and not has_cr2 else ssc)
    )


def _a_joint_test_falls_short(cells: Sequence[View], method: str) -> bool:
    """Whether the test of all of an outcome's effects rejects too often, if cr2's is right."""
    for _, group in groupby(cells, lambda each: each.analysis.joint):
        first, *others = group
        weights = np.array([each.analysis.effect.weights for each in (first, *others)])
        weights = weights[independent(weights)]
        if len(weights) > 1 and (present := first.wald(weights, method)).is_defined:
            careful, allowed = replace(first, ssc="cr2").wald(weights, method), 1 - first.level
            if not careful.is_defined or present.size_under(careful, first.level) > allowed * (
                1 + _EXTRA_REJECTIONS
            ):
                return True
    return False


def _text(view: View, choice: _Choice, *, of_table: bool = False) -> str:
    source, method = choice.source, choice.method
    how = f" by {source.analysis.about.cluster}" * choice.is_coarser
    if source.ssc == "stata" and (view.ssc != "stata" or source.fitted.cr2_too_costly):
        how += ', with ssc = "stata", as exact CR2 would be too costly'
    elif source.ssc != view.ssc:
        wider = source.reach(method) / replace(source, ssc=view.ssc).reach(method) - 1
        change = f", which {'widens' if wider > 0 else 'narrows'} its interval by {abs(wider):.0%}"
        how += ', with ssc = "cr2"' + change * bool(abs(wider) >= 0.005 and not of_table)
    if not view.q_given and method != "cluster":
        how += "; if the population has clusters that you did not sample, give q first"
    return f"Report the {NAMES[method]} standard error{'s' * of_table}{how}. {choice.reason}"


def _answer(view: View, method: str, row: Inference) -> Advised:
    cluster = view.analysis.about.cluster
    return Advised(method, view.ssc, view.estimate, *vars(row).values(), cluster)  # type: ignore[call-arg]


def _nothing(view: View, text: str) -> Advice:
    return Advice(_answer(view, "cluster", Inference(*[np.nan] * 6)), text, view.fixed_effects)


def _choose(view: View) -> tuple[str, str]:
    about, design, setting = view.analysis.about, view.analysis.design, view.fitted.setting
    if finding := finding_of(view):
        return "cluster", (
            f"{finding.evidence}, so rows do not seem assigned one by one, as the others assume: "
            f"say so with {settling(view, finding)}, or if they were, with `assigned_to = rows`."
        )
    if about.level == "clusters":
        return (
            "cluster",
            "Whole clusters were assigned, so every CCV equals it and q changes nothing.",
        )
    if design.assignment == "clustered":
        steady = "no cluster has both arms" if design.has_arms else "it varies within no cluster"
        return "cluster", (
            f"Assignment is fully clustered ({steady}), so CCV gains nothing and TSCB does not "
            "apply; this assumes that no larger group was assigned as one."
        )
    by = f"by {about.assigned_to}" if about.level == "units" else "by row"
    assumption = f"; this {'is for' if about.assigned_to else 'assumes'} assignment {by}."
    if view.q <= SMALL_Q:
        return "cluster", (
            f"Few of the population's clusters are in the sample (q = {view.q:.3g}), so nothing "
            f"else can gain on it{assumption}"
        )
    if view.q < 1:
        sampling = f"only some clusters are sampled (q = {view.q:.3g})"
    else:
        sampling = f"all clusters are {'sampled' if view.q_given else 'taken to be sampled'}"
    situation = (
        _ASSIGNMENT[design.assignment] if setting.plain else "Treatment varies within clusters"
    )
    situation += f" and {sampling}"
    if view.fixed_effects and about.level == "rows" and design.typical_arm < TINY_ARM:
        return "cluster", f"{situation}, but the clusters are too small for the others{assumption}"
    if design.assignment == "random" and view.q == 1:
        return "robust", f"{situation}, so there is no reason to cluster{assumption}"
    ignored = setting.plain and not view.fixed_effects
    if (used := view.fitted.used_up) > (_MOST_IGNORED if ignored else _MOST_USED):
        many = f"the controls use up {used:.0%} of the {about.level}, too many for the others"
        return "cluster", f"{situation}, but {many}{assumption}"
    splitfree = view.model.splitfree
    if (
        view.has_several_terms
        and splitfree
        and view.information[splitfree.whole].sum() > _ALL_WHOLE
    ):
        apart = "the assigned terms' effects cannot be estimated cluster by cluster, as CCV needs"
        return "cluster", f"{situation}, but {apart}{assumption}"
    method = "ccv_splitfree" if "ccv_splitfree" in view.methods else "ccv"
    lower = f"clustering {by}" if about.level == "units" else "robust"
    larger = " and cluster is needlessly large" * (
        view.variance("cluster") > 1.1 * view.variance(method)
    )
    return method, f"{situation}, so {lower} can be too small{larger}{assumption}"


def _convention(view: View, method: str) -> str:
    """The small-sample correction to report the method with."""
    if view.ssc == "cr2":
        return "cr2"
    short = any(_falls_short(replace(view, ssc=each), method) for each in {"none", view.ssc})
    if view.model.cr2 is None and (short or view.fitted.cr2_too_costly):
        return "stata"
    return "cr2" if short else view.ssc


def _falls_short(view: View, method: str) -> bool:
    """Whether the present interval undercovers, if cr2's variance and freedom are right."""
    careful = replace(view, ssc="cr2")
    if not careful.variance(method) > 0:
        return False
    reach = view.reach(method) / careful.std_error(method)
    misses = 2 * stdtr(careful.variances.freedom[method], -reach)
    return bool(misses > (1 - view.level) * (1 + _EXTRA_MISSES))
