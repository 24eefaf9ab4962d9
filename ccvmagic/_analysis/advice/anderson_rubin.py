"""The Anderson-Rubin set: each b at which the instruments have no effect on y − b d."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from ..._core.variance.joint import wald
from ..view import View, once_per_view
from .choosing import advise
from .strength import multiple_of

_ANGLES = 24


@dataclass(frozen=True)
class AndersonRubin:
    """A confidence set that holds however weak the instruments are. `b in it` says if it has b."""

    intervals: tuple[tuple[float, float], ...]  # ends may be infinite; none if the set is empty
    p_value: float  # for an effect of zero; NaN if no standard error is reliable

    def __contains__(self, effect: float) -> bool:
        return any(low <= effect <= high for low, high in self.intervals)


def has_anderson_rubin(view: View) -> bool:
    fitted = advise(view).source.fitted
    return fitted.reduced_form is not None and bool(multiple_of(view, fitted.first_stages[0]))


def p_value_of(view: View, effect: float) -> float:
    return _test(view)(1.0, view.estimate - effect)


@once_per_view
def anderson_rubin(view: View) -> AndersonRubin | None:
    """It is found over an angle, whose tangent is the distance from the estimate."""
    from scipy.optimize import brentq, minimize_scalar

    if not has_anderson_rubin(view):
        return None
    p_value, unit = _test(view), advise(view).answer.std_error
    if np.isnan(of_zero := p_value_of(view, 0.0)) or not unit > 0:
        return AndersonRubin(((-np.inf, np.inf),), np.nan)

    def excess(angle: float) -> float:
        """It is positive inside the set. Where there is no test, nothing is rejected."""
        own = p_value(np.cos(angle), -np.sin(angle) * unit)
        return float(np.log(np.nan_to_num(own, nan=1.0) / (1 - view.confidence) + 1e-300))

    step = np.pi / _ANGLES
    known = {x: excess(x) for x in np.linspace(-np.pi / 2, np.pi / 2, _ANGLES + 1).tolist()}
    # A narrow set, or a narrow gap in one, may lie between two of those angles.
    if min(known.values()) > 0 or max(known.values()) < 0:
        sign, nearest = np.sign(known[np.pi / 2]), min(known, key=lambda x: abs(known[x]))
        bounds = max(nearest - step, -np.pi / 2), min(nearest + step, np.pi / 2)
        best = minimize_scalar(lambda x: sign * excess(x), bounds=bounds, method="bounded")
        known[float(best.x)] = sign * best.fun
    crossings = (x for x in pairwise(sorted(known)) if (known[x[0]] >= 0) != (known[x[1]] >= 0))
    ends = [view.estimate + unit * float(np.tan(brentq(excess, *x, xtol=1e-11))) for x in crossings]
    if known[-np.pi / 2] >= 0:
        ends.insert(0, -np.inf)
    if len(ends) % 2:
        ends.append(np.inf)
    return AndersonRubin(tuple(zip(ends[::2], ends[1::2], strict=True)), of_zero)


def _test(view: View) -> Callable[[float, float], float]:
    """The p-value of the instruments, for so many times the residual plus so many times d."""
    advice = advise(view)
    source, form = advice.source, advice.source.fitted.reduced_form
    assert form is not None
    count = len(form.of_term.estimates)
    setting = replace(source.fitted.setting, assigned_terms=count)
    borrowed = source.borrowed if source.ssc == "cr2" else 1.0

    def p_value(residual: float, term: float) -> float:
        if not advice.is_trusted:
            return np.nan
        components = form.of_mix(residual, term / multiple_of(view, source.fitted.first_stages[0]))
        test = wald(
            components,
            setting,
            np.eye(count),
            advice.method,
            q=source.q,
            p=source.p,
            ssc=source.ssc,
        )
        test = replace(test, denominator=min(test.denominator, source.most_dof))
        return test.p_value(test.statistic(components.estimates) / borrowed)

    return p_value
