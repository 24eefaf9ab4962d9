"""What to compute of a fitted regression, and the split-free CCV at each level of assignment."""

from __future__ import annotations

from dataclasses import dataclass

from ..arrays import Array
from ..fit.problem import Problem
from ..fit.regression import Regression
from ..rows.interface import NEGLIGIBLE, Column, Rows
from .period_planes import slopes_over_time
from .planes import Columns, Planes, Slopes, slopes_by_row, slopes_by_unit
from .splitfree import SplitFreeCCV, splitfree_ccv, usual_spread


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
) -> tuple[list[SplitFreeCCV], list[Slopes]]:
    """For each outcome, given Σ ω P [P, Û]' by cluster, and by unit where units keep their arm."""
    units, size = problem.units, problem.clusters.size
    if units and units.periods:
        slopes = slopes_over_time(problem, units, columns, of_clusters)
    elif units and of_units is not None:
        slopes = slopes_by_unit(
            of_units, units.cell % size, Planes(of_clusters, columns.n_assigned)
        )
    else:
        planes = Planes(of_clusters, columns.n_assigned)
        slopes = slopes_by_row(problem, columns, planes, plan.shared_noise)
    assigned = [problem.assigned[each] for each in regression.assigned]
    usual = usual_spread(of_clusters, assigned, regression.influence)
    return [splitfree_ccv(each, usual, kappa, plan.noise_left) for each in slopes], slopes
