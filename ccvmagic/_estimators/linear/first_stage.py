"""The sandwich variances of a first stage, summed over its orthonormal instruments.

Such a sum is the same however the instruments are ordered or combined, and it costs about as much
as one regression that has them as controls.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..._core.arrays import Array
from ..._core.least_squares.regression import RESIDUAL, Regression
from ..._core.least_squares.scatter import Cells, Scatter, cell_means
from ..._core.problem import Problem
from ..._core.rows.interface import Groups, Product
from ..._core.variance.components import Components

_MOST_VALUES = 1 << 23


@dataclass(frozen=True)
class FirstStage:
    # In the direction of the fit. The other directions have coefficients of zero.
    components: Components
    instruments: int
    # The variances of those other coefficients, summed, with no small-sample factor.
    robust: float = 0.0
    unit: float = 0.0
    cluster: float = 0.0


def first_stage(
    regression: Regression, components: Components, instruments: int, others: Sequence[float]
) -> FirstStage:
    """`regression` has all the instruments, and `components` their fit alone."""
    components = components.combined(np.array([[regression.treatment_squares**0.5]]))
    return FirstStage(components, instruments, *(() if components.is_exact else others))


def other_directions(
    problem: Problem, cells: Cells, regression: Regression, instruments: int
) -> list[float]:
    """The robust, unit and cluster variances, summed over all but the direction of the fit."""
    if instruments == 1:
        return []
    clusters, units = problem.clusters, problem.units
    others = slice(-instruments - 1, -2)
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
    return [robust, unit if units else robust, cluster]


def _squares(problem: Problem, cells: Cells, regression: Regression, which: slice) -> float:
    """Of some columns, under other weights than those of `cells`."""
    reweighted, loadings = cell_means(problem), regression.loadings[which]
    within = Scatter(problem, reweighted).pooled(keep=False)
    means = regression.offsets(cells, which) + np.tensordot(loadings, reweighted.mean, 1)
    return float((means**2 * reweighted.weight).sum() + (loadings @ within * loadings).sum())
