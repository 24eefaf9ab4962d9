"""The first stage and the Anderson-Rubin set, in words."""

import math
from collections.abc import Sequence

from .._analysis.advice.anderson_rubin import AndersonRubin
from .._analysis.advice.strength import strengths
from .._analysis.view import View
from . import numbers


def first_stages(views: Sequence[View]) -> str:
    """A sentence to follow the line on the sample. The views are of different outcomes."""
    by_term: dict[str, set[float]] = {}
    for each in (each for view in views for each in strengths(view)):
        by_term.setdefault(each.stage.name, set()).add(each.f)
    which = "The smallest" if any(len(each) > 1 for each in by_term.values()) else "The"
    if len(by_term) < 2:
        return "".join(f" {which} first-stage F is {min(each):,.1f}." for each in by_term.values())
    *others, last = (f"{min(each):,.1f} for {name}" for name, each in by_term.items())
    return f" {which} conditional first-stage F is {', '.join(others)} and {last}."


def in_words(robust: AndersonRubin, number: numbers.Format) -> str:
    parts = []
    for low, high in robust.intervals:
        if math.isinf(low):
            parts.append("every value" if math.isinf(high) else f"everything below {number(high)}")
        else:
            above = f"everything above {number(low)}"
            parts.append(above if math.isinf(high) else f"{number(low)} to {number(high)}")
    return " and ".join(parts) or "empty"


def in_brackets(robust: AndersonRubin | None, number: numbers.Format) -> str:
    """For a cell of a table."""
    if robust is None or math.isnan(robust.p_value):
        return numbers.MISSING if robust else ""
    parts = [
        f"{'(−∞' if math.isinf(low) else f'[{number(low)}'}, "
        f"{'∞)' if math.isinf(high) else f'{number(high)}]'}"
        for low, high in robust.intervals
    ]
    return " ∪ ".join(parts) or "empty"


def recommendation(view: View, robust: AndersonRubin, number: numbers.Format) -> str:
    """What to report, where that is the set."""
    name, ends = f"the Anderson–Rubin {numbers.percent(view)} interval", robust.intervals
    p_value = f"Its p-value is {numbers.p_value(robust.p_value).replace('<', 'under ')}."
    if not ends:
        return (
            f"Report that {name} is empty. No effect fits all the instruments, so some of them may "
            "be invalid, or they may reach people whose effects differ."
        )
    if math.isfinite(ends[0][0]) and math.isfinite(ends[-1][1]):
        return f"Report {name}, {in_words(robust, number)}. {p_value}"
    return (
        f"Report that {name} is unbounded: it holds {in_words(robust, number)}. The instruments "
        f"are too weak to rule out a very large effect. {p_value}"
    )
