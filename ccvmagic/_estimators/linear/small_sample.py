"""Which CR2 a fit gets: the exact one, an approximate one, or none where it changes nothing."""

from __future__ import annotations

import math
from collections.abc import Callable

from ..._core.least_squares.cr2_exact import WeightsTooUnequal, cr2_products
from ..._core.problem import Problem
from ..._core.variance.components import Components
from ..._core.variance.corrections import effective_clusters
from ..._core.variance.cr2 import CR2
from ..._design.design import Design

# In multiplications. The machine of docs/performance.md takes some minutes for so many.
_MOST_CR2 = 1e12
# Unasked, the exact CR2 is computed where it is this cheap.
_CHEAP_PRODUCTS, _CHEAP_STORAGE, _CHEAP_WITH_WEIGHTS = 3e8, 1e7, 2e9
# And where so few clusters carry the estimate that its degrees of freedom matter.
FEW_CLUSTERS = 300
# And where it would raise a variance by this share.
_MATERIAL = 0.02


def chosen_cr2(
    exact: Callable[[], list[CR2]],
    approximate: Callable[[], list[CR2]],
    problem: Problem,
    design: Design,
    components: Components,
    *,
    regressors: int,
    is_asked: bool,
) -> list[CR2] | None:
    if is_cr2_too_costly(problem, is_asked=is_asked):
        return approximate()
    clusters = min(effective_clusters(components), design.effective_clusters)
    if not (is_asked or clusters < FEW_CLUSTERS or _is_cheap(problem, design)):
        # The clusters' leverages sum to no more than the number of regressors.
        if max(components.information.max(), design.largest_share) * regressors < _MATERIAL:
            return None
        if (approximate()[0].inflation or 1) < 1 + _MATERIAL:
            return None
    try:
        return exact()
    except WeightsTooUnequal:
        return approximate()


def _cost(problem: Problem) -> float:
    """The exact CR2's multiplications; infinite where it cannot allow for the absorbed effects."""
    absorbed, weighted = problem.absorbed, problem.rows.weighted
    if len(absorbed) > 1 and weighted or any(each.cluster_of is None for each in absorbed):
        return math.inf
    width = problem.width + problem.arms
    nested = absorbed[0] if absorbed else None
    return cr2_products(width, problem.clusters.size, nested, weighted=weighted)


def is_cr2_too_costly(problem: Problem, *, is_asked: bool) -> bool:
    """Whether the exact one is. A user who asks for it is taken to wait longer."""
    return _cost(problem) > _MOST_CR2 / (1 if is_asked else 5)


def _is_cheap(problem: Problem, design: Design) -> bool:
    squares = problem.width**2
    if squares == 1:
        return True
    if problem.rows.weighted and _cost(problem) >= _CHEAP_WITH_WEIGHTS:
        return False
    return design.rows * squares <= _CHEAP_PRODUCTS and design.clusters * squares <= _CHEAP_STORAGE
