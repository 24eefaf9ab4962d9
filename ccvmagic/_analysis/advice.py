"""Which standard error to report, after section 7 of the paper.

The choice follows from the design. It never looks at which standard error is smallest.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

import numpy as np
from scipy.special import stdtr

from .level import finding_of, rests_on_one_cluster, settling
from .view import Inference, View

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


def _advise(view: View) -> Advice:
    analysis, finding = view.analysis, finding_of(view)
    is_coarser = finding is not None and finding.kind == "above"
    if is_coarser:
        assert finding is not None
        reason = (
            f"{finding.evidence}, so treatment seems assigned above the cluster: write "
            f"{settling(view, finding)}, or if not, `assigned_to = "
            f"{analysis.about.cluster_spelling}`."
        )
        if (coarser := analysis.coarser.get(view.fixed_effects)) is None:
            return _nothing(view, f"Report none of these. {reason}")
        source = replace(view, analysis=coarser, fixed_effects=coarser.about.fixed_effects)
        method = "cluster"
    else:
        source = replace(view, fixed_effects=view.fixed_effects or analysis.spans_clusters)
        method, reason = _choose(source)
    if rests_on_one_cluster(source):
        return _nothing(
            view,
            "Report none of these: one cluster holds a whole side of the comparison, so no "
            "standard error can be trusted. Use the randomisation p-value of ccvmagic.placebo.",
        )
    source, how = _with_convention(source, method)
    if np.isnan(source.std_error(method)):
        return _nothing(
            view,
            f"This design calls for the {NAMES[method]} standard error, which these data cannot "
            "give. None of the others stands in for it: see the warnings.",
        )
    if is_coarser:
        how = f" by {source.analysis.about.cluster}{how}"
    if not view.q_given and method != "cluster":
        how += "; if the population has clusters that you did not sample, give q first"
    text = f"Report the {NAMES[method]} standard error{how}. {reason}"
    return Advice(
        _answer(source, method, source.inference(method)), text, source.fixed_effects, is_coarser
    )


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
    method = "ccv_splitfree" if "ccv_splitfree" in view.methods else "ccv"
    lower = f"clustering {by}" if about.level == "units" else "robust"
    larger = " and cluster is needlessly large" * (
        view.variance("cluster") > 1.1 * view.variance(method)
    )
    return method, f"{situation}, so {lower} can be too small{larger}{assumption}"


def _with_convention(view: View, method: str) -> tuple[View, str]:
    """The view to report, and words for its convention if that is not the call's."""
    short = any(_falls_short(replace(view, ssc=each), method) for each in {"none", view.ssc})
    if view.model.cr2 is None and (short or view.fitted.cr2_too_costly):
        return replace(view, ssc="stata"), ', with ssc = "stata", as exact CR2 would be too costly'
    if view.ssc == "cr2" or not short:
        return view, ""
    careful = replace(view, ssc="cr2")
    wider = careful.reach(method) / view.reach(method) - 1
    change = f", which {'widens' if wider > 0 else 'narrows'} its interval by {abs(wider):.0%}"
    return careful, ', with ssc = "cr2"' + change * bool(abs(wider) >= 0.005)


def _falls_short(view: View, method: str) -> bool:
    """Whether the present interval undercovers, if cr2's variance and freedom are right."""
    careful = replace(view, ssc="cr2")
    if not careful.variance(method) > 0:
        return False
    reach = view.reach(method) / careful.std_error(method)
    misses = 2 * stdtr(careful.variances.freedom[method], -reach)
    return bool(misses > (1 - view.level) * (1 + _EXTRA_MISSES))
