"""What the exact CR2 costs, and where it is worth that."""

import math

from ..._core.least_squares.cr2_exact import cr2_products
from ..._core.problem import Problem
from ..._core.variance.components import Components
from ..._core.variance.corrections import effective_clusters
from ..._design.design import Design

# In multiplications. The machine of docs/performance.md takes some minutes for so many.
_MOST_CR2 = 1e12
# Unasked, the exact CR2 is computed where it is this cheap.
_CHEAP_PRODUCTS, _CHEAP_STORAGE, _CHEAP_WITH_WEIGHTS = 3e8, 1e7, 2e9
# And where so few clusters carry the estimate that its degrees of freedom matter.
FEW_CLUSTERS = 300


def is_exact_worthwhile(problem: Problem, design: Design, components: Components) -> bool:
    """Whether the exact CR2 is cheap, or so few clusters carry the estimate that it matters."""
    clusters = min(effective_clusters(components), design.effective_clusters)
    squares = problem.width**2
    if clusters < FEW_CLUSTERS or squares == 1:
        return True
    if problem.has_sampling_weights and _cost(problem) >= _CHEAP_WITH_WEIGHTS:
        return False
    return design.rows * squares <= _CHEAP_PRODUCTS and design.clusters * squares <= _CHEAP_STORAGE


def _cost(problem: Problem) -> float:
    """The exact CR2's multiplications; infinite where it cannot allow for the absorbed effects."""
    absorbed, weighted = problem.absorbed, problem.has_sampling_weights
    if len(absorbed) > 1 and weighted or any(each.cluster_of is None for each in absorbed):
        return math.inf
    width, nested = problem.width + problem.arms, absorbed[0] if absorbed else None
    return cr2_products(width, problem.clusters.size, nested, weighted=weighted)


def is_cr2_too_costly(problem: Problem, *, is_asked: bool) -> bool:
    """Whether the exact one is. A user who asks for it is taken to wait longer."""
    return _cost(problem) > _MOST_CR2 / (1 if is_asked else 5)
