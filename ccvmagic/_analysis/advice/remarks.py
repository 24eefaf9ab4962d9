"""What was dropped or assumed, which casts no doubt on a standard error."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from ..._core.variance.corrections import effective_clusters
from ..._core.variance.two_way import way_has_cr2
from ..._frames.description import Control
from ..._messages.errors import listed
from ..view import View
from .alternative import notice
from .applying import q_matters
from .assignment import finding_of
from .choosing import advise
from .stated import design_notes
from .strength import strength

# With so many clusters, no correction changes an interval.
_MANY = 100


def remarks(view: View) -> tuple[str, ...]:
    """What happened to the user's data and options. These are always in view."""
    texts = *view.description.notes, *_regression(view), *_instruments(view), *_unused(view)
    texts += (*design_notes(view),)
    other = notice(view)
    return (*texts, other.text) if other and not other.matters else texts


def background(view: View, *, of_table: bool = False) -> tuple[str, ...]:
    """What a reader may look up. For a table, what concerns other methods is left out."""
    if not view.description.has_clusters:
        return ()
    others = () if of_table else (*_estimator(view), *_no_variation(view), *_left_out(view))
    return (*_assumed(view), *_stand_in(view), *others)


def _regression(view: View) -> Iterator[str]:
    description, design = view.description, view.design
    if names := _dropped(description.controls, view.fitted.facts.dropped_controls, whole=False):
        others = "the fixed effects or other controls" if view.fixed_effects else "other controls"
        yield f"Dropped as constant or collinear with {others}: {listed(names, 12)}."
    if design.singletons:
        emptied = f" In {design.emptied:,} of the {design.clusters:,} clusters there are no others."
        yield (
            f"{design.singletons:,} of the {design.rows:,} observations are singletons: each is "
            "alone in one of its fixed effects. They add nothing to the estimate or to its degrees "
            "of freedom." + (emptied if design.emptied else "")
        )
    if not description.sees_all and not description.is_stated:
        yield (
            "Your model kept only the columns that it uses, so we could not check the others for "
            "a unit of assignment. To check them too, give `data`."
        )


def _estimator(view: View) -> Iterator[str]:
    description = view.description
    if (
        view.fixed_effects
        or not q_matters(view)
        or description.second
        or description.is_beyond_paper
    ):
        return
    if view.analysis.spans_clusters:
        yield (
            f"The controls include fixed effects for {description.cluster}, so we recommend the "
            f"same standard error as for `| {description.cluster}`."
        )
    elif factors := dict.fromkeys(each.term for each in description.controls if each.after_bar):
        yield (
            f"CCV and TSCB treat the fixed effects for {', '.join(factors)} as controls. The "
            f"paper's fixed-effects estimator is the one with `| {description.cluster}`."
        )


def _dropped(columns: Sequence[Control], positions: Sequence[int], *, whole: bool) -> list[str]:
    """The dropped columns' names. With `whole`, a term that is all gone is always named."""
    by_term: dict[str, list[Control]] = defaultdict(list)
    for column in columns:
        by_term[column.term].append(column)
    dropped, names = {columns[position] for position in positions}, []
    for term, own in by_term.items():
        gone = [each.name for each in own if each in dropped and not each.may_overlap]
        names += [term] if dropped.issuperset(own) and (gone or whole) else gone
    return names


def _instruments(view: View) -> Iterator[str]:
    description, facts = view.description, view.fitted.facts
    if names := _dropped(description.instruments, facts.dropped_instruments, whole=True):
        yield (
            "These instruments were dropped, since they are collinear with the controls, the fixed "
            f"effects or other instruments: {listed(names, 12)}."
        )
    if (stage := strength(view)) and np.isinf(stage.f):
        name, is_alone = stage.stage.name, len(view.fitted.first_stages) == 1
        so = ", so this is the OLS estimate" if is_alone else ""
        yield (
            f"The instruments predict {name} exactly{so}. Unless compliance was perfect, check "
            f"that no instrument is computed from {name}."
        )
    elif stage and stage.falls_back:
        yield (
            "The first-stage F is not clustered, and may be too large. The instruments are "
            "dummies for the clusters or the assigned groups, so a clustered F is not reliable."
        )


def _unused(view: View) -> Iterator[str]:
    """The options that were given, and change nothing."""
    typed, whole = view.analysis.typed, view.description.assignment == "clusters"
    reason = "whole clusters were assigned" if whole else "the clusters have fixed effects"
    given = [name for name in ("split", "splits") if name in typed]
    if second := view.description.second:
        reason = f"whole groups of {second.name} were assigned"
        if second.role == "two-way":
            reason = "there are two clusterings"
    if given and view.lacks_paper:
        what = view.fitted.facts.beyond_paper
        yield f"`{given[0]}` has no effect here, since the paper's CCV does not apply to {what}."
    elif given and (whole or view.fixed_effects):
        yield f"`{given[0]}` has no effect here: since {reason}, CCV does not split the sample."
    elif len(given) == 2:
        yield "`splits` has no effect here, since `split` gives the only sample split."
    is_one_piece = whole and not view.description.blocks
    if not view.description.has_clusters:
        if view.q_given or view.p != 1:
            option = "q" if view.q_given else "p"
            yield f"`{option}` has no effect here, since there are no clusters."
    elif view.p != 1 and (is_one_piece or view.components.splitfree is None):
        yield f"`p` has no effect here: since {reason}, no standard error depends on it."
    if view.description.is_two_way and (view.q_given or view.description.assigned_to):
        a, b = (each.description.cluster_spelling for each in view.ways)
        yield (
            f"`{'q' if view.q_given else 'assigned_to'}` has no effect with two-way clustering. If "
            f"{a} was sampled and {b} was assigned, write `cluster = {a}` and `assigned_to = {b}`."
        )


def _stand_in(view: View) -> Iterator[str]:
    """The note on what stands in for the exact CR2, where that could matter."""
    advice = advise(view)
    source = advice.source
    if advice.is_by_design:
        return
    if len(view.ways) > 1:
        if "cr2" in (view.ssc, advice.answer.ssc):
            yield from (text for way in view.ways for text in _in_one_of_two_ways(way))
        if advice.answer.ssc != "stata" or source.description.second:
            return
    if source.has_approximate_cr2 and source.ssc == "cr2":
        yield f"{_why_not_exact(source)}, so we approximate it from each cluster's leverage."
    elif source.has_approximate_cr2:
        yield (
            f"{_why_not_exact(source)}, so we use Stata's correction. An approximation of CR2 "
            "gives much the same interval."
        )
    elif advice.answer.ssc == "stata" and not source.has_cr2 and view.ssc != "stata":
        yield "CR2 would change almost nothing with so many clusters, so we use Stata's correction."


def _in_one_of_two_ways(way: View) -> Iterator[str]:
    start = f"CR2 would take too long for clustering by {way.description.cluster}, so we"
    if not way_has_cr2(way.components, way.fitted.setting):
        if way.ssc == "cr2" or effective_clusters(way.components) < _MANY:
            yield (
                f"{start} use Stata's correction there. Its degrees of freedom are the effective "
                "number of clusters, less one."
            )
    elif way.has_approximate_cr2:
        yield f"{start} approximate it there from each cluster's leverage."


def _why_not_exact(view: View) -> str:
    if view.fitted.cr2_too_costly or not view.description.weights:
        return "CR2 would take too long with these controls and fixed effects"
    return "CR2 would take too long, or lose its precision, with these weights and fixed effects"


def _assumed(view: View) -> Iterator[str]:
    if not view.q_given and q_matters(view) and not view.description.strata:
        yield (
            "q = 1 was assumed: every cluster of the population is in the sample. The data cannot "
            "tell whether that is so. If it is not, give `q` or `population_clusters`."
        )


def _no_variation(view: View) -> Iterator[str]:
    description, design = view.description, view.design
    is_whole = description.assignment == "clusters" or finding_of(view)
    if is_whole or description.blocks or not 0 < design.one_arm < design.clusters:
        return
    share = view.information[design.spread == 0].sum()
    fate = "They add nothing to the estimate" if share < 1e-12 else "They count in the estimate"
    if not view.fixed_effects:
        fate = "The paper's CCV gives them the average effect"
    if view.lacks_paper:
        fate = "The CCV counts them as clustered standard errors do"
    if view.has_bootstrap:
        fate += ", and TSCB resamples them whole, which is our extension"
    what = "instrument" if description.kind == "instruments" else "treatment"
    yield (
        f"In {design.one_arm:,} of the {design.clusters:,} clusters, with "
        f"{design.one_arm_share:.1%} of the observations, the {what} does not vary. {fate}."
    )


def _left_out(view: View) -> Iterator[str]:
    description, finding = view.description, finding_of(view)
    if finding:
        yield (
            "Robust, CCV and TSCB assume that observations were assigned one by one within each "
            f"{description.cluster}. That does not appear to be so, and they may be far too small."
        )
    if description.second:
        which = "TSCB does" if description.is_crossed else "CCV and TSCB do"
        yield f"{which} not apply to groups that cut across each other."
    elif view.lacks_paper:
        yield f"The paper's CCV and TSCB are left out. {view.fitted.facts.why_no_paper}"
    elif view.design.looks_blocked:
        yield (
            "The paper's CCV and TSCB assume that observations were assigned independently. Within "
            "blocks they were not, so those two can mislead."
        )
    elif view.analysis.no_bootstrap:
        yield f"There is no bootstrap (TSCB): {view.analysis.no_bootstrap}."
    elif not view.options.reps:
        yield "There is no bootstrap (TSCB), because reps = 0."
