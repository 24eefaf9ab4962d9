"""CR2 from one leverage for each cluster and effect, where the exact one is too costly.

With A the column whose Σ ω A y is the effect, and A[m] its part in cluster m,

    leverage[m] = ‖fit of A[m] on the regressors‖² / ‖A[m]‖²

and the cluster's score is divided by √(1 − leverage). That is exact where A[m] is an eigenvector of
the cluster's hat matrix, as in a paired trial. Ours: docs/extensions.md.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from ..arrays import Array, ratio
from ..cells import Cells
from ..problem import FixedEffect, Problem
from ..rows.interface import Block, Combination, Dummy, Groups, Matrix, Rows, Value, sums, weighted
from ..rows.matrices import Mixture
from ..variance.cr2 import CR2, Expectations
from ..variance.cr2_dof import SharesModel
from .regression import Regression

# A cluster with less than this left of its part has no residual there.
_NO_RESIDUAL = 1e-7
# The leverage takes a heavy observation to be a precise one, which a sampling weight does not mean.
# That matters where one cluster has little residual and a large share of the variance.
_LITTLE_RESIDUAL, _LARGE_SHARE = 0.1, 0.25


def approximate_cr2(
    problem: Problem, cells: Cells, regression: Regression, scores: Sequence[Array]
) -> list[CR2]:
    """Each outcome's approximate CR2, given its clusters' `scores`."""
    assigned = range(regression.n_controls + 1 - len(regression.assigned), regression.residuals[0])
    scale = regression.scale
    basis = Mixture.of([regression.column(x, problem, cells, scale[x]) for x in assigned])

    def levers(block: Block) -> Sequence[Value]:
        return block.mix(regression.effects, basis(block))

    def squares(power: int) -> Array:
        rows, power = problem.at_power(power)

        def terms(block: Block) -> list[Value]:
            return [weighted(block, each * each, power) for each in levers(block)]

        return sums(rows, [problem.clusters], terms).T

    whole, twice_weighted, on_columns, *on_factors = problem.rows.together(
        partial(squares, 1),
        lambda: squares(2) if problem.has_sampling_weights else None,
        partial(_on_columns, problem, cells, regression, levers),
        *(partial(_on_factor, problem, each, levers) for each in _crossing(problem)),
    )
    variances = whole if twice_weighted is None else twice_weighted
    # The product is exact for two factors that cross each other fully.
    left = np.prod([np.maximum(1 - ratio(each, whole), 0) for each in on_factors], axis=0)
    left = left - ratio(on_columns, whole)
    true = variances.sum(axis=0)
    is_seen = left > _NO_RESIDUAL
    if problem.has_sampling_weights:
        is_seen &= (left > _LITTLE_RESIDUAL) | (variances < _LARGE_SHARE * true)
    raised, seen = ratio(1.0, left, is_seen), np.diag((variances * is_seen).sum(axis=0))
    model = SharesModel(variances, variances * np.maximum(raised, 1))
    expectations = Expectations(np.diag(true), seen, seen)
    inflation = float(ratio(model.inflated.sum(axis=0), true).max())
    return [CR2(x * np.sqrt(raised), model, expectations, inflation=inflation) for x in scores]


def _crossing(problem: Problem) -> list[FixedEffect]:
    """The absorbed factors that cut across the clusters, less any that a finer one implies."""
    kept: list[FixedEffect] = []
    for effect in sorted(problem.absorbed, key=lambda each: -each.groups.size):
        is_implied = (problem.rows.nesting(x.groups, effect.groups)[1] is not None for x in kept)
        if effect.cluster_of is None and not any(is_implied):
            kept.append(effect)
    return kept


def _on_factor(problem: Problem, effect: FixedEffect, levers: Matrix) -> Array:
    """The squares of each cluster's fit on an absorbed factor: (G, effects)."""
    weight = effect.rows
    if problem.rows.weighted:
        (weight,) = sums(problem.rows, [effect.groups], lambda block: [block.weight])

    def terms(block: Block) -> list[Value]:
        scale = weighted(block, block.look_up(effect.groups, weight**-0.5))
        return [scale * each for each in levers(block)]

    return problem.rows.squares_by_pair(problem.clusters, effect.groups, terms).T


def _on_columns(problem: Problem, cells: Cells, regression: Regression, levers: Matrix) -> Array:
    """The same on the regression's own columns, which are orthonormal."""
    columns, size = slice(regression.n_controls + 1), problem.clusters.size
    loadings = (regression.loadings * regression.scale[:, None])[columns]
    offsets = (regression.offsets(cells) * regression.scale[:, None, None])[columns]
    if not problem.absorbed and not regression.fixed_effects:  # the intercept
        loadings = np.pad(loadings, ((0, 1), (0, 0)))
        offsets = np.concatenate([offsets, np.full_like(offsets[:1], cells.weight.sum() ** -0.5)])
    used = np.flatnonzero(loadings.any(axis=0))
    each_cluster = len(regression.reported) * (len(used) + len(loadings))
    step, parts = max(4 * problem.rows.affordable_values // each_cluster, 1), []
    for start in range(0, size, step):
        rows, clusters = problem.rows.within(problem.clusters, start, min(start + step, size))
        by_arm, by_variable = _totals(problem, rows, clusters, used, levers)
        own = offsets[:, :, start : start + step].T
        parts.append(((by_variable @ loadings[:, used].T + by_arm @ own) ** 2).sum(axis=2))
    return np.concatenate(parts)


def _totals(
    problem: Problem, rows: Rows, clusters: Groups, used: Array, levers: Matrix
) -> tuple[Array, Array]:
    """Σ ω A in each arm, and Σ ω A × each of the `used` variables, by cluster and effect."""
    variables = [problem.variables[each] for each in used]
    dense = [place for place, each in enumerate(variables) if not isinstance(each, Dummy)]
    factors = list(dict.fromkeys(each.groups for each in variables if isinstance(each, Dummy)))
    arm_of = np.arange(problem.cells.size) // problem.clusters.size
    arms = [Combination((), [(problem.cells, (arm_of == x) * 1.0)]) for x in range(problem.arms)]

    def weighted_levers(block: Block) -> list[Value]:
        return [weighted(block, each) for each in levers(block)]

    def sides(block: Block) -> tuple[list[Value], list[Value]]:
        columns = *arms, *(variables[each] for each in dense)
        return weighted_levers(block), [each(block) for each in columns]

    products, *by_level = rows.together(
        partial(rows.cross, clusters, sides),
        *(partial(sums, rows, [clusters, factor], weighted_levers) for factor in factors),
    )
    by_variable = np.empty((*products.shape[:2], len(variables)))
    by_variable[..., dense] = products[..., problem.arms :]
    for place, each in enumerate(variables):
        if isinstance(each, Dummy):
            by_variable[..., place] = by_level[factors.index(each.groups)][..., each.level].T
    return products[..., : problem.arms], by_variable
