"""The recommended standard error as a manuscript describes it. What was assumed is called so."""

from collections.abc import Callable

from .._analysis.advice.applying import p_matters
from .._analysis.advice.choosing import Advice, correction_of
from .._analysis.view import View
from . import words
from .numbers import share

_AUTHORS = "Abadie, Athey, Imbens and Wooldridge"
_TITLE = '"When Should You Adjust Standard Errors for Clustering?", Quarterly Journal of Economics'


def methods_sentence(view: View, advice: Advice) -> str:
    return " ".join(standard_error_sentences(view, advice, str, in_full=True))


def standard_error_sentences(
    view: View, advice: Advice, label: Callable[[str], str], *, in_full: bool = False
) -> list[str]:
    """The sentences on the method: `in_full`, or for a table, which counts the clusters itself."""
    citation = view.fitted.facts.citation
    sentences = [f"We use {citation}."] if citation else []
    if not advice.is_trusted:
        return [] if in_full else sentences
    sentences += _method_sentences(view, advice, label, in_full)
    if citation and advice.answer.ssc == "cr2":
        sentences.append(
            "The version of CR2 for such estimators is an extension in the ccvmagic software."
        )
    if in_full and advice.is_approximate:
        sentences.append("The ccvmagic software approximates CR2 from each cluster's leverage.")
    borrows = advice.each_borrows or (advice.source.borrowed != 1,)
    if any(borrows):
        which = "They" if all(borrows) else "Some of them"
        sentences.append(
            f"{which} are scaled up for the part of the variance that the residuals cannot show, "
            "which is an extension in the ccvmagic software."
        )
    return sentences


def _method_sentences(
    view: View, advice: Advice, label: Callable[[str], str], in_full: bool
) -> list[str]:
    description, source, ssc = view.description, advice.source, advice.answer.ssc
    paper = f"{_AUTHORS} (2023, {_TITLE} 138(1))" if in_full else f"{_AUTHORS} (2023)"
    a, *b = (
        label(x.description.cluster) + (f" ({x.design.clusters:,} clusters)" if in_full else "")
        for x in (each.analysis for each in advice.ways)
    )
    correction = "" if in_full and ssc == "none" else f", with {correction_of(advice.method, ssc)}"
    if in_full and "CR2" in correction:
        correction += " of Bell and McCaffrey (2002)"
    if advice.is_mixed:
        return [
            f"Each standard error is the larger of those clustered by {a} and by {b[0]}"
            f"{correction}."
        ]
    if advice.method == "twoway_max":
        return [
            f"Each standard error is the largest of those clustered by {a}, by {b[0]}, and two-way "
            f"by both (MacKinnon, Nielsen and Webb, 2024){correction}."
        ]
    if advice.method == "cluster" and description.is_two_way:
        return [f"Standard errors are clustered two ways, by {a} and by {b[0]}{correction}."]
    if advice.method in ("first", "second", "unit"):
        groups = {"first": [a], "second": b, "unit": [label(description.assigned_to or "")]}
        return [f"Standard errors are clustered by {groups[advice.method][0]}{correction}."]
    if advice.method == "cluster":
        sentences = [f"Standard errors are clustered by {a}{correction}."]
        if description.assignment == "clusters" and in_full:
            why = f"We cluster at the level at which treatment was assigned, following {paper}."
            sentences.append(why)
        return sentences
    if advice.method == "robust":
        if not in_full:
            return [f"Standard errors are robust to heteroskedasticity{correction}."]
        return [
            "We report heteroskedasticity-robust standard errors, without clustering by "
            f"{description.cluster}{correction}.",
            f"This follows {paper}.",
            _assumptions(view, label),
        ]
    sentences = [f"Standard errors use the causal cluster variance of {paper}{correction}."]
    if advice.method == "tscb":
        sentences = [f"Standard errors use the two-stage cluster bootstrap of {paper}."]
    if words.is_extension(source, advice.method) or ssc == "cr2" and advice.method != "tscb":
        how = ", without sample splitting," if advice.method == "ccv_splitfree" else ""
        sentences.append(
            f"The version that we use{how} is an extension in the ccvmagic software, and is not "
            "in that paper."
        )
    return [*sentences, f"Clusters are defined by {a}.", _assumptions(view, label)]


def _assumptions(view: View, label: Callable[[str], str]) -> str:
    description = view.description
    unit = "independently to each observation"
    if description.assignment != "rows":
        unit = f"by {label(description.assigned_to or '')}"
    sampled = "all" if view.q == 1 else f"a share q = {share(view.q)}"
    within = ""
    if view.p != 1 and p_matters(view):
        within = f", and a share p = {share(view.p)} of their members"
    return (
        f"We assume that treatment was assigned {unit}, and that the sample contains {sampled} of "
        f"the population's clusters{within}."
    )
