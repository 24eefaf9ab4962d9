"""The line on another estimator's answer. It is a warning where the two differ enough to matter."""

from typing import NamedTuple

import numpy as np

from ..._core.variance.variances import covariances
from ..view import View, once_per_view
from .choosing import advise
from .reasons import decimals_for

# Two estimates that are both unbiased differ by so many standard errors of their difference in one
# sample of ten.
_BY_CHANCE = 1.645


class Notice(NamedTuple):
    text: str
    matters: bool


@once_per_view
def notice(view: View) -> Notice | None:
    if (other := view.analysis.joint.alternatives.get(view.fit_name)) is None:
        return None
    fitted, advice = view.joint_fit, advise(view)
    components = fitted.components.combined(other.weights[None])
    by_method = covariances(components, fitted.setting, q=view.q, p=view.p, ssc="none").value
    with np.errstate(invalid="ignore"):
        error = float(np.sqrt(by_method.get(advice.method, by_method["cluster"]).item()))
    theirs, ours = float(other.estimates), components.estimates.item()
    decimals = decimals_for(error if error > 0 else abs(ours) / 10 or 1)
    text = f"{other.risk} {other.gives} {theirs:.{decimals}f}, against {ours:.{decimals}f} here."
    # A bias of one standard error makes a 95% interval miss in one sample of six.
    chance = _BY_CHANCE * np.linalg.norm(other.scores - components.scores[:, 0])
    if abs(theirs - ours) > max(error, chance) and error > 0:
        return Notice(f"{text} They are over a standard error apart, so {other.how}.", True)
    return Notice(f"{text} To use it, {other.how}.", False)
