"""The recommended standard error as a manuscript describes it. What was assumed is called so."""

from collections.abc import Callable, Iterator

from .._analysis.advice.applying import p_matters, q_matters
from .._analysis.advice.choosing import SMALL_Q, Advice
from .._analysis.advice.instruments import set_to_report
from .._analysis.view import View
from . import words
from .numbers import share

_AUTHORS = "Abadie, Athey, Imbens and Wooldridge"
_TITLE = '"When Should You Adjust Standard Errors for Clustering?", Quarterly Journal of Economics'


def methods_sentence(view: View, advice: Advice) -> str:
    sentences = standard_error_sentences(view, advice, str, in_full=True)
    if set_to_report(view):
        sentences.append(
            "We report the confidence set of Anderson and Rubin (1949), which holds with weak "
            "instruments, under the same variance estimator."
        )
    return " ".join(sentences)


def standard_error_sentences(
    view: View, advice: Advice, label: Callable[[str], str], *, in_full: bool = False
) -> list[str]:
    """The sentences on the method: `in_full`, or for a table, which counts the clusters itself."""
    citation = view.fitted.facts.citation
    sentences = [f"We use {citation}."] if citation else []
    if estimation := view.fitted.facts.estimation:
        sentences.append(estimation)
    if not advice.is_trusted:
        return [] if in_full else sentences
    sentences += _method_sentences(view, advice, label, in_full)
    sentences += _design_sentences(view, advice, label)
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


def _design_sentences(view: View, advice: Advice, label: Callable[[str], str]) -> Iterator[str]:
    description = view.description
    if blocks := description.blocks:
        by = "observation"
        if description.assignment != "rows":
            by = label(description.assigned_to or "")
        kind = f"{blocks.count:,} {'pairs' if blocks.are_pairs else 'blocks'}"
        yield f"Treatment was randomised by {by}, within {kind} ({label(blocks.name)})."
    if view.strata and not advice.is_coarser:
        strata = f"{len(view.strata.sampled):,} strata ({label(description.strata or '')})"
        if view.fitted.setting.strata_are_used_up:
            yield f"Clusters were sampled within {strata}, which the standard errors ignore."
        else:
            yield f"Clusters were sampled within {strata}, and are compared only within those."
        if advice.answer.ssc == "cr2":
            yield "The degrees of freedom are Satterthwaite's."


def _method_sentences(
    view: View, advice: Advice, label: Callable[[str], str], in_full: bool
) -> list[str]:
    description, source, ssc = view.description, advice.source, advice.answer.ssc
    paper = f"{_AUTHORS} (2023, {_TITLE} 138(1))" if in_full else f"{_AUTHORS} (2023)"
    a, *b = (
        label(x.description.cluster) + (f" ({x.design.clusters:,} clusters)" if in_full else "")
        for x in (each.analysis for each in advice.ways)
    )
    correction = "" if in_full and ssc == "none" else f", with {advice.correction}"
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
    if advice.method == "block" and description.blocks:
        return [f"Standard errors are clustered by {label(description.blocks.name)}{correction}."]
    if advice.method == "cluster":
        sentences = [f"Standard errors are clustered by {a}{correction}."]
        if description.assignment == "clusters" and in_full:
            why = f"We cluster at the level at which treatment was assigned, following {paper}."
            sentences.append(why)
        elif view.q <= SMALL_Q and q_matters(view) and not view.is_by_stratum:
            count = f"a share q = {share(view.q)}" if view.q else "a tiny share"
            sentences.append(
                f"We assume that the sample contains only {count} of the population's clusters."
            )
        return sentences
    if advice.method == "robust":
        if not (in_full and description.has_clusters):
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
    count = "all" if view.q == 1 else f"a share q = {share(view.q)}"
    sampled = f"the sample contains {count} of the population's {view.sampled[1]}"
    if view.is_by_stratum:
        sampled = "the sample contains a known share of each stratum's clusters"
    if view.p != 1 and p_matters(view):
        sampled += f", and a share p = {share(view.p)} of their members"
    if description.blocks:
        return f"We assume that {sampled}."
    if view.design.looks_blocked:
        unit = f"at random within each {label(description.cluster)}"
    return f"We assume that treatment was assigned {unit}, and that {sampled}."
