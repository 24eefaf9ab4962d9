"""Why the answer is not what the user's model gives, or what Stata and pyfixest would give."""

import math
import re
from collections.abc import Sequence

from .._analysis.advice.applying import applying
from .._analysis.advice.assignment import finding_of
from .._analysis.advice.choosing import advise
from .._analysis.analysis import Usual
from .._analysis.table import TableView
from .._analysis.view import View, critical_value
from . import numbers

# Standard errors that differ by less than this are called the same.
_SAME = 0.005
# A small-sample factor over this is worth explaining.
_VISIBLE = 1.02
# Degrees of freedom are worth a sentence if they widen the interval by this much.
_WIDER = 0.01
# With this many, it is not that the clusters are few or unequal.
_MANY_DEGREES = 100
_TINY_SHARE = "Clustering assumes that you sampled only a tiny share of the population's clusters."
_NO_FPC = "That has no finite-population correction, so it assumes that q is 0."


def usual_error(view: View) -> float:
    """The standard error of the user's model, or else the clustered one of Stata and pyfixest."""
    own = view.reported_error
    method = "cluster" if view.description.has_clusters else "robust"
    return view.as_usual.std_error(method) if own is None else own


def versus(views: Sequence[View]) -> str:
    """The line of comparison, for one view or a table, which has the usual errors in a column."""
    trusted = [each for each in views if advise(each).is_trusted]
    view = (trusted or views)[0]
    description, number = view.description, numbers.number_format(views)
    ways = view.ways if description.is_two_way else [view]
    usual = Usual("cluster", tuple(x.description.cluster for x in ways))
    usual = view.reported or (usual if description.has_clusters else Usual("robust", ()))
    who = f"your {view.reported.library} model" if view.reported else view.usual_programs
    if len(views) > 1:
        whose = f"standard errors of {who}" if who else "usual standard errors"
        start = f"The last column has the {whose}, {_kind(usual)}."
    elif math.isnan(theirs := usual_error(view)):
        return f"The usual standard error, {_kind(usual)}, is undefined here."
    else:
        gives = re.sub(
            "^(your|the) ", lambda word: word[0].capitalize(), who or "the usual formula"
        )
        gives += " give" if " and " in who else " gives"
        start = f"{gives} {number(theirs)}, {_kind(usual)}{_beside_the_row(view, number)}."
    if not trusted:
        return f"{start} That is not reliable either."
    verb = "are" if len(views) > 1 else "is"
    ratios = [advise(each).answer.std_error / (usual_error(each) or math.nan) for each in trusted]
    is_close = all(abs(each - 1) < _SAME for each in ratios)
    looks_same = all(map(_look_the_same, TableView(tuple(views)).by_outcome.values()))
    if is_close or looks_same:
        cause = f"Ours {verb} {'' if is_close and looks_same else 'almost '}the same."
    else:
        cause = _cause(view, usual, ratios)
    convention = view.fitted.facts.convention
    is_other = view.reported and view.reported.library != view.usual_programs
    if convention and is_other and not looks_same:
        cause = f"{cause} {convention}".replace("The only difference", "One difference")
        cause = cause.replace("Only the small-sample correction differs. ", "")
    return f"{start} {cause}{_dof(trusted, usual)}"


def _look_the_same(table: TableView) -> bool:
    """Whether ours and the usual standard errors print alike, for one outcome."""
    number = numbers.number_format(table.views)
    pairs = zip(table.views, table.answers, strict=True)
    known = ((usual_error(x), y.std_error) for x, y in pairs if advise(x).is_trusted)
    return all(number(theirs) == number(ours) for theirs, ours in known)


def _kind(usual: Usual) -> str:
    if not usual.clusters:
        kinds = {"iid": "assuming homoskedasticity", "robust": "robust and not clustered"}
        return kinds.get(usual.errors, f"of type {usual.errors}")
    by = f"clustered by {' and '.join(usual.clusters)}"
    return by if usual.errors == "cluster" else f"{by} ({usual.errors})"


def _beside_the_row(view: View, number: numbers.Format) -> str:
    """A remark, so that the table's clustered row does not seem to contradict Stata's number."""
    own, stata = (x.std_error("cluster") for x in (view, view.as_usual))
    is_shown = "cluster" in applying(view) and advise(view).method != "cluster"
    differs = stata > _VISIBLE * own and number(own) != number(stata) and view.ssc == "none"
    if is_shown and differs and not view.reported:
        return f" ({number(own)} before their small-sample factor)"
    return ""


def _cause(view: View, usual: Usual, ratios: Sequence[float]) -> str:
    """The design, q, or the small-sample correction. The ratios are of ours to the usual."""
    if cause := _other_design(view, usual):
        return cause
    advice = advise(view)
    source, method = advice.source, advice.method
    is_cr2 = source.ssc == "cr2" and method != "robust"
    if source.borrowed != 1:
        return "That leaves out a part of the variance that the residuals cannot show."
    if method == "twoway_max":
        if not math.isclose(source.variance(method), source.variance("cluster")):
            return "Here a one-way standard error is larger, so we take it."
    elif method not in ("cluster", "block") and usual.clusters:
        if not all(each > 1 for each in ratios):
            larger = " Even so, some of ours are larger." if max(ratios) > 1 + _SAME else ""
            return (_NO_FPC if view.description.strata else _TINY_SHARE) + larger
        if is_cr2 and source.as_usual.std_error(method) <= usual_error(view):
            return "Ours is larger only because of CR2, which allows for few or unequal clusters."
        return "Clustered errors are usually the larger ones, but not in every sample."
    if is_cr2 and advice.answer.dof > _MANY_DEGREES:
        return (
            "The only difference is CR2, which allows for what the controls and fixed effects take "
            "out of each cluster's residuals."
        )
    if is_cr2:
        return "The only difference is CR2, which is more accurate with few or unequal clusters."
    return "Only the small-sample correction differs."


def _other_design(view: View, usual: Usual) -> str:
    """How the designs differ; empty where both allow for the same clusters, or for none."""
    source, method = advise(view).source, advise(view).method
    ways = source.ways if method in ("twoway_max", "ccv") else [source]
    ours = [each.description.cluster for each in ways]
    blocks, strata = source.description.blocks, source.description.strata
    if blocks and advise(view).is_by_design and method != "cluster":
        if usual.clusters != (blocks.name,):
            return f"That ignores the randomisation within each {blocks.name}."
        if method == "block":
            return ""
    if strata and view.reported:
        return f"That ignores the sampling within each {strata}."
    if not source.description.has_clusters and usual.clusters:
        return "Ours is not clustered."
    if method == "robust" and not usual.clusters:
        if usual.errors == "iid":
            return "Ours allows for heteroskedasticity."
        is_robust = usual.errors == "robust" or usual.errors.startswith("HC")
        return "" if is_robust else "Ours takes observations to be assigned one by one."
    if not usual.clusters:
        return f"That ignores what observations in the same {' or '.join(ours)} have in common."
    if not set(usual.clusters) <= set(ours):
        return f"We cluster by {' and '.join(ours)} instead."
    if not (others := [each for each in ours if each not in usual.clusters]):
        return ""
    if source.description.is_two_way or finding_of(view):
        return f"That ignores what observations with the same {others[0]} have in common."
    return f"That ignores the assignment by {others[0]}."


def _dof(views: Sequence[View], usual: Usual) -> str:
    """A sentence on the degrees of freedom, if they are why our interval is the wider."""
    method = "cluster" if usual.clusters else "robust"
    for view in views:
        advice, reported = advise(view), view.reported
        theirs = reported.dof if reported else view.as_usual.variances.dof[method]
        if not reported and view.fitted.facts.scale != "outcome":  # as for any likelihood
            theirs = math.inf
        source, critical = advice.source, critical_value(theirs, 1 - view.confidence)
        wider = source.critical_value(advice.method) / critical - 1
        is_longer = source.half_width(advice.method) > critical * usual_error(view)
        if not (wider >= _WIDER and is_longer):
            continue
        if len(views) > 1 and math.isinf(theirs):
            return " Our intervals use the t distribution, and those use the normal."
        if len(views) > 1:
            usually = numbers.dof(theirs)
            fewer = sum(advise(each).answer.dof < theirs for each in views)
            rows = "every row" if fewer == len(views) else f"{fewer} of the {len(views)} rows"
            return f" In {rows}, we have fewer degrees of freedom (df) than the usual {usually}."
        instead = "the normal distribution" if math.isinf(theirs) else numbers.dof(theirs)
        return (
            f" We have {numbers.degrees(advice.answer.dof)} rather than {instead}, which "
            f"widens the interval by {wider:.0%}."
        )
    return ""
