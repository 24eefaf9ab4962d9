"""CR2's adjusted scores for a generalised linear model, as clubSandwich has them.

With the rows scaled to equal variance, let H be a cluster's block of the hat matrix, and Φ hold the
outcome's own variances. `cr2_exact` multiplies the residuals by (I − H)^(−1/2). clubSandwich has
B^(−1/2) Φ for B = Φ (I − H) Φ, which is unbiased too. That needs no matrix as large as the cluster:

    B^(−1/2) = 2/π ∫ (B + t²)⁻¹ dt

Woodbury's identity gives each (B + t²)⁻¹ from the regressors' products under two sets of weights.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from ..arrays import Array, totals_by, transposed
from ..problem import FixedEffect, Problem
from ..rows.interface import Block, Value, sums
from .cr2_exact import batches_of, level_totals
from .regression import Regression
from .scatter import Scatter

# The roots of B's eigenvalues for which the quadrature is made, over the cluster's mean variance.
_LOWEST, _HIGHEST, _NODES = 0.02, 30.0, 8
_MOST_ROWS, _MOST_PRODUCTS = 100_000, 1e8


def is_affordable(problem: Problem, rows: int) -> bool:
    """Beyond that the two forms are as good as equal, and the plain one is far quicker."""
    if problem.has_sampling_weights or len(problem.absorbed) > 1 or rows > _MOST_ROWS:
        return False
    return problem.width**2 * max(rows, problem.width * problem.clusters.size) <= _MOST_PRODUCTS


def glm_scores(regression: Regression, scatter: Scatter, nested: FixedEffect | None) -> Array:
    """The one outcome's adjusted scores: (G, effects)."""
    nodes, weights = _quadrature()
    scatter = Scatter(_at_nodes(scatter.problem, nodes), scatter.cells)
    grams = _grams(regression, scatter, has_intercept=nested is None)
    size, squares, once = grams.shape[-1] - 1, slice(1, 1 + _NODES), slice(1 + _NODES, None)
    directions = np.pad(regression.effects, ((0, 0), (size - regression.effects.shape[1], 1)))
    raw, levers = grams[0, :, -1] @ directions.T, grams[once] @ directions.T
    grams = grams[squares]
    if nested is not None:  # each of its levels is one more regressor, which is solved for here
        assert nested.cluster_of is not None
        by_level = level_totals(regression, scatter, nested)
        weight, totals = (np.array(each) for each in zip(*by_level, strict=True))
        totals = transposed(totals) * regression.scale
        shares = totals[squares] / (weight[0] - weight[squares])[..., None]
        others = np.concatenate([totals[squares], totals[once] @ directions.T], axis=-1)
        products = (shares[..., None] * others[..., None, :]).swapaxes(0, 1)
        products = totals_by(products, nested.cluster_of, len(raw)).swapaxes(0, 1)
        grams, levers = grams + products[..., : size + 1], levers + products[..., size + 1 :]
        raw = raw + np.tensordot(weights, products[:, :, -1, size + 1 :], 1)
    solved = np.linalg.solve(np.eye(size) - grams[..., :-1, :-1], grams[..., :-1, -1:])
    return np.asarray(raw + np.tensordot(weights, (solved * levers[..., :-1, :]).sum(axis=2), 1))


def _quadrature() -> tuple[Array, Array]:
    """The nodes and weights of Hale, Higham and Trefethen (2008) for an inverse square root."""
    from scipy.special import ellipj, ellipk

    parameter = 1 - (_LOWEST / _HIGHEST) ** 2
    step = ellipk(parameter) / _NODES
    sn, cn, dn, _ = ellipj((np.arange(_NODES) + 0.5) * step, parameter)
    return _LOWEST * sn / cn, 2 / np.pi * _LOWEST * step * dn / cn**2


def _at_nodes(problem: Problem, nodes: Array) -> Problem:
    """With its weights, those times φ² / (φ² + t²) for each t, and those times φ / (φ² + t²)."""
    variance, rows, clusters = problem.variance, problem.rows, problem.clusters
    assert variance is not None
    weight, total = sums(rows, [clusters], lambda x: [x.weight, x.weight * variance(x)])

    def factor(power: int, node: float, block: Block) -> Value:
        relative = variance(block) * block.look_up(clusters, weight / total)
        return relative**power / (relative * relative + node**2)

    others = (partial(factor, power, node) for power in (2, 1) for node in nodes.tolist())
    return replace(problem, by_power=dict(enumerate([rows, *map(rows.reweighted, others)])))


def _grams(regression: Regression, scatter: Scatter, *, has_intercept: bool) -> Array:
    """Under each set of weights, each cluster's products of the regressors and the residual."""
    parts = []
    for batch in batches_of(regression, scatter, has_intercept=has_intercept):
        change = np.pad(batch.basis, ((0, 0), (0, 1), (0, 1)))
        change[:, -1, -1] = 1
        parts.append(change @ batch.grams @ transposed(change))
    return np.concatenate(parts, axis=1)
