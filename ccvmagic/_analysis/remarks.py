"""What was dropped or assumed, which casts no doubt on a standard error."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from .._core.variance.corrections import effective_clusters
from .._errors import listed
from .._frames.description import Control
from .advice import advise
from .level import finding_of
from .strength import strength
from .view import View

# With so many clusters, no correction changes an interval.
_MANY = 100
OWN_COLUMNS = (
    "The check of the design saw only the model's own columns. Give `data` to have the others "
    "checked too."
)


def remarks(view: View, *, of_table: bool = False) -> tuple[str, ...]:
    """For a table, what concerns methods that it does not show is left out."""
    return (
        *view.analysis.about.notes,
        *_regression(view),
        *_instruments(view),
        *_assumed(view, of_table),
        *(() if of_table else _left_out(view)),
        *_unused(view),
        *_stand_in(view),
    )


def _regression(view: View) -> Iterator[str]:
    about, regression = view.analysis.about, view.model.regression
    if names := _dropped(about.controls, regression.dropped, whole=False):
        others = "the fixed effects or other controls" if view.fixed_effects else "other controls"
        yield f"Dropped as constant or collinear with {others}: {listed(names, 12)}."
    if regression.n_controls and view.fitted.setting.plain and not about.second:
        yield (
            "With covariates, CCV and TSCB are ccvmagic's extension of the paper, checked by "
            "simulation. Robust and cluster are the exact sandwich."
        )
    if view.fixed_effects or about.level == "clusters":
        return
    if view.analysis.spans_clusters:
        yield (
            f"The controls hold the effects of {about.cluster}, so the advice is that for "
            f"`| {about.cluster}`, the paper's fixed-effects estimator."
        )
    elif factors := list(dict.fromkeys(each.term for each in about.controls if each.after_bar)):
        yield (
            f"The factors after | ({', '.join(factors)}) enter as controls. Only "
            f"`| {about.cluster}` gives the paper's fixed-effects estimator."
        )


def _dropped(columns: Sequence[Control], positions: Sequence[int], *, whole: bool) -> list[str]:
    """With `whole`, a term that is gone altogether is named even if its columns may overlap."""
    by_term: dict[str, list[Control]] = defaultdict(list)
    for column in columns:
        by_term[column.term].append(column)
    dropped, names = {columns[position] for position in positions}, []
    for term, own in by_term.items():
        gone = [each.name for each in own if each in dropped and not each.may_overlap]
        names += [term] if dropped.issuperset(own) and (gone or whole) else gone
    return names


def _instruments(view: View) -> Iterator[str]:
    about, regression = view.analysis.about, view.model.regression
    if names := _dropped(about.instruments, regression.dropped_instruments, whole=True):
        yield (
            "These instruments were dropped, since they are collinear with the controls, the fixed "
            f"effects or other instruments: {listed(names, 12)}."
        )
    if (found := strength(view)) and np.isinf(found.f):
        yield (
            f"The instruments predict {about.effect} exactly, so this is the OLS estimate. Unless "
            f"compliance was perfect, check that no instrument is computed from {about.effect}."
        )
    elif found and found.falls_back:
        yield (
            "The first-stage F uses the robust variance, and may be too large. The instruments "
            "mark out the clusters or the assigned groups, so no clustered F can be trusted."
        )


def _unused(view: View) -> Iterator[str]:
    """The options that were given, and change nothing."""
    typed, whole = view.analysis.typed, view.analysis.about.level == "clusters"
    reason = (
        "whole clusters were assigned" if whole else "the model has the clusters' fixed effects"
    )
    given = [name for name in ("split", "splits") if name in typed]
    if second := view.analysis.about.second:
        reason = (
            "there are two clusterings"
            if second.role == "two-way"
            else f"whole groups of {second.name} were assigned"
        )
    if view.has_several_terms:
        reason = "several terms were assigned together"
    if given and (whole or view.fixed_effects or view.has_several_terms):
        yield f"`{given[0]}` has no effect here: since {reason}, CCV does not split the sample."
    elif len(given) == 2:
        yield "`splits` has no effect here, since `split` gives the only sample split."
    if view.p != 1 and (whole or view.model.splitfree is None):
        yield f"`p` has no effect here: since {reason}, no standard error depends on it."
    if view.analysis.about.is_two_way and (view.q_given or view.analysis.about.assigned_to):
        a, b = (each.analysis.about.cluster_spelling for each in view.ways)
        yield (
            f"`{'q' if view.q_given else 'assigned_to'}` has no effect with two-way clustering. If "
            f"{a} was sampled and {b} was assigned, write `cluster = {a}` and `assigned_to = {b}`."
        )


def _stand_in(view: View) -> Iterator[str]:
    """Where one of two clusterings has no CR2, and that could matter or CR2 was asked for."""
    if len(view.ways) == 1 or "cr2" not in (view.ssc, advise(view).answer.ssc):
        return
    for way in view.ways:
        if not way.model.cr2 and (view.ssc == "cr2" or effective_clusters(way.model) < _MANY):
            yield (
                f"Exact CR2 is too costly for clustering by {way.analysis.about.cluster}. Stata's "
                "factor stands in for it, with the effective number of clusters, less one, as the "
                "degrees of freedom."
            )


def _assumed(view: View, of_table: bool) -> Iterator[str]:
    design = view.analysis.design
    whole = view.analysis.about.level == "clusters" or design.assignment == "clustered"
    if not view.q_given and (not whole or view.analysis.about.is_crossed):
        yield (
            "q = 1 was assumed: every cluster of the population is in the sample. The data cannot "
            "tell; give q or population_clusters."
        )
    if not view.analysis.about.sees_all and not view.analysis.about.is_stated:
        yield OWN_COLUMNS
    if 0 < design.one_arm < design.clusters and not (whole or of_table or finding_of(view)):
        share = view.information[design.spread == 0].sum()
        fate = "They add nothing to the estimate" if share < 1e-12 else "They count in the estimate"
        if not view.fixed_effects:
            fate = "In CCV they take the pooled effect"
        if view.has_several_terms:
            fate = "The split-free CCV counts them as the cluster standard error does"
        if view.analysis.has_bootstrap:
            fate += ", and TSCB resamples them whole (ccvmagic's extension)"
        about = view.analysis.about
        arms = "one arm" if about.kind == "binary" else "one value of the treatment"
        arms = "one value of the instrument" if about.kind == "instruments" else arms
        yield (
            f"{design.one_arm:,} of {design.clusters:,} clusters "
            f"({design.one_arm_share:.1%} of the rows) have {arms} only. {fate}."
        )
    if design.singletons:
        emptied = f" They are all that {design.emptied:,} of the {design.clusters:,} clusters have."
        yield (
            f"{design.singletons:,} of the {design.rows:,} rows are singletons: each is alone in "
            "one of its fixed effects. They add nothing to the estimate or to its degrees of "
            "freedom." + emptied * bool(design.emptied)
        )


def _left_out(view: View) -> Iterator[str]:
    reason = view.analysis.no_bootstrap
    if view.analysis.about.second:
        which = "TSCB does" if view.analysis.about.is_crossed else "CCV and TSCB do"
        yield f"{which} not apply to groups that cut across each other."
    elif view.has_several_terms:
        names = [view.analysis.about.assigned[each] for each in view.model.regression.assigned]
        yield (
            "The paper's CCV and TSCB are left out. They were derived for one treatment, and can "
            f"be too small when several terms are assigned together, as here: {listed(names)}."
        )
    elif reason and not bootstrap_is_missed(view):
        yield f"TSCB does not apply: {reason}."
    elif not view.analysis.options.reps:
        yield "TSCB is left out because reps = 0."


def bootstrap_is_missed(view: View) -> bool:
    """Whether the design is one that TSCB is meant for."""
    about = view.analysis.about
    return about.kind == "binary" and about.level == "rows" and not about.absorbed
