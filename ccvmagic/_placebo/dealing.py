"""Hand out the treatment again, as the design would. Each row takes that of a donor row."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from .._core.arrays import Array
from .._core.rows import Column, Dummy, Groups, Product, Stored
from .._errors import OptionError, WordError, shown
from .._frames.sample import Sample
from .._frames.units import cells_of


class Dealer:
    """An owner is what was assigned: a row, a unit or a cluster. It has a row for each period."""

    def __init__(self, sample: Sample) -> None:
        problem, about, origins = sample.problem, sample.about, sample.origins
        assert origins is not None
        self._sample, self._origins = sample, origins
        if origins.stuck:
            raise WordError(
                f"The placebo cannot recompute {shown(origins.stuck[0])} for a new treatment. "
                "Write it as an interaction, as in w:x.",
                origins.stuck[0],
            )
        clusters, rows = problem.clusters.codes.astype(np.intp), np.arange(origins.table.size)
        owners = problem.units.groups.codes if problem.units else rows
        self.owners = clusters if about.level == "clusters" else owners.astype(np.intp)
        has_time = origins.time is not None and about.level != "rows"
        self._periods = origins.time[0].codes if origins.time and has_time else np.zeros_like(rows)
        self._grid = np.full((self.owners.max() + 1, int(self._periods.max()) + 1), -1)
        self._grid[self.owners, self._periods] = rows
        cells = self.owners * self._grid.shape[1] + self._periods
        self._in_order, self._counts = np.argsort(cells, kind="stable"), np.bincount(cells)
        self._starts = self._counts.cumsum() - self._counts
        self._ranks = np.argsort(self._in_order) - self._starts[cells]
        self._home = clusters[self._grid.max(axis=1)]
        self._by_cluster = np.argsort(self._home, kind="stable")

        def is_fixed_by(example: Array, sources: list[Any]) -> bool:
            return all((each == each[example]).all() for each in sources)

        # In post:treat, it is the second factor that was assigned.
        by_time = has_time and is_fixed_by(self._grid.max(axis=0)[self._periods], origins.moving)
        self._moving = origins.moderators if by_time and origins.moderators else origins.moving
        if not is_fixed_by(self._grid[self.owners, self._periods], self._moving):
            owner, fix = about.assigned_to, "give `time`, the column of periods"
            if has_time:
                owner, fix = f"{owner} and period", "name a finer `time` or `assigned_to`"
            raise OptionError(
                f"The treatment varies among the rows of one {owner}, so the placebo cannot hand "
                f"it out whole. To swap histories of treatment, {fix}.",
                "time",
            )

    @property
    def has_gaps(self) -> Array:
        """Which owners lack a period."""
        return self._grid.min(axis=1) < 0

    def at_random(self, random: np.random.Generator) -> Sample:
        about, count = self._sample.about, len(self._grid)
        if about.level == "clusters":
            return self._given(random.permutation(count))
        if self._origins.arm is None and about.fixed_effects:
            donors = np.empty(count, np.intp)
            donors[self._by_cluster] = np.lexsort((random.random(count), self._home))
            return self._given(donors)
        # Each cluster takes another's mix of treatments. Without the clusters' effects a dose needs
        # that too: a shuffle would leave each cluster its real mean dose, and so a real effect.
        sizes = np.bincount(self._home)
        model = random.integers(len(sizes), size=len(sizes))[self._home]
        places = (sizes.cumsum() - sizes)[model] + random.integers(sizes[model])
        return self._given(self._by_cluster[places])

    def swapping(self, one: int, other: int) -> Sample:
        donors = np.arange(len(self._grid))
        donors[[one, other]] = other, one
        return self._given(donors)

    def _given(self, donors: Array) -> Sample:
        sample, origins = self._sample, self._origins
        cells, problem = donors[self.owners] * self._grid.shape[1] + self._periods, sample.problem
        rows = self._in_order[self._starts[cells] + self._ranks % self._counts[cells]]
        dealt = {id(source): source[rows] for source in (*self._moving, *origins.carried)}
        factors: dict[Groups, Groups] = {}

        def moved(column: Column) -> Column:
            if isinstance(column, Product):
                return Product([moved(each) for each in column.factors])
            if isinstance(column, Stored) and id(column.source) in dealt:
                return Stored(dealt[id(column.source)], column.offset)
            if isinstance(column, Dummy) and id((groups := column.groups).codes) in dealt:
                new = factors.setdefault(groups, Groups(dealt[id(groups.codes)], groups.size))
                return Dummy(new, column.level)
            return column

        arm = origins.arm and Groups(origins.arm.codes[rows], 2)
        groups, units, is_arm = cells_of(
            origins.table, problem.rows, problem.clusters, arm, problem.units
        )
        problem = replace(
            problem,
            cells=groups,
            units=units,
            regressor=None if is_arm and not problem.absorbed else moved(origins.regressor),
            controls=tuple(map(moved, problem.controls)),
            instruments=tuple(map(moved, problem.instruments)),
        )
        assigned = {name: moved(column) for name, column in origins.assigned.items()}
        return replace(sample, problem=problem, origins=replace(origins, assigned=assigned))
