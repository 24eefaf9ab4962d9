"""Numbers as text, with the digits that their standard errors support."""

import math
from collections.abc import Callable, Iterable

from .._analysis.advice.applying import applying, q_matters
from .._analysis.advice.choosing import advise
from .._analysis.advice.reasons import decimals_for
from .._analysis.methods import METHODS
from .._analysis.view import View

MISSING = "n/a"
Format = Callable[[float], str]


def number_format(views: Iterable[View], digits: int | None = None, steps: int = 20) -> Format:
    return format_for((error for view in views for error in _yardsticks(view)), digits, steps)


def format_for(errors: Iterable[float], digits: int | None, steps: int) -> Format:
    """A format with those `digits`, or in which the smallest error spans `steps` of the last."""
    if digits is None:
        smallest = min((each for each in errors if each > 0), default=0.01)
        digits = decimals_for(smallest, steps)
        if not 1e-7 < smallest < 1e10:
            return lambda value: MISSING if math.isnan(value) else f"{value:.4e}"
    return lambda value: MISSING if math.isnan(value) else f"{value:.{digits}f}"


def _yardsticks(view: View) -> list[float]:
    """Standard errors that q does not move, so that the digits stay as the slider goes."""
    if (advice := advise(view)).is_trusted and not q_matters(view):
        return [advice.answer.std_error]
    steady = [each for each in applying(view) if not METHODS[each].follows_q]
    return [view.std_error(each) for each in steady or ("robust", "cluster")]


def interval(low: float, high: float, number: Format) -> str:
    return MISSING if math.isnan(low) else f"[{number(low)}, {number(high)}]"


def p_value(value: float) -> str:
    return MISSING if math.isnan(value) else "<0.001" if value < 0.001 else f"{value:.3f}"


def p_value_is(value: float) -> str:
    return f"p-value {p_value(value)}".replace("<", "< ")


def dof(value: float) -> str:
    if not math.isfinite(value):
        return MISSING if math.isnan(value) else ""
    return f"{value:.1f}".removesuffix(".0") if value < 10 else f"{value:,.0f}"


def degrees(value: float) -> str:
    return "1 degree of freedom" if dof(value) == "1" else f"{dof(value)} degrees of freedom"


def percent(view: View) -> str:
    """The confidence level."""
    return f"{100 * view.confidence:g}%"


def share(value: float) -> str:
    """A share as it would be typed."""
    return f"{value:.6g}"
