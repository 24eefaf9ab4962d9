"""The sandwich variances of a first stage, summed over its orthonormal instruments.

Such a sum is the same however the instruments are ordered or combined, and it costs about as much
as one regression that has them as controls.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from ..._core.arrays import Array
from ..._core.cells import Cells, cell_means
from ..._core.least_squares.regression import RESIDUAL, Regression
from ..._core.least_squares.scatter import Scatter
from ..._core.problem import Problem
from ..._core.rows.interface import Groups, Product
from ..._core.variance.stages import Instruments

_MOST_VALUES = 1 << 23


def instruments_of(
    problem: Problem, cells: Cells, regression: Regression, count: int
) -> Instruments:
    """The `count` instruments of a first stage, which is the `regression`."""
    if count == 1:
        return Instruments(count)
    clusters, units = problem.clusters, problem.units
    others = slice(-count - 1, -2)
    residual = regression.column(RESIDUAL, problem, cells)
    scored = replace(problem, rows=problem.rows.reweighted(residual))

    def clustered(groups: Groups, cluster_of: Array) -> float:
        step, total = max(_MOST_VALUES // len(cells.mean), 1), 0.0
        for start in range(0, groups.size, step):
            rows, part = scored.rows.within(groups, start, min(start + step, groups.size))
            some = replace(scored, rows=rows)
            scores = regression.totals(some, cells, part, cluster_of[start : start + step])[1]
            total += float((scores[others] ** 2).sum())
        return total

    # With the weights (ω Û)², a column's squares are those of its scores.
    weight = Product([residual, lambda block: 1.0 if block.weight is None else block.weight])
    squared = problem.rows.reweighted(Product([weight, residual]))
    robust, cluster, unit = problem.rows.together(
        partial(_squares, replace(problem, rows=squared), cells, regression, others),
        partial(clustered, clusters, np.arange(clusters.size)),
        lambda: units and clustered(units.groups, units.cell),
    )
    return Instruments(count, robust, unit if units else robust, cluster)


def _squares(problem: Problem, cells: Cells, regression: Regression, which: slice) -> float:
    """The squares of some columns, under other weights than those of `cells`."""
    reweighted, loadings = cell_means(problem, problem.variables), regression.loadings[which]
    within = Scatter(problem, reweighted).pooled(keep=False)
    means = regression.offsets(cells, which) + np.tensordot(loadings, reweighted.mean, 1)
    return float((means**2 * reweighted.weight).sum() + (loadings @ within * loadings).sum())
