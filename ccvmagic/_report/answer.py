"""All that a display says in words, in order: what to report, why, and why Stata differs."""

import itertools
from dataclasses import dataclass

from .._analysis.advice import notes
from .._analysis.advice.applying import applying, q_matters
from .._analysis.advice.choosing import Advice, advise
from .._analysis.advice.instruments import set_to_report
from .._analysis.advice.remarks import background, remarks
from .._analysis.advice.verdicts import is_doubted, verdicts
from .._analysis.spec_line import spec_line
from .._analysis.view import View
from . import instruments, numbers, words
from .citing import methods_sentence
from .reading import in_plain_terms
from .versus import versus

# With more degrees of freedom than this, an interval is under 1% wider than the normal one.
MANY_DEGREES = 120


@dataclass(frozen=True)
class Answer:
    headline: str
    sample: str
    report: str
    why: str
    versus: str
    warnings: tuple[str, ...]
    remarks: tuple[str, ...]
    # The rest is folded away.
    background: tuple[str, ...]
    sentence: str
    spec: str


def answer_of(view: View) -> Answer:
    advice, number = advise(view), numbers.number_format([view])
    answer, headline = advice.answer, f"{words.effect(view)}: {number(view.estimate)}"
    errors = f"a standard error of {number(answer.std_error)},"
    if robust := set_to_report(view):
        level, ends = numbers.percent(view), instruments.in_words(robust, number)
        headline += f" (Anderson–Rubin {level} interval: {ends})"
        to_report = instruments.recommendation(view, robust, number)
        to_report += f" The estimate has {errors} {advice.how}."
    else:
        to_report = report(advice, errors)
        if advice.is_trusted:
            ends = f"{number(answer.conf_low)} to {number(answer.conf_high)}"
            headline += f" ({numbers.percent(view)} interval {ends})"
        # Where several methods are shown, their table has the p-value.
        if advice.is_trusted and len(applying(view)) < 2:
            p_value = numbers.p_value(answer.p_value).replace("<", "under ")
            to_report += f" The p-value is {p_value}."
    others = (each.text for each in notes.other_doubts(view))
    return Answer(
        headline,
        words.sample(view) + instruments.first_stages([view]) + in_plain_terms(view),
        to_report,
        f"{advice.reason} {_dependence(view)}".strip(),
        versus([view]),
        tuple(each for each in notes.warnings(view) if each != advice.reason),
        remarks(view),
        (*others, *background(view)),
        methods_sentence(view, advice),
        spec_line(view),
    )


def report(advice: Advice, errors: str, *, with_dof: bool = True) -> str:
    if not advice.is_trusted:
        return "There is no standard error to report."
    if with_dof and advice.answer.dof < MANY_DEGREES:
        return f"Report {errors} {advice.how} and {numbers.degrees(advice.answer.dof)}."
    return f"Report {errors} {advice.how}."


def _dependence(view: View) -> str:
    """Whether the recommended interval's verdict on zero depends on q."""
    key = "dependence", view.fixed_effects, view.p, view.ssc, view.confidence
    return view.analysis.memo(key, lambda: _by_q(view)) if q_matters(view) else ""


def _by_q(view: View) -> str:
    interval = "Anderson–Rubin interval" if is_doubted(view) else "interval"
    if (by_q := verdicts(view, 0.0, halvings=8)) is None:
        return "" if is_doubted(view) else "At some values of q, no standard error is reliable."
    if not by_q.edges:
        verb = "excludes" if by_q.excludes_at_zero else "includes"
        return f"The {interval} {verb} zero at every q."
    edges = [0.0, *(round(each, 3) for each in by_q.edges), 1.0]
    spans = list(itertools.pairwise(edges))[0 if by_q.excludes_at_zero else 1 :: 2]
    where = [
        f"at q = {low:.2g}" if high - low < 0.005 else f"for q from {low:.2g} to {high:.2g}"
        for low, high in spans
    ]
    verdict = f"the {interval} excludes zero only {' and '.join(where)}"
    return f"Your conclusion depends on q: {verdict}."
