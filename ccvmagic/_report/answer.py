"""The advised answer in words: the headline, whether q matters to it, and a methods sentence."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import replace

from .._analysis.advice import advise
from .._analysis.level import finding_of
from .._analysis.strength import first_stage_f
from .._analysis.view import View
from . import words

_CITATION = (
    'Abadie, Athey, Imbens and Wooldridge (2023), "When Should You Adjust Standard Errors for '
    'Clustering?", Quarterly Journal of Economics 138(1)'
)
_CORRECTIONS = {
    "none": "no small-sample correction",
    "stata": "Stata's small-sample correction",
    "cr2": "the CR2 small-sample correction",
}


def headline(view: View) -> str:
    answer, number = advise(view).answer, words.number_format(view)
    start = f"{words.effect(view)}: {number(answer.estimate)}"
    if not advise(view).is_trusted:
        return f"{start}, with no interval that can be trusted"
    interval = f"{number(answer.conf_low)} to {number(answer.conf_high)}"
    return f"{start} ({100 * view.level:g}% interval {interval})"


def basis(view: View) -> str:
    advice = advise(view)
    if not advice.is_trusted:
        return "No standard error is advised: see below."
    strength = first_stage_f(view)
    stage = "" if strength is None else f" First-stage F = {strength:,.1f}."
    error = words.number_format(view)(advice.answer.std_error)
    return f"Standard error {error} ({words.advised_label(view)}), with {premises(view)}.{stage}"


def premises(view: View) -> str:
    """What the advised standard error takes for granted."""
    parts, assumed = [assignment(view)], " (assumed)"
    if not _is_free_of_q(view):
        parts = [f"q = {words.share(view.q)}{assumed * (not view.q_given)}", *parts]
        if words.p_matters(advise(view).source(view)):
            parts.insert(1, f"p = {words.share(view.p)}{assumed * (not view.p_given)}")
    return ", ".join(parts)


def assignment(view: View) -> str:
    about, finding = view.analysis.about, finding_of(view)
    if finding:
        by = finding.column if finding.is_id else "groups"
        return f"assignment by {by or about.cluster} (as the data suggest)"
    if about.second and about.is_two_way:
        return f"clustering by {about.cluster} and {about.second.name}"
    if about.assigned_to:
        return f"assignment by {'row' if about.level == 'rows' else about.assigned_to}"
    if view.analysis.design.assignment == "clustered":
        return f"assignment by {about.cluster} (as the data suggest)"
    return "assignment by row (assumed)"


def dependence(view: View) -> str:
    """Whether the advised interval's verdict on 0 depends on q."""
    key = "dependence", view.fixed_effects, view.p, view.ssc, view.level
    return view.analysis.memo(key, lambda: _dependence(view))


def methods_sentence(view: View) -> str:
    advice = advise(view)
    if not advice.is_trusted:
        return ""
    answer, source = advice.answer, advice.source(view)
    if answer.method == "twoway_max" or view.analysis.about.second:
        return " ".join(table_note(view, str))
    name = source.method(answer.method).name.replace("CCV", "causal cluster variance (CCV)")
    by = f"the {source.analysis.design.clusters:,} clusters of {answer.cluster}"
    shares = [f"a share q = {words.share(view.q)} of the population's clusters"]
    shares += [f"p = {words.share(view.p)} of their units"] * words.p_matters(source)
    sampled = "" if _is_free_of_q(view) else f", taking the sample to hold {' and '.join(shares)}"
    whose = "ccvmagic's extension of" if words.is_extension(source, answer.method) else "following"
    return (
        f"We report the {name} standard error for {by}, with {_CORRECTIONS[answer.ssc]} and "
        f"{assignment(view).split(' (')[0]}{sampled} ({whose} {_CITATION})."
    )


def table_note(view: View, label: Callable[[str], str]) -> list[str]:
    """The advised standard error, in sentences for the foot of a manuscript's table."""
    advice = advise(view)
    if not advice.is_trusted:
        return []
    answer, source = advice.answer, advice.source(view)
    cluster, correction = label(answer.cluster), _CORRECTIONS[answer.ssc]
    if answer.method == "cluster":
        return [f"Standard errors are clustered by {cluster}, with {correction}."]
    if answer.method == "robust":
        return [f"Standard errors are robust to heteroskedasticity, with {correction}."]
    if answer.method == "twoway_max":
        a, b = (label(each.analysis.about.cluster) for each in source.ways)
        return [
            f"Each standard error is the largest of those clustered by {a}, by {b}, and two-way "
            f"by both (MacKinnon, Nielsen and Webb, 2024), with {correction}."
        ]
    about, whose = view.analysis.about, "the"
    if words.is_extension(source, answer.method):
        whose = "ccvmagic's extension of the"
    unit = label(about.assigned_to or "") if about.level != "rows" else "observation"
    has_p = words.p_matters(source) and view.p != 1
    within = f", and p = {words.share(view.p)} of their members" * has_p
    return [
        f"Standard errors use {whose} causal cluster variance of Abadie, Athey, Imbens and "
        f"Wooldridge (2023), with {correction}.",
        f"Clusters are by {cluster}, and treatment is taken to be assigned by {unit}.",
        f"The sample is taken to hold a share q = {words.share(view.q)} of the population's "
        f"clusters{within}.",
    ]


def _is_free_of_q(view: View) -> bool:
    about, design = view.analysis.about, view.analysis.design
    is_whole = about.level == "clusters" or design.assignment == "clustered"
    return bool(finding_of(view)) or is_whole and not about.is_crossed


def _dependence(view: View) -> str:
    def excludes(q: float) -> bool | None:
        advice = advise(replace(view, q=q, q_given=True, pending=True))
        return (
            not advice.answer.conf_low <= 0 <= advice.answer.conf_high
            if advice.is_trusted
            else None
        )

    grid = [step / 20 for step in range(21)]
    verdicts = [excludes(q) for q in grid]
    if None in verdicts:
        return (
            "No interval is advised at any q."
            if set(verdicts) == {None}
            else "At some q, no interval is advised."
        )
    if len(set(verdicts)) == 1:
        verdict = f"the interval {'excludes' if verdicts[0] else 'includes'} 0"
        if _is_free_of_q(view):
            return f"q changes nothing here: {verdict} at every q."
        return f"The conclusion does not depend on q: {verdict} at every q."
    edges = [0.0]
    for (low, before), (high, after) in itertools.pairwise(zip(grid, verdicts, strict=True)):
        if before != after:
            for _ in range(8):
                middle = (low + high) / 2
                low, high = (middle, high) if excludes(middle) == before else (low, middle)
            edges.append(round((low + high) / 2, 3))
    spans = list(itertools.pairwise([*edges, 1.0]))[0 if verdicts[0] else 1 :: 2]
    where = [
        f"at q = {low:.2g}"
        if low == high
        else f"for q from {low:.2f} to {high:.2f}".replace("1.00", "1")
        for low, high in spans
    ]
    return f"The conclusion depends on q: the interval excludes 0 only {' and '.join(where)}."
