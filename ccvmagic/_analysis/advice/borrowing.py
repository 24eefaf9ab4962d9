"""The part of a variance that no residual shows. Ours: docs/extensions.md.

What one cluster determines alone has a residual of zero, as does the last period of an event study
in which one state is left. CR2 knows what share of the variance that is, if errors are alike. Where
the share is small, the rest is scaled up to cover it. Where it is large, there is no answer.
"""

import numpy as np

from ..._core.variance.cr2 import CR2
from ..view import View
from .assignment import deciding_ways

# The residuals must show this share of the variance, and CR2 must have that one.
_LEAST_IN_RESIDUALS, _LEAST_IN_CR2 = 1 / 3, 0.1
# Under this share CR2 is scaled up, even if every coefficient rests on several clusters.
_SHORT, _ALL = 0.8, 1 - 1e-9
# With so few degrees of freedom, there are no other clusters to borrow from.
_ALONE, _FEWEST_DEGREES = 0.9, 1.5


def borrowed(view: View, method: str) -> float:
    """What multiplies the method's variance under cr2; NaN if too much of it is hidden."""
    if not view.description.has_clusters:
        return 1.0
    is_unclustered = method == "robust" or view.variances.cluster_weight.get(method) == 0
    blocks, splitfree, factors = view.components.blocks, view.components.splitfree, [1.0]
    if blocks and splitfree and method in ("block", "ccv_splitfree"):
        if splitfree.whole.any() or blocks.holds_clusters and not is_unclustered:
            factors.append(_factor(blocks.cr2, bool(view.analysis.lone_parts)))
        is_unclustered |= blocks.holds_clusters
    if view.components.second or view.analysis.lone_parts or not is_unclustered:
        ways = deciding_ways(view)
        factors += [_factor(x.components.cr2, bool(x.analysis.lone_parts)) for x in ways]
    return float(np.max(factors))


def _factor(cr2: CR2 | None, has_lone_parts: bool) -> float:
    if cr2 is None:
        return np.nan if has_lone_parts else 1.0
    share = cr2.expectations.share_in_cr2.item()
    if share < _LEAST_IN_CR2 or cr2.expectations.share_in_residuals.item() < _LEAST_IN_RESIDUALS:
        return np.nan
    if has_lone_parts:
        return 1 / share if share < _ALL else 1.0
    if share < _ALONE and cr2.dof < _FEWEST_DEGREES:
        return np.nan
    return 1 / share if share < _SHORT else 1.0
