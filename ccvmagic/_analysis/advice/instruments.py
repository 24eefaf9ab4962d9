"""When weak or many instruments spoil the usual interval, and what to report instead."""

from collections.abc import Iterator

import numpy as np

from ..view import View
from .anderson_rubin import AndersonRubin, anderson_rubin, has_anderson_rubin
from .choosing import advise
from .strength import WEAK, multiple_of, strength, strengths

# A bias of this share of the standard error takes the coverage from 0.95 to 0.94.
_MATERIAL_BIAS = 0.3
# An end of the two intervals may differ by this share of the usual one's half. From that F on, none
# does.
_MATERIAL_SHIFT, _STRONG = 0.35, 100
_JACKKNIFE = (
    "Add `jackknife = True`, which fits the first stage without each observation's own cluster."
)
_SMALLER = (
    "The option `jackknife` removes that bias, but it needs clusters that are smaller than the "
    "instruments' groups. Otherwise, use fewer instruments."
)


def set_to_report(view: View) -> AndersonRubin | None:
    """The Anderson-Rubin set, if it is to be reported in place of the usual interval."""
    own = strength(view)
    if not own or own.f > _STRONG or not has_anderson_rubin(view):
        return None
    # With several instruments it is the wider even if they are strong.
    if not own.is_weak and own.stage.instruments.count > 1:
        return None
    robust = anderson_rubin(view)
    if robust is None or np.isnan(robust.p_value):
        return None
    if own.is_weak or len(robust.intervals) != 1:
        return robust
    answer = advise(view).answer
    shift = np.abs(np.subtract(robust.intervals[0], (answer.conf_low, answer.conf_high))).max()
    return robust if shift > _MATERIAL_SHIFT * (answer.conf_high - answer.estimate) else None


def is_doubtful(view: View) -> bool:
    """Whether the instruments give a reason not to trust the usual interval."""
    is_weak = any(each.is_weak for each in strengths(view))
    return is_weak or is_biased(view) or set_to_report(view) is not None


def instrument_warnings(view: View) -> Iterator[str]:
    every, robust = strengths(view), set_to_report(view)
    for each in (each for each in every if each.is_weak):
        which = f"the conditional first-stage F of {each.stage.name}"
        which = which if len(every) > 1 else "the first-stage F"
        if np.isnan(each.f):
            yield "The instruments may be weak: there are too few observations for a first-stage F."
        else:
            yield (
                f"Weak instruments: {which} is {each.f:.3g}, under {WEAK}. The estimate may be "
                "biased, and the usual interval may miss the true effect far more often than it "
                f"should.{' Report the Anderson–Rubin interval instead.' if robust else ''}"
            )
    if robust and not every[0].is_weak:
        yield (
            f"With a first-stage F of {every[0].f:.3g}, the usual interval is a poor approximation "
            "here. Report the Anderson–Rubin interval instead, which holds at any F."
        )
    if (share := _bias_share(view)) > _MATERIAL_BIAS and (own := strength(view)):
        count = own.stage.instruments.count + len(every) - 1
        remedy = _SMALLER if own.falls_back and not advise(view).is_coarser else _JACKKNIFE
        yield (
            f"With {count:,} instruments, the estimate is biased toward OLS by about {share:.1f} "
            f"standard errors. {remedy}"
        )


def is_biased(view: View) -> bool:
    """Whether there are so many instruments that the estimate's bias matters."""
    return _bias_share(view) > _MATERIAL_BIAS


def _bias_share(view: View) -> float:
    own = strength(view)
    bias = own.bias * multiple_of(view, own.stage) if own else 0.0
    return (
        float(np.nan_to_num(np.divide(abs(bias), advise(view).answer.std_error))) if bias else 0.0
    )
