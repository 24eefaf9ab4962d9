"""The study's design, as the variances see it. No estimator changes it."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from .arrays import Array, totals_by
from .cells import Cells, cell_means
from .problem import Assignment, Problem, Units
from .rows.interface import Groups, Rows, sums, weighted
from .singletons import Remaining, without_singletons

# Fewer singletons than this share of the rows change a standard error by under 1%, unless they are
# all that some cluster has.
_FEW_SINGLETONS = 0.01


@dataclass(frozen=True, eq=False)
class Layout:
    rows: Rows  # with the sampling weights
    clusters: Groups
    assignment: Assignment  # what was assigned
    units: Units | None
    cells: Cells  # it has the variables' means only if no effects are to be absorbed
    remaining: Remaining | None  # what is no singleton, if those are enough to matter
    weight: Array  # each cluster's, without those singletons
    kappa: Array  # each cluster's sum of its units' squared shares of all that weight

    @property
    def groups(self) -> Groups:
        """The units, if groups of rows were assigned, and otherwise the clusters."""
        return self.units.groups if self.units else self.clusters

    def by_cluster(self, values: Array) -> Array:
        """Totals by cluster, from values by `groups` in the first axis."""
        if self.units is None:
            return values
        return totals_by(values, self.units.cell % self.clusters.size, self.clusters.size)


def lay_out(problem: Problem, assignment: Assignment) -> Layout:
    rows, clusters = problem.rows, problem.clusters
    cells, sizes = rows.together(
        partial(cell_means, problem, () if problem.absorbed else problem.variables),
        partial(_sizes, problem, rows),
    )
    effects = problem.fixed_effects
    finer = [x for x in effects if x.cluster_of is None or x.groups.size > clusters.size]
    left = without_singletons(problem, cells.rows, finer)
    matter = left.rows < (1 - _FEW_SINGLETONS) * cells.rows.sum() or left.clusters < clusters.size
    remaining = left if matter and left.rows else None
    if remaining:
        sizes = _sizes(problem, remaining.among(rows))
    weight, squares = sizes or [cells.weight.sum(axis=0)] * 2
    kappa = squares / weight.sum() ** 2
    return Layout(rows, clusters, assignment, problem.units, cells, remaining, weight, kappa)


def _sizes(problem: Problem, rows: Rows) -> tuple[Array, Array] | None:
    """Each cluster's weight, and its units' squared weights; None if every unit weighs 1."""
    size, units = problem.clusters.size, problem.units
    if units:
        (weight,) = sums(rows, [units.groups], lambda block: [weighted(block)])
        cluster_of = units.cell % size
        return np.bincount(cluster_of, weight), np.bincount(cluster_of, weight**2)
    if not rows.weighted:
        return None
    weight, squares = sums(rows, [problem.clusters], lambda x: [x.weight, x.weight**2])
    return weight, squares
