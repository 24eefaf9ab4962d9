"""A grouping of the sample's rows."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ..._core.arrays import Array


@dataclass(frozen=True, eq=False)
class Partition:
    codes: Array

    @classmethod
    def of(cls, keys: Array) -> Partition:
        return cls(pd.factorize(keys)[0])

    @cached_property
    def counts(self) -> Array:
        return np.bincount(self.codes)

    @property
    def size(self) -> int:
        return len(self.counts)

    @cached_property
    def pairs(self) -> float:
        """The number of pairs of rows that share a group."""
        return float((self.counts * (self.counts - 1.0)).sum() / 2)

    @cached_property
    def example(self) -> Array:
        """One row of each group."""
        rows = np.zeros(self.size, np.intp)
        rows[self.codes] = np.arange(len(self.codes))
        return rows

    def __mul__(self, other: Partition) -> Partition:
        return Partition.of(self.codes * other.size + other.codes)

    def means(self, values: Array) -> Array:
        return np.bincount(self.codes, values) / self.counts

    def centred(self, values: Array) -> Array:
        return values - self.means(values)[self.codes]

    def gaps(self, values: Array) -> float:
        """Σ (v − v')² over the pairs of rows that share a group."""
        return float((self.centred(values) ** 2 * self.counts[self.codes]).sum())

    @classmethod
    def whole(cls, rows: int) -> Partition:
        return cls(np.zeros(rows, np.intp))

    def at(self, rows: Array) -> Partition:
        """The partition of those rows alone."""
        return Partition.of(self.codes[rows])

    def lies_within(self, other: Partition) -> bool:
        if self.size < other.size:
            return False
        return bool((other.codes == other.codes[self.example][self.codes]).all())

    @property
    def recurrence(self) -> float:
        """The chance that two rows share a group."""
        return self.pairs / max(len(self.codes) * (len(self.codes) - 1) / 2, 1)
