"""Count a regression's rows, clusters, units and parameters.

No count has a singleton. That has no residual and no say in the estimate, and it uses up the one
parameter that it brings.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..problem import FixedEffect, Problem
from ..rows.in_memory import ArrayRows
from ..rows.interface import Groups, crossing
from ..singletons import without_singletons
from ..variance.corrections import Counts
from .absorb import linked, rank


class Counter:
    """Counts one regression. `own` has the clusters' effects, if it holds them as a factor."""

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
        """The counts of `reghdfe` and pyfixest: each factor after | adds its levels, less one.

        `slopes` counts the regressors that are written before |.
        """
        left = self._stata_left
        parameters = of_units = slopes + 1
        unnested = []
        for effect in self._after_bar:
            extra = max(left.n_levels(effect) - 1, 0)
            parameters += extra
            if effect.cluster_of is None:
                unnested.append((effect.name, extra))
            if effect not in self._within_units:
                of_units += extra
        of_clusters = slopes + 1 + sum(extra for _, extra in unnested)
        sizes = left.rows, left.clusters, left.units
        return Counts(*sizes, parameters, of_clusters, of_units, tuple(unnested))

    def exactly(self, columns: int, stata: Counts) -> Counts:
        """The counts in which no redundant effect has a part. `columns` is the whole rank."""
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
        problem, left, comparisons = self._problem, self._left, []
        assert problem.units is not None
        units, has_own = problem.units, bool(self._within_units)
        for effect in left.levels:
            if effect.cluster_of is None or effect in self._within_units:
                continue
            if effect.groups.size == problem.clusters.size:
                comparisons.append(units.cell % problem.clusters.size)
                continue
            links = crossing(problem.rows, units.groups, effect.groups)
            if links.nnz > units.groups.size or not has_own:
                comparisons.append(linked(links).codes)
        present = (np.unique(each[left.of_units], return_inverse=True) for each in comparisons)
        factors = [Groups(codes, len(levels)) for levels, codes in present]
        return rank(ArrayRows(left.units), factors) - 1

    def _lies_within_units(self, effect: FixedEffect) -> bool:
        units = self._problem.units
        if units is None or effect.cluster_of is None or effect.groups.size < units.groups.size:
            return False
        return self._problem.rows.nesting(effect.groups, units.groups)[1] is not None
