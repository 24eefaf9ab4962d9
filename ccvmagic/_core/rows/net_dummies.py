"""Dummies less their means in the levels of one absorbed factor.

Such a column is not zero in most rows, as a dummy is. But its sums are the dummy's, plus a term for
each level in which the dummy occurs, so they need no pass over the rows for each column.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Array
from .interface import Column, Combination, Dummy, Groups, Rows, crossing

# Fewer than this are quicker to sum as ordinary columns.
FEWEST = 16


class NetDummy(Combination):
    """One dummy, plus one table."""


def dummy_of(column: Column) -> Dummy | None:
    part = column.parts[0][1] if isinstance(column, NetDummy) else column
    return part if isinstance(part, Dummy) else None


@dataclass(frozen=True)
class NetDummies:
    groups: Groups  # the absorbed factor
    positions: Array  # among the variables
    dummies: list[Dummy]
    lookups: list[Array]  # what is added to each, by level

    @classmethod
    def among(cls, variables: Sequence[Column]) -> NetDummies | None:
        netted = [
            (position, dummy, *column.lookups[0])
            for position, column in enumerate(variables)
            if isinstance(column, NetDummy) and (dummy := dummy_of(column))
        ]
        if not netted:
            return None
        positions, dummies, groups, lookups = map(list, zip(*netted, strict=True))
        return cls(groups[0], np.array(positions), dummies, lookups)

    def products(
        self, rows: Rows, power: int, totals: Array, weight: Array, clusters: Array, size: int
    ) -> Array:
        """Each cluster's Σ ωᶜ × what is added to each dummy × (other columns, then the dummies).

        Each level has those `totals` of the other columns, that `weight`, and lies in one of `size`
        `clusters`. The dummies count with half of what is added, since each pair is met twice.
        """
        from scipy import sparse

        present = np.flatnonzero(weight > 0)
        factors = list(dict.fromkeys(each.groups for each in self.dummies))
        starts = dict(zip(factors, np.cumsum([0, *(x.size for x in factors)]), strict=False))
        counts = sparse.hstack([crossing(rows, self.groups, x, power) for x in factors], "csr")
        counts = counts[present][:, [starts[each.groups] + each.level for each in self.dummies]]
        added, width = self._added[present], len(self.dummies)
        places = added.indices + width * clusters[present].repeat(np.diff(added.indptr))
        spread = sparse.csr_array((added.data, places, added.indptr), (len(present), size * width))
        halfway = counts + added * (weight[present, None] / 2)
        parts = spread.T @ totals.T[present], (spread.T @ halfway).toarray()
        return np.hstack(parts).reshape(size, width, -1)

    @cached_property
    def _added(self) -> Any:
        """(levels, dummies)"""
        from scipy import sparse

        levels = [np.flatnonzero(lookup) for lookup in self.lookups]
        values = np.concatenate([x[each] for x, each in zip(self.lookups, levels, strict=True)])
        ends, shape = np.cumsum([0, *map(len, levels)]), (self.groups.size, len(levels))
        return sparse.csc_array((values, np.concatenate(levels), ends), shape).tocsr()
