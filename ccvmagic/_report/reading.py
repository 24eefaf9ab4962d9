"""A nonlinear model's coefficient, in the terms that a reader thinks in."""

import numpy as np
from scipy.special import ndtr, ndtri

from .._analysis.advice.choosing import advise
from .._analysis.view import View

_FOR_A_TABLE = {
    "log odds": "The exponential of an estimate is an odds ratio.",
    "log mean": "An estimate of 0.1 is a rise of about 10%.",
}


def in_plain_terms(view: View, *, of_table: bool = False) -> str:
    """Sentences to follow the line on the sample; none where the estimate is in those terms."""
    facts = view.fitted.facts
    if facts.scale in ("outcome", "average"):
        return ""
    text = _FOR_A_TABLE.get(facts.scale, "") if of_table else _translated(view)
    if facts.has_margins:
        what = "outcome" if facts.scale == "log mean" else "probability"
        text += f" For the average effect on the {what}, add `margins = True`."
    return f" {text.strip()}" if text else ""


def _translated(view: View) -> str:
    advice, scale = advise(view), view.fitted.facts.scale
    if scale == "probit index":
        before = view.analysis.joint.baseline.mean
        before = before if 0.001 < before < 0.999 else 0.5
        after = ndtr(ndtri(before) + view.estimate)
        return f"That would take a probability of {before:.1%} to {after:.1%}."
    ends = [advice.answer.conf_low, advice.answer.conf_high] if advice.is_trusted else []
    changes = np.expm1(np.minimum([view.estimate, *ends], 700))
    # A change per unit of income is tiny, and needs more decimals to show at all.
    largest = min(np.abs(changes).max(), 1) or 1
    digits = max(1 - int(np.floor(np.log10(largest))), 2)
    texts = [_number(1 + each, digits) for each in changes]
    if scale == "log mean":
        texts = [f"{'+' if x > 0 else ''}{_number(100 * x, digits - 2)}%" for x in changes]
    interval = f" ({texts[1]} to {texts[2]})" if ends else ""
    return (
        f"That is {'an odds ratio' if scale == 'log odds' else 'a change'} of {texts[0]}{interval}."
    )


def _number(value: float, digits: int) -> str:
    is_plain = 10.0**-digits <= abs(value) < 1e6
    return f"{value:,.{digits}f}" if is_plain else f"{value:.1g}"
