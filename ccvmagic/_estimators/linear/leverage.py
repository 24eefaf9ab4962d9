"""Which CR2 a fit gets: the exact one, an approximate one, or none where it changes nothing."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

from ..._analysis.fitting import costs
from ..._core.least_squares.cr2_approximate import approximate_cr2
from ..._core.least_squares.cr2_exact import WeightsTooUnequal, cr2
from ..._core.least_squares.regression import Regression
from ..._core.least_squares.scatter import Scatter
from ..._core.problem import FixedEffect, Problem
from ..._core.variance.components import Components
from ..._core.variance.corrections import effective_clusters
from ..._core.variance.cr2 import CR2
from ..._design.design import Design

# Unasked, the exact CR2 is computed where it is this cheap.
_CHEAP_PRODUCTS, _CHEAP_STORAGE, _CHEAP_WITH_WEIGHTS = 3e8, 1e7, 2e9
# And where so few clusters carry the estimate that its degrees of freedom matter.
FEW_CLUSTERS = 300
# And where it would raise a variance by this share.
_MATERIAL = 0.02


def small_sample_adjustments(
    scatter: Scatter,
    design: Design,
    regression: Regression,
    of_outcomes: Sequence[Components],
    nested: FixedEffect | None,
    first_stage: tuple[Regression, int] | None,
    *,
    is_asked: bool,
) -> list[CR2] | None:
    """For each outcome, and then for the first stage, which comes with its number of instruments.

    `nested` is the factor within the clusters whose effects are absorbed.
    """
    problem = scatter.problem
    scores = [each.scores for each in of_outcomes]
    approximate = partial(approximate_cr2, problem, scatter.cells, regression, scores)
    if costs.is_cr2_too_costly(problem, is_asked=is_asked):
        return approximate()
    clusters = min(effective_clusters(of_outcomes[0]), design.effective_clusters)
    if not (is_asked or clusters < FEW_CLUSTERS or _is_cheap(problem, design)):
        # The clusters' leverages sum to no more than the number of columns.
        largest_share = max(of_outcomes[0].information.max(), design.largest_share)
        if largest_share * (regression.n_controls + 2) < _MATERIAL:
            return None
        if (approximate()[0].inflation or 1) < 1 + _MATERIAL:
            return None
    first, instruments = first_stage or (regression, 0)
    try:
        exact, of_first = problem.rows.together(
            partial(cr2, regression, scatter, nested),
            lambda: cr2(first, scatter, nested, instruments - 1) if instruments > 1 else [],
        )
    except WeightsTooUnequal:
        return approximate()
    return [*exact[: len(exact) - len(of_first)], *of_first]


def _is_cheap(problem: Problem, design: Design) -> bool:
    squares = problem.width**2
    if squares == 1:
        return True
    if problem.rows.weighted and costs.cr2_cost(problem) >= _CHEAP_WITH_WEIGHTS:
        return False
    return design.rows * squares <= _CHEAP_PRODUCTS and design.clusters * squares <= _CHEAP_STORAGE
