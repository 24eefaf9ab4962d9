"""The models of a regression with several assigned terms, from a matrix of scores."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ..arrays import Array, ratio
from ..least_squares.regression import Regression
from ..least_squares.scatter import Cells
from ..problem import Problem
from ..rows.interface import Block, Matrix, Value, sums, weighted
from ..rows.matrices import grams
from ..splitfree.formula import SplitFreeCCV, moderators_of
from ..splitfree.planes import Columns, by_cluster
from ..splitfree.summing import Plan, plane_ccvs
from .components import Components

# Beyond a plane this wide, or this many values in the planes of all clusters or units, every
# cluster enters whole.
MOST_WIDTH = 64
_MOST_VALUES = 4e7


def several_term_components(
    problem: Problem, cells: Cells, regression: Regression, plan: Plan
) -> list[Components]:
    rows, values = problem.rows.holding(
        regression.basis_and_residuals(problem, cells), problem.clusters
    )
    problem = replace(problem, rows=plan.without_singletons(rows))
    if problem.units and not problem.units.is_panel:
        problem = replace(problem, units=replace(problem.units, periods=None))
    planes = _Planes(problem, cells, regression, values, plan)
    scores, products = rows.together(
        partial(_Scores, problem, regression, values, plan), planes.products
    )
    ccvs, slopes = planes.ccvs(products, scores.kappa)
    effects = regression.effects
    return [
        Components(
            regression=regression,
            estimates=regression.estimates[outcome],
            robust=scores.robust[outcome],
            unit=scores.unit[outcome],
            scores=scores.of_clusters[outcome],
            unit_shares=_shares(scores.unit_terms[outcome]),
            information=_shares(scores.information),
            slopes=slopes[outcome],
            effective_units=scores.effective_units,
            is_exact=bool(scores.squares[outcome] <= regression.rounding[outcome]),
            classical=effects @ effects.T * (scores.squares[outcome] / cells.rows.sum()),
            splitfree=ccv.combined(effects),
        )
        for outcome, ccv in enumerate(ccvs)
    ]


class _Scores:
    """Sums of ω A Û, for the columns A whose Σ ω A y are the effects. Making one reads the rows."""

    def __init__(
        self, problem: Problem, regression: Regression, values: Matrix, plan: Plan
    ) -> None:
        influence, outcomes = regression.effects, len(regression.residuals)
        effects, assigned = influence.shape
        rows, clusters, units = problem.rows, problem.clusters, problem.units
        # Only a CCV's degrees of freedom need each row's own terms, and whole clusters have none.
        by_rows = not (units or plan.whole_clusters)

        def columns(block: Block) -> tuple[Sequence[Value], Sequence[Value]]:
            found = values(block)
            return found[:assigned], found[assigned:]

        def terms(block: Block) -> Iterator[Value]:
            basis, residuals = columns(block)
            yield weighted(block, 1.0, 1 if units else 2)
            yield from (weighted(block, each * each) for each in residuals)
            for lever in block.mix(influence, basis):
                pull = weighted(block, lever)
                yield (information := pull * lever)
                noise = pull * pull if rows.weighted else information
                yield from [noise] * rows.weighted
                yield from [noise * noise] if by_rows else []
                for score in (pull * each for each in residuals):
                    yield from [score, score * score] if by_rows else [score]

        def squared(block: Block) -> tuple[list[Value], Sequence[Value]]:
            basis, residuals = columns(block)
            return [weighted(block, each * each, 2) for each in residuals], basis

        (by_row,), found = rows.together(
            partial(grams, rows, None, squared, outcomes, assigned),
            partial(sums, rows, [units.groups if units else clusters], terms),
        )
        self.robust = self.unit = influence @ by_row @ influence.T
        self.squares = found[1 : 1 + outcomes].sum(axis=1)
        # Each is (units or clusters, effects).
        information, *rest = (
            found[1 + outcomes :].reshape(effects, -1, found.shape[1]).transpose(1, 2, 0)
        )
        noise = rest.pop(0) if rows.weighted else information
        if units:
            cluster_of = units.cell % clusters.size
            self.kappa, fourth = np.bincount(cluster_of, found[0] ** 2), noise**2
            self.unit = np.array([each.T @ each for each in rest])
            self.information = by_cluster(information, cluster_of, clusters.size)
            self.of_clusters = [by_cluster(each, cluster_of, clusters.size) for each in rest]
            self.unit_terms = [by_cluster(each**2, cluster_of, clusters.size) for each in rest]
        elif not by_rows:
            self.kappa, self.information, fourth = found[0], information, noise**2
            self.of_clusters = [each.copy("F") for each in rest]
            self.unit_terms = [information] * outcomes
        else:
            self.kappa, self.information, fourth = found[0], information, rest[0]
            self.of_clusters = [each.copy("F") for each in rest[1::2]]
            self.unit_terms = rest[2::2]
        # If errors are alike, a unit's score has a variance in proportion to its Σ ω² A².
        self.effective_units = noise.sum(axis=0) ** 2 / fourth.sum(axis=0)


class _Planes:
    def __init__(
        self, problem: Problem, cells: Cells, regression: Regression, values: Matrix, plan: Plan
    ) -> None:
        self._problem, self._regression, self._plan = problem, regression, plan
        self._most_rows = cells.rows.sum(axis=0).max()
        assigned, units = [problem.assigned[each] for each in regression.assigned], problem.units
        self._columns = Columns(moderators_of(assigned), values, len(assigned))
        self._steady = units if units and not units.periods else None

    def products(self) -> Array | None:
        """By cluster, or by unit where units keep their arm. None if every cluster enters whole."""
        width = 1 + len(self._columns.moderators) + self._columns.n_assigned
        groups = self._steady.groups if self._steady else self._problem.clusters
        if self._most_rows <= 1 + self._columns.n_assigned:  # a plane would leave no residual
            return None
        if self._plan.whole_clusters or width > MOST_WIDTH or groups.size * width**2 > _MOST_VALUES:
            return None
        return self._columns.products(self._problem, groups)

    def ccvs(
        self, products: Array | None, squared_sizes: Array
    ) -> tuple[list[SplitFreeCCV], list[Array]]:
        """Each outcome's CCV of the coefficients on Z, and its clusters' slopes for the effects."""
        problem, regression, size = self._problem, self._regression, self._problem.clusters.size
        if products is None:
            count, unknown = len(regression.residuals), (size, len(regression.reported))
            whole = SplitFreeCCV.all_whole(size, len(regression.assigned))
            return [whole] * count, [np.broadcast_to(np.nan, unknown)] * count
        of_clusters, of_units = products, None
        if self._steady:
            of_clusters, of_units = by_cluster(products, self._steady.cell % size, size), products
        kappa = squared_sizes / of_clusters[:, 0, 0].sum() ** 2
        ccvs, slopes = plane_ccvs(
            problem, regression, self._columns, of_clusters, of_units, kappa, self._plan
        )
        return ccvs, [each @ regression.effects.T for each in slopes]


def _shares(values: Array) -> Array:
    return ratio(values, values.sum(axis=0))
