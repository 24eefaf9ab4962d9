"""Count a regression's rows, clusters, units and parameters.

No count has a singleton, which is a row that is alone in some fixed effect. It has no residual and
no say in the estimate, and it uses up the one parameter that it brings.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from ..problem import FixedEffect, Problem
from ..rows.in_memory import ArrayRows
from ..rows.interface import Column, Combination, Groups, Product, crossing, sums
from .absorb import linked, rank


@dataclass(frozen=True)
class Counts:
    rows: int
    clusters: int
    units: int  # the rows, unless groups of them were assigned
    parameters: int
    unnested_parameters: int  # leaving out fixed effects that are nested in the clusters
    unit_parameters: int  # leaving out those that are nested in the units
    # Each factor after | that cuts across the clusters, and the parameters that it adds.
    unnested: tuple[tuple[str, int], ...] = ()

    @property
    def freedom(self) -> int:
        return self.rows - self.parameters


@dataclass(frozen=True)
class Remaining:
    """What is left once the singletons of some factors are gone, and those that this creates."""

    levels: dict[FixedEffect, Array]  # the rows in each
    cells: Array  # the same in each cell, (arms, G)
    of_units: Array | None  # which units have a row left, if groups of rows were assigned
    is_left: Column | None  # 1 or 0 for each row; None if there are no singletons

    @property
    def rows(self) -> int:
        return int(self.cells.sum())

    @property
    def clusters(self) -> int:
        return int(np.count_nonzero(self.cells.sum(axis=0)))

    @property
    def units(self) -> int:
        return self.rows if self.of_units is None else int(self.of_units.sum())

    def n_levels(self, effect: FixedEffect) -> int:
        return int(np.count_nonzero(self.levels[effect]))


def without_singletons(problem: Problem, cells: Array, effects: Sequence[FixedEffect]) -> Remaining:
    """`cells` has the number of rows in each."""
    levels, is_left = {effect: effect.rows for effect in effects}, None

    def left_in(groups: Groups) -> Array:
        return sums(problem.rows, [groups], lambda block: [is_left(block)])[0]  # type: ignore[misc]

    while any((count == 1).any() for count in levels.values()):
        tables = ((effect.groups, (count > 1) * 1.0) for effect, count in levels.items())
        is_left = Product([Combination((), [table]) for table in tables if not table[1].all()])
        levels = {effect: left_in(effect.groups) for effect in effects}
    if is_left:
        cells = np.rint(left_in(problem.cells)).astype(np.int64).reshape(cells.shape)
    of_units = None
    if problem.units:
        groups = problem.units.groups
        of_units = left_in(groups) > 0 if is_left else np.ones(groups.size, bool)
    return Remaining(levels, cells, of_units, is_left)


class Counter:
    """For one regression. `own` has the clusters' effects, if it holds them as a factor."""

    def __init__(self, problem: Problem, cells: Array, own: Sequence[FixedEffect]) -> None:
        self._problem, self._rows = problem, int(cells.sum())
        effects = [*own, *problem.fixed_effects]
        after_bar = [effect for effect in effects if effect.after_bar]
        self._left = self._stata_left = without_singletons(problem, cells, effects)
        if self._left.is_left and after_bar != effects:
            self._stata_left = without_singletons(problem, cells, after_bar)
        self._after_bar = after_bar
        self._within_units = [effect for effect in effects if self._lies_within_units(effect)]

    def as_stata(self, slopes: int) -> Counts:
        """As `reghdfe` and pyfixest do: each factor after | adds its levels, less one.

        `slopes` counts the regressors that are written before |.
        """
        left = self._stata_left
        parameters = of_units = slopes + 1
        unnested = []
        for effect in self._after_bar:
            extra = max(left.n_levels(effect) - 1, 0)
            parameters += extra
            unnested += [(effect.name, extra)] * (effect.cluster_of is None)
            of_units += extra * (effect not in self._within_units)
        of_clusters = slopes + 1 + sum(extra for _, extra in unnested)
        sizes = left.rows, left.clusters, left.units
        return Counts(*sizes, parameters, of_clusters, of_units, tuple(unnested))

    def exactly(self, columns: int, stata: Counts) -> Counts:
        """`columns` is the rank of the whole regression, so a redundant effect adds nothing."""
        left = self._left
        parameters = columns - (self._rows - left.rows)
        return replace(
            Counts(left.rows, left.clusters, left.units, parameters, parameters, parameters),
            unnested_parameters=min(stata.unnested_parameters, parameters),
            unit_parameters=min(stata.unit_parameters, parameters),
        )

    def strata(self) -> int:
        """The free effects, less one, of the groups within which units are compared.

        A room's effects make such a group. So do its effects in each year, but the first kind are
        redundant beside the units' own effects, and the second kind are not.
        """
        problem, left, found = self._problem, self._left, []
        assert problem.units is not None
        units, has_own = problem.units, bool(self._within_units)
        for effect in left.levels:
            if effect.cluster_of is None or effect in self._within_units:
                continue
            if effect.groups.size == problem.clusters.size:
                found.append(units.cell % problem.clusters.size)
                continue
            links = crossing(problem.rows, units.groups, effect.groups)
            if links.nnz > units.groups.size or not has_own:
                found.append(linked(links).codes)
        present = (np.unique(each[left.of_units], return_inverse=True) for each in found)
        factors = [Groups(codes, len(levels)) for levels, codes in present]
        return rank(ArrayRows(left.units), factors) - 1

    def _lies_within_units(self, effect: FixedEffect) -> bool:
        units = self._problem.units
        if units is None or effect.cluster_of is None or effect.groups.size < units.groups.size:
            return False
        return self._problem.rows.nesting(effect.groups, units.groups)[1] is not None
