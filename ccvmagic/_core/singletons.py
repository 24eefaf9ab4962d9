"""Find the singletons: the rows that are alone in some fixed effect."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .arrays import Array
from .problem import FixedEffect, Problem
from .rows.interface import NEGLIGIBLE, Column, Combination, Groups, Product, Rows, sums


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

    def among(self, rows: Rows) -> Rows:
        """The rows, with weights that make the singletons count for nothing."""
        if (is_left := self.is_left) is None:
            return rows
        return rows.reweighted(lambda block: is_left(block) + NEGLIGIBLE)

    def n_levels(self, effect: FixedEffect) -> int:
        return int(np.count_nonzero(self.levels[effect]))


def without_singletons(problem: Problem, cells: Array, effects: Sequence[FixedEffect]) -> Remaining:
    """What is left of the rows, of which `cells` has the number in each cell."""
    levels, is_left = {effect: effect.rows for effect in effects}, None

    def left_in(groups: Groups) -> Array:
        return sums(problem.rows, [groups], lambda block: [is_left(block)])[0]  # type: ignore[misc]

    while any((count == 1).any() for count in levels.values()):
        lookups = ((effect.groups, (count > 1) * 1.0) for effect, count in levels.items())
        is_left = Product([Combination((), [lookup]) for lookup in lookups if not lookup[1].all()])
        levels = {effect: left_in(effect.groups) for effect in effects}
    if is_left:
        cells = np.rint(left_in(problem.cells)).astype(np.int64).reshape(cells.shape)
    of_units = None
    if problem.units:
        groups = problem.units.groups
        of_units = left_in(groups) > 0 if is_left else np.ones(groups.size, bool)
    return Remaining(levels, cells, of_units, is_left)
