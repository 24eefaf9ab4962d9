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
from .check.findings import Finding
from .level import clustered_by, finding_of, rests_on_one_cluster, settling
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
_CAUTION = ("robust", "ccv", "ccv_splitfree", "cluster", "twoway_max")
_KEPT_CHOICES = 256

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
    cluster: str  # the column that it is clustered by, or two joined by +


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
        source = view.second if self.is_coarser else view
        assert source is not None
        return replace(source, fixed_effects=self.fixed_effects, ssc=self.answer.ssc)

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
        if method != shared.method and (method != "cluster" or shared.method == "twoway_max"):
            method, reason = shared.method, shared.reason
    source = replace(source, ssc=_convention(source, method))
    if np.isnan(source.std_error(method)):
        return _nothing(
            view,
            f"This design calls for the {source.method(method).name} standard error, which these "
            "data cannot give. None of the others stands in for it: see the warnings.",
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
    if finding and finding.kind in ("above", "across") and view.second is None:
        return f"Report none of these. {_as_found(view, finding)}"
    if finding and finding.kind == "above" and view.second:
        choice = _Choice(view.second, "cluster", _as_found(view, finding), True)
    else:
        source = replace(view, fixed_effects=view.fixed_effects or analysis.spans_clusters)
        choice = _Choice(source, *_choose(source), False)
    if rests_on_one_cluster(choice.source):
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
    has_cr2 = all(each.has_cr2 for each in sources)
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
    if method == "twoway_max":
        how = f", by {clustered_by(source, method).replace(' + ', ' and ')}"
    lacks_cr2 = source.fitted.cr2_too_costly and not source.has_cr2
    if source.ssc == "stata" and (view.ssc != "stata" or lacks_cr2):
        how += ', with ssc = "stata", as exact CR2 would be too costly'
    elif source.ssc != view.ssc:
        wider = source.reach(method) / replace(source, ssc=view.ssc).reach(method) - 1
        change = f", which {'widens' if wider > 0 else 'narrows'} its interval by {abs(wider):.0%}"
        how += ', with ssc = "cr2"' + change * bool(abs(wider) >= 0.005 and not of_table)
    if not view.q_given and method not in ("cluster", "twoway_max"):
        how += "; if the population has clusters that you did not sample, give q first"
    return (
        f"Report the {source.method(method).name} standard error{'s' * of_table}{how}. "
        f"{choice.reason}"
    )


def _answer(view: View, method: str, row: Inference) -> Advised:
    cluster = clustered_by(view, method)
    return Advised(method, view.ssc, view.estimate, *vars(row).values(), cluster)  # type: ignore[call-arg]


def _nothing(view: View, text: str) -> Advice:
    return Advice(_answer(view, "cluster", Inference(*[np.nan] * 6)), text, view.fixed_effects)


def _choose(view: View) -> tuple[str, str]:
    about, design, setting = view.analysis.about, view.analysis.design, view.fitted.setting
    if finding := finding_of(view):
        return "twoway_max" if finding.kind == "across" else "cluster", _as_found(view, finding)
    if about.second and about.is_crossed:
        a, b = about.cluster, about.second.name
        return "ccv", (
            f"Treatment was assigned by {b}, whose groups reach beyond one {a}. At q = 1 this is "
            f"the standard error clustered by {b}. As q falls, it also allows for the sampling "
            f"of {a}."
        )
    if about.second:
        return "twoway_max", (
            "The usual two-way standard error is often too small, and its variance can even be "
            "negative. The largest of the three is safer (MacKinnon, Nielsen and Webb, 2024)."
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


def _as_found(view: View, finding: Finding) -> str:
    cluster = view.analysis.about.cluster_spelling
    meaning = {
        "above": "Treatment may have been assigned above the cluster.",
        "across": "Treatment may have been assigned to groups that cut across the clusters.",
    }.get(finding.kind, "Observations do not seem to have been assigned one by one.")
    is_whole = view.analysis.design.assignment == "clustered" or view.analysis.findings.level
    otherwise = cluster if finding.kind in ("above", "across") and is_whole else "rows"
    return (
        f"{finding.evidence} {meaning} To confirm this, {settling(view, finding)}. If it is "
        f"wrong, write `assigned_to = {otherwise}`."
    )


def _convention(view: View, method: str) -> str:
    """The small-sample correction to report the method with."""
    if view.ssc == "cr2":
        return "cr2"
    short = any(_falls_short(replace(view, ssc=each), method) for each in {"none", view.ssc})
    if not view.has_cr2 and (short or view.fitted.cr2_too_costly):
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
