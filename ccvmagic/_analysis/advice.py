"""Which standard error to report, after section 7 of the paper.

The choice follows from the design. It never looks at which standard error is smallest.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import stdtr

from .view import View

# At or below this q, the cluster variance is nearly all of any CCV.
_SMALL_Q = 0.05
# With fewer rows than this in a typical cluster's smaller arm, fixed effects leave the robust
# standard error too small, and with it CCV and TSCB: see docs/validation.md.
TINY_ARM = 5
# cr2 is advised when it expects the present interval to miss this much more often than it should.
_EXTRA_MISSES = 0.1

_NAMES = {
    "robust": "the robust standard error",
    "cluster": "the cluster standard error",
    "ccv": "the CCV standard error",
    "ccv_splitfree": "the split-free CCV standard error",
}
_ASSIGNMENT = {
    "random": "Treated shares differ among clusters no more than chance would make them",
    "partial": "Assignment is partly clustered (treated shares differ beyond chance)",
}


@dataclass(frozen=True)
class Advice:
    method: str
    needs_cr2: bool
    text: str


def advise(view: View) -> Advice:
    method, reason = _choose(view)
    if np.isnan(view.std_error(method)):
        return Advice(
            method,
            False,
            f"This design calls for {_NAMES[method]}, which these data cannot give. "
            "None of the others stands in for it: more clusters in each arm are needed.",
        )
    needs_cr2 = view.ssc != "cr2" and _falls_short(view, method)
    how = ', with ssc = "cr2" because few clusters carry the weight' if needs_cr2 else ""
    if not view.q_given and method != "cluster":
        how += "; if the population has clusters that you did not sample, give q first"
    return Advice(method, needs_cr2, f"Report {_NAMES[method]}{how}. {reason}")


def _choose(view: View) -> tuple[str, str]:
    design = view.analysis.design
    if design.assignment == "clustered":
        return "cluster", (
            "Assignment is fully clustered (no cluster has both arms), so CCV gains nothing and "
            "TSCB does not apply."
        )
    if view.q <= _SMALL_Q:
        return "cluster", (
            f"Few of the population's clusters are in the sample (q = {view.q:.3g}), the case in "
            "which it is right however treatment was assigned."
        )
    if view.q < 1:
        sampling = f"only some clusters are sampled (q = {view.q:.3g})"
    else:
        sampling = f"all clusters are {'sampled' if view.q_given else 'taken to be sampled'}"
    situation = f"{_ASSIGNMENT[design.assignment]} and {sampling}"
    if view.fixed_effects and design.typical_arm < TINY_ARM:
        return "cluster", f"{situation}, but the clusters are too small for the others."
    if design.assignment == "random" and view.q == 1:
        return "robust", f"{situation}, so there is no reason to cluster."
    return "ccv" if view.fixed_effects else "ccv_splitfree", (
        f"{situation}, so robust can be too small and cluster needlessly large."
    )


def _falls_short(view: View, method: str) -> bool:
    """Whether the present interval undercovers, if cr2's variance and freedom are right."""
    careful = replace(view, ssc="cr2")
    if not careful.variance(method) > 0:
        return False
    reach = view.critical_value(method) * view.std_error(method) / careful.std_error(method)
    misses = 2 * stdtr(careful.variances.freedom[method], -reach)
    return bool(misses > (1 - view.level) * (1 + _EXTRA_MISSES))
