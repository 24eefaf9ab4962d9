"""Which standard error to report, after section 7 of the paper.

The choice follows from the design. It never looks at which standard error is smallest.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby

import numpy as np
from scipy.special import stdtr, stdtridf

from ..._core.variance.corrections import MUCH_WIDER
from ..._core.variance.joint import independent
from ..analysis import remembered
from ..view import Inference, Siblings, View, once_per_view
from . import reasons, stated
from .assignment import cluster_names, finding_of, resting_on_one_cluster
from .borrowing import borrowed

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
# Where the clusters with no plane have this share of the information, the CCV is the cluster
# variance under another name.
_ALL_WHOLE = 0.99
# With so many degrees of freedom, more would shorten an interval by under 2%.
_PLENTY = 60
_CAUTION = ("robust", "ccv", "ccv_splitfree", "block", "cluster", "twoway_max")
_KEPT_CHOICES = 256

CORRECTIONS = {
    "none": "no small-sample correction",
    "stata": "Stata's small-sample correction",
    "cr2": "the CR2 small-sample correction",
}


@dataclass(frozen=True)
class Advised:
    """The standard error and interval to report.

    If no standard error is reliable, every number but the estimate is NaN.
    """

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
    """The standard error to report, and why."""

    source: View  # whose row the answer is: it may have another correction, estimator or cluster
    method: str
    reason: str
    is_coarser: bool = False  # whether it clusters by larger groups than the user's
    is_trusted: bool = True
    # Where the data suggest larger groups than the user's clusters: the clustering that lost.
    rival: View | None = None
    is_mixed: bool = False  # for a table: whether that one won in some of its views
    each_borrows: tuple[bool, ...] = ()  # for a table: whether each standard error is scaled up

    @cached_property
    def answer(self) -> Advised:
        source, method = self.source, self.method
        row = source.inference(method) if self.is_trusted else Inference(*[np.nan] * 6)
        cluster = cluster_names(source, method)
        return Advised(method, source.ssc, source.estimate, **vars(row), cluster=cluster)

    @property
    def ways(self) -> list[View]:
        """The clusterings that the standard errors use."""
        return [self.source, self.rival] if self.is_mixed and self.rival else self.source.ways

    @property
    def is_by_design(self) -> bool:
        """Whether its small-sample correction is that of the blocks or the strata."""
        return _is_by_design(self.source, self.method)

    @property
    def correction(self) -> str:
        """The small-sample correction in words. Under cr2, the robust variance gets HC1."""
        if self.source.ssc == "cr2" and self.method == "robust":
            return "the HC1 small-sample correction"
        if self.source.ssc == "cr2" and self.source.description.strata:
            return "a small-sample correction"
        return CORRECTIONS[self.source.ssc]

    @property
    def is_approximate(self) -> bool:
        """Whether the standard errors use a CR2 that is not the exact one."""
        if self.source.ssc != "cr2" or self.method == "robust" or self.is_by_design:
            return False
        return any(way.has_approximate_cr2 for way in self.ways)

    @property
    def how(self) -> str:
        """The words after "standard errors"."""
        how = self.source.method(self.method).how
        if self.is_mixed:
            a, b = (each.description.cluster for each in self.ways)
            how = f"taken as the larger of those clustered by {a} and by {b}"
        if self.source.ssc == "none":
            return how
        return f"{how}, with {self.correction}"

    @property
    def text(self) -> str:
        if not self.is_trusted:
            return f"There is no standard error to report. {self.reason}"
        return f"Report standard errors {self.how}. {self.reason}"

    def is_row_of(self, view: View) -> bool:
        same = (self.source.ssc, self.source.fixed_effects) == (view.ssc, view.fixed_effects)
        return same and self.is_trusted and not self.is_coarser and self.source.borrowed == 1


@once_per_view
def advise(view: View) -> Advice:
    if not (own := _on_its_own(view)).is_trusted:
        return own
    source, method, reason = own.source, own.method, own.reason
    if shared := _shared(view):
        source = replace(source, ssc=shared.source.ssc)
        if method != shared.method and (method != "cluster" or shared.method == "twoway_max"):
            method, reason = shared.method, shared.reason
    source = _corrected(source, method)
    if np.isnan(source.borrowed):
        return _nothing(view, reasons.hidden_variance(source))
    if np.isnan(source.std_error(method)):
        return _nothing(view, reasons.undefined(source, method))
    if own.is_coarser:
        return _no_shorter(view, source, reason)
    return Advice(source, method, reason)


def _no_shorter(view: View, coarser: View, reason: str) -> Advice:
    """Larger groups are only a guess, which must not shorten what the user's own clusters give.

    The answer has the larger of the two standard errors, and the longer of the two intervals.
    """
    ssc = coarser.ssc if view.siblings else view.ssc
    own = _corrected(replace(view, ssc=ssc if view.has_cr2 else "none", siblings=None), "cluster")
    is_coarser = not own.std_error("cluster") > coarser.std_error("cluster")
    larger, smaller = (coarser, own) if is_coarser else (own, coarser)
    if smaller.half_width("cluster") > larger.half_width("cluster"):
        critical = smaller.half_width("cluster") / larger.std_error("cluster")
        dof = stdtridf((1 + view.confidence) / 2, critical)
        larger = replace(larger, most_dof=float(dof))
    reason = f"{reason} {reasons.both_clusterings(larger, smaller)}"
    return Advice(larger, "cluster", reason, is_coarser, rival=smaller)


def _is_by_design(view: View, method: str) -> bool:
    description = view.description
    if method == "cluster":
        return bool(description.strata)
    return method in ("block", "ccv_splitfree") and bool(description.blocks or description.strata)


def table_advice(view: View) -> Advice:
    """The advice for the table that holds the view. Its numbers are those of one view."""
    shared, own = _shared(view), advise(view)
    if shared and own.rival:
        return replace(own, reason=f"{shared.reason} {reasons.LARGER_OF_TWO}")
    return shared if shared and own.is_trusted else own


def _on_its_own(view: View) -> Advice:
    """What it needs on its own, before any small-sample correction."""
    analysis, finding = view.analysis, finding_of(view)
    if not view.description.has_clusters:
        return Advice(replace(view), "robust", stated.NO_CLUSTERS)
    if finding and finding.kind in ("above", "across") and view.second is None:
        return _nothing(view, reasons.suggested_design(view, finding))
    if finding and finding.kind == "above" and view.second:
        reason = reasons.suggested_design(view, finding)
        own = Advice(view.second, "cluster", reason, is_coarser=True)
    else:
        source = replace(view, fixed_effects=view.fixed_effects or analysis.spans_clusters)
        own = Advice(source, *_choose(source))
    if alone := resting_on_one_cluster(own.source):
        return _nothing(view, reasons.one_cluster(alone))
    if _has_no_variance(own) or np.isnan(borrowed(own.source, own.method)):
        return _nothing(view, reasons.hidden_variance(own.source))
    return own


def _has_no_variance(advice: Advice) -> bool:
    """Whether the comparisons within blocks or strata give zero, under any correction."""
    source = advice.source
    if not advice.is_by_design or source.components.fits_exactly.all():
        return False
    return all(np.isnan(x.variance(advice.method)) for x in (source, replace(source, ssc="cr2")))


def _shared(view: View) -> Advice | None:
    """The most cautious method and correction that any view of the same table needs."""
    if (siblings := view.siblings) is None:
        return None
    key = view.fixed_effects, view.q, view.q_given, view.p, view.ssc, view.confidence
    return remembered(siblings.choices, key, lambda: _most_cautious(view, siblings), _KEPT_CHOICES)


def _most_cautious(view: View, siblings: Siblings) -> Advice | None:
    every = (_on_its_own(replace(view.beside(x), siblings=None)) for x in siblings.analyses)
    if not (choices := [each for each in every if each.is_trusted]):
        return None
    chosen = max(choices, key=lambda each: _CAUTION.index(each.method))
    if any(chosen.method not in each.source.methods for each in choices):
        chosen = replace(chosen, method="cluster", reason=reasons.NO_SHARED_METHOD)
    elif any(each.method != chosen.method for each in choices):
        chosen = replace(chosen, reason=reasons.for_the_table(chosen.source, chosen.reason))
    sources, method = [each.source for each in choices], chosen.method
    has_cr2 = all(each.has_cr2 for each in sources)
    needed = (_corrected(each, method).ssc for each in sources)
    ssc = max(needed, key=list(CORRECTIONS).index)
    is_exact = has_cr2 and not any(each.has_approximate_cr2 for each in sources)
    if ssc != "cr2" and is_exact and _a_joint_test_falls_short(sources, method):
        ssc = "cr2"
    offered = "stata" if ssc == "cr2" and not has_cr2 else ssc
    return replace(chosen, source=replace(chosen.source, ssc=offered))


def _a_joint_test_falls_short(views: Sequence[View], method: str) -> bool:
    """Whether the test of all of an outcome's effects rejects too often, if cr2's is right."""
    for _, group in groupby(views, lambda each: each.analysis.joint):
        first, *others = group
        weights = np.array([each.effect.weights for each in (first, *others)])
        weights = weights[independent(weights)]
        if len(weights) > 1 and (present := first.wald(weights, method)).is_defined:
            careful = replace(first, ssc="cr2").wald(weights, method)
            allowed = (1 - first.confidence) * (1 + _EXTRA_REJECTIONS)
            if not careful.is_defined or present.size_under(careful, first.confidence) > allowed:
                return True
    return False


def _nothing(view: View, reason: str) -> Advice:
    source = replace(view)  # a copy, or the cache would keep its key
    return Advice(source, "cluster", reason, is_trusted=False)


def _choose(view: View) -> tuple[str, str]:
    """The method and the reason for it. The first rule that applies decides."""
    description, design = view.description, view.design
    if finding := finding_of(view):
        method = "twoway_max" if finding.kind == "across" else "cluster"
        return method, reasons.suggested_design(view, finding)
    if description.blocks or description.strata:
        return _with_blocks_or_strata(view)
    if description.is_crossed:
        return "ccv", reasons.crossed(view)
    if description.is_two_way:
        return "twoway_max", reasons.TWO_WAY
    if description.assignment == "clusters" or design.clustering == "clustered":
        return "cluster", reasons.whole_clusters(view) + stated.may_be_blocks(view)
    blocked = f" {stated.looks_blocked(view)}" if design.looks_blocked else ""
    if view.fixed_effects and description.assignment == "rows" and design.typical_arm < TINY_ARM:
        return "cluster", reasons.SMALL_CLUSTERS + blocked
    if description.lacks_periods:
        return "cluster", reasons.TOO_MANY_PERIODS
    if view.q <= SMALL_Q:
        return "cluster", reasons.small_q(view)
    if why := view.fitted.facts.why_no_ccv:
        return "cluster", why
    if design.clustering == "random" and view.q == 1 and not design.looks_blocked:
        return "robust", reasons.random_assignment(view)
    ignored = view.fitted.setting.is_papers and not view.fixed_effects
    if view.fitted.used_up > (_MOST_IGNORED if ignored else _MOST_USED):
        return "cluster", reasons.many_controls(view)
    splitfree = view.components.splitfree if view.lacks_paper or blocked else None
    if splitfree and view.information[splitfree.whole].sum() > _ALL_WHOLE:
        return "cluster", reasons.NO_EFFECTS_BY_CLUSTER + blocked
    method = "ccv_splitfree" if "ccv_splitfree" in view.methods else "ccv"
    if blocked:
        return method, stated.looks_blocked(view) + reasons.assumptions(view)
    return method, reasons.within_clusters(view, method)


def _with_blocks_or_strata(view: View) -> tuple[str, str]:
    blocks, strata, splitfree = view.description.blocks, view.strata, view.components.splitfree
    is_small = (strata.shares_at(view.q).max() if strata else view.q) <= SMALL_Q
    if blocks and splitfree:
        if blocks.holds_clusters and splitfree.whole.all() and not strata:
            return "block", stated.whole_blocks(view)
        is_coarser = blocks.holds_clusters and blocks.count < view.design.clusters
        if is_coarser or not is_small:
            rest = f" {stated.within_strata(view, 'ccv')}" if strata else reasons.assumptions(view)
            return "ccv_splitfree", stated.within_blocks(view) + rest
    if not strata:
        return "cluster", reasons.small_q(view)
    if splitfree is None or view.design.clustering == "clustered":
        return "cluster", f"{reasons.whole_clusters(view)} {stated.in_strata(view)}"
    if view.fitted.setting.strata_are_used_up:
        return "cluster", stated.in_strata(view)
    if is_small:
        return "cluster", stated.within_strata(view, "cluster")
    if view.description.lacks_periods:
        return "cluster", reasons.TOO_MANY_PERIODS
    if view.fitted.used_up > _MOST_USED:
        return "cluster", reasons.many_controls(view)
    return "ccv_splitfree", stated.within_strata(view, "ccv")


def _corrected(view: View, method: str) -> View:
    """The view with the small-sample correction to report the method with."""
    view = replace(view, borrowed=borrowed(view, method))
    if (
        method == "cluster"
        and (cr2 := view.components.cr2)
        and cr2.most_dof < min(cr2.dof, _PLENTY)
    ):
        return replace(view, ssc="cr2", most_dof=cr2.most_dof)
    ssc = _correction(view, method)
    is_borrowing = ssc == "cr2" or np.isnan(view.borrowed)
    return replace(view, ssc=ssc, borrowed=view.borrowed if is_borrowing else 1.0)


def _correction(view: View, method: str) -> str:
    if view.ssc == "cr2" or view.analysis.lone_parts or _is_by_design(view, method):
        return "cr2"
    if view.has_approximate_cr2 and not view.description.second:
        careful = replace(view, ssc="cr2").half_width(method)
        return "cr2" if careful > MUCH_WIDER * view.as_stata.half_width(method) else "stata"
    if not any(_falls_short(replace(view, ssc=each), method) for each in {"none", view.ssc}):
        return view.ssc
    return "cr2" if view.has_cr2 else "stata"


def _falls_short(view: View, method: str) -> bool:
    """Whether the present interval undercovers, if cr2's variance and freedom are right."""
    careful = replace(view, ssc="cr2")
    if not careful.variance(method) > 0:
        return False
    critical = view.half_width(method) / careful.std_error(method)
    misses = 2 * stdtr(careful.variances.dof[method], -critical)
    return bool(misses > (1 - view.confidence) * (1 + _EXTRA_MISSES))
