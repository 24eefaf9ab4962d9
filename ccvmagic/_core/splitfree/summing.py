"""What to compute of a fitted regression, and the split-free CCV at each level of assignment."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..least_squares.regression import Regression
from ..problem import Problem
from ..rows.interface import NEGLIGIBLE, Column, Rows
from .formula import SplitFreeCCV, splitfree_ccv, splitfree_terms, usual_spread
from .period_planes import slopes_over_time
from .planes import Columns, Planes, Slopes, slopes_by_row, slopes_by_unit


@dataclass(frozen=True)
class Plan:
    splits: int  # with none, there is no sample split
    seed: int
    splitfree: bool
    whole_clusters: bool  # whether those were assigned, so that none needs a plane
    noise_left: float  # the share of the noise that the controls leave in the residuals
    is_left: Column | None  # 0 for a singleton, which then counts in no cluster's size
    keep_rows: bool
    # With no controls, each cluster has the same plane with and without the clusters' effects. The
    # first estimator then leaves its sums here for the second.
    shared_noise: list[Array] | None = None

    def without_singletons(self, rows: Rows) -> Rows:
        if (is_left := self.is_left) is None:
            return rows
        return rows.reweighted(lambda block: is_left(block) + NEGLIGIBLE)


def plane_ccvs(
    problem: Problem,
    regression: Regression,
    columns: Columns,
    of_clusters: Array,
    of_units: Array | None,
    kappa: Array,
    plan: Plan,
) -> tuple[list[SplitFreeCCV], list[Array]]:
    """For each outcome, its CCV and its clusters' slopes, which are NaN where there is no plane.

    It takes Σ ω P [P, Û]' by cluster, and by unit where units keep their arm.
    """
    assigned = [problem.assigned[each] for each in regression.assigned]
    total, terms, slopes = of_clusters.sum(axis=0), [], []
    for some, of_outcomes in _slopes(problem, columns, of_clusters, of_units, plan):
        usual = usual_spread(of_clusters[some], total, assigned, regression.influence)
        terms.append([splitfree_terms(x, usual, kappa[some], plan.noise_left) for x in of_outcomes])
        slopes.append([np.where(x.has_slopes[:, None], x.slopes, np.nan) for x in of_outcomes])
    ccvs = [splitfree_ccv(*each) for each in zip(*terms, strict=True)]
    return ccvs, [np.concatenate(each) for each in zip(*slopes, strict=True)]


def _slopes(
    problem: Problem, columns: Columns, of_clusters: Array, of_units: Array | None, plan: Plan
) -> Iterator[tuple[slice, list[Slopes]]]:
    """Some of the clusters at a time, since each needs a dozen matrices as wide as its plane."""
    units, size, weight = problem.units, problem.clusters.size, of_clusters[:, 0, 0].sum()
    if units and units.periods:
        yield slice(None), slopes_over_time(problem, units, columns, of_clusters)
        return
    step = size
    if columns.n_assigned > 1:
        step = max(problem.rows.affordable_values // of_clusters[0].size, 1)
    for start in range(0, size, step):
        some = slice(start, min(start + step, size))
        planes = Planes(of_clusters[some], columns.n_assigned, weight)
        if units and of_units is not None:
            cluster_of = units.cell % size - start
            inside = (cluster_of >= 0) & (cluster_of < step) if step < size else slice(None)
            yield some, slopes_by_unit(of_units[inside], cluster_of[inside], planes)
        else:
            rows, clusters = problem.rows.within(problem.clusters, some.start, some.stop)
            shared = plan.shared_noise if step >= size else None
            yield some, slopes_by_row(rows, clusters, columns, planes, shared)
