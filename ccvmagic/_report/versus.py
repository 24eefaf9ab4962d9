"""The user's own standard error beside the recommended one, and why they differ."""

from __future__ import annotations

import math

from .._analysis.advice import advise
from .._analysis.analysis import Reported
from .._analysis.level import finding_of
from .._analysis.remarks import OWN_COLUMNS
from .._analysis.table import TableView
from .._analysis.view import View
from . import words

# Standard errors that differ by less than this are called the same.
_SAME = 0.005


def beside_the_model(view: View) -> str:
    """Empty if the call gave a formula."""
    if (reported := view.reported) is None or (own := view.reported_error) is None:
        return ""
    advice, number = advise(view), words.number_format(view)
    start = f"Your {reported.library} model gives {number(own)} ({_kind(reported)})."
    if not advice.is_trusted:
        return f"{start} That cannot be trusted either."
    if abs(own / advice.answer.std_error - 1) < _SAME:
        reason = "The recommended standard error is the same."
    else:
        size = (
            "differs"
            if math.isnan(own)
            else "is larger"
            if advice.answer.std_error > own
            else "is smaller"
        )
        reason = f"The recommended one {size} because {_cause(view, reported)}."
    return f"{start} {reason}{_unseen(view)}"


def beside_the_models(table: TableView) -> str:
    """For a table, which has the model's standard errors in a column of their own."""
    view = table.trusted
    if view is None or (reported := view.reported) is None:
        return ""
    if len(table.views) == 1:
        return beside_the_model(view)
    start = f"The standard errors of your {reported.library} model are {_kind(reported)}."
    ratios = ((x.reported_error or 0) / advise(x).answer.std_error for x in table.views)
    if all(abs(each - 1) < _SAME for each in ratios):
        return f"{start} The recommended ones are the same.{_unseen(view)}"
    return f"{start} The recommended ones differ because {_cause(view, reported)}.{_unseen(view)}"


def _unseen(view: View) -> str:
    about = view.analysis.about
    return f" {OWN_COLUMNS}" * (not about.sees_all and not about.is_stated)


def _kind(reported: Reported) -> str:
    if not reported.clusters:
        return {"iid": "homoskedastic"}.get(reported.errors, reported.errors)
    by = f"clustered by {' and '.join(reported.clusters)}"
    return by if reported.errors == "cluster" else f"{by}, {reported.errors}"


def _cause(view: View, reported: Reported) -> str:
    """The design, q, or the small-sample correction."""
    advice = advise(view)
    source, method = advice.source(view), advice.method
    ours = [each.analysis.about.cluster for each in source.ways]
    if method not in ("twoway_max", "ccv") or not source.model.second:
        ours = ours[:1]
    correction = "of the small-sample correction"
    correction += ", which here is CR2" * (advice.answer.ssc == "cr2")
    if method == "robust" and not reported.clusters:
        if reported.errors == "iid":
            return "it allows for heteroskedasticity"
        is_robust = reported.errors == "robust" or reported.errors.startswith("HC")
        return (
            correction
            if is_robust
            else "of the design: it takes treatment to be assigned by observation"
        )
    if not reported.clusters:
        return (
            f"of the design: it allows for what observations of one {' or one '.join(ours)} share"
        )
    if not set(reported.clusters) <= set(ours):
        return f"it takes {' and '.join(ours)} as the clusters"
    if set(ours) != set(reported.clusters) and method != "cluster":
        (other,) = set(ours) - set(reported.clusters)
        verb = "seems to have been" if finding_of(view) else "was"
        if source.analysis.about.is_two_way:
            return f"it also allows for clustering by {other}"
        return f"of the design: treatment {verb} assigned by {other}, across the clusters"
    if method == "twoway_max":
        is_usual = math.isclose(source.variance(method), source.variance("cluster"))
        return (
            correction
            if is_usual
            else "it is a one-way standard error, which here exceeds the two-way one"
        )
    if method == "cluster" or view.q == 0:
        return correction
    share = "all" if view.q == 1 else f"a share q = {words.share(view.q)}"
    return (
        f"of q: it takes the sample to hold {share} of the population's clusters, while clustering "
        "takes it to hold a tiny share"
    )
