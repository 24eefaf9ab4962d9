"""The study's design, as the variances see it. No estimator changes it."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from .arrays import Array, totals_by
from .cells import Cells, cell_means
from .problem import Assignment, Problem, Units
from .rows.interface import Groups, Rows, sums, weighted
from .singletons import Remaining, without_singletons
from .strata import Strata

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
    strata: Strata | None = None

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
        partial(_sizes, rows, clusters, problem.units),
    )
    effects = problem.fixed_effects
    finer = [x for x in effects if x.cluster_of is None or x.groups.size > clusters.size]
    left = without_singletons(problem, cells.rows, finer)
    matter = left.rows < (1 - _FEW_SINGLETONS) * cells.rows.sum() or left.clusters < clusters.size
    remaining = left if matter and left.rows else None
    if remaining:
        sizes = _sizes(remaining.among(rows), clusters, problem.units)
    weight, squares = sizes or [cells.weight.sum(axis=0)] * 2
    kappa = squares / weight.sum() ** 2
    units, strata = problem.units, problem.strata
    return Layout(rows, clusters, assignment, units, cells, remaining, weight, kappa, strata)


def regrouped(layout: Layout, groups: Groups, units: Units | None, count: Array) -> Layout:
    """The layout with other groups in place of the clusters.

    `count` has the rows of each unit, or where rows are the units, of each group.
    """
    weight = squares = count
    if units:
        count, squares = (np.bincount(units.cell, each) for each in (count, count**2))
        weight = count
    if layout.remaining or layout.rows.weighted:
        rows = layout.remaining.among(layout.rows) if layout.remaining else layout.rows
        weight, squares = _sizes(rows, groups, units) or (weight, squares)
    cells = Cells(count[None], weight[None], np.empty((0, 1, groups.size)))
    assignment: Assignment = "units" if units else "rows"
    kappa = squares / weight.sum() ** 2
    return Layout(layout.rows, groups, assignment, units, cells, layout.remaining, weight, kappa)


def _sizes(rows: Rows, clusters: Groups, units: Units | None) -> tuple[Array, Array] | None:
    """Each cluster's weight, and its units' squared weights; None if every unit weighs 1."""
    if units:
        (weight,) = sums(rows, [units.groups], lambda block: [weighted(block)])
        cluster_of = units.cell % clusters.size
        return np.bincount(cluster_of, weight), np.bincount(cluster_of, weight**2)
    if not rows.weighted:
        return None
    weight, squares = sums(rows, [clusters], lambda x: [x.weight, x.weight**2])
    return weight, squares
