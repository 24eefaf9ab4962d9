"""The sample that the check reads, with each column as integer codes."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ..._core.arrays import Array
from ..._core.fit.problem import Problem
from ..._core.rows.interface import Block, Product, Value
from ..._frames.columns.event_studies import is_named_as_time
from ..._frames.columns.terms import columns_of
from ..._frames.columns.variables import Categories
from ..._frames.sample import Source

_ALL_ROWS = 30_000
_MOST_VALUES = 3_000_000
# Beyond that, some rows come from everywhere, and more from a few clusters, where the rows of one
# class or person then meet.
_WIDE, _DEEP, _FEWEST_DEEP = 5_000, 9_000, 3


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
        """Of rows that share a group."""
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


class Coded:
    """A column of the frame. In `groups`, each row that lacks a value is alone."""

    def __init__(self, name: str, series: pd.Series, clusters: Partition, source: Source) -> None:
        self.name, self._clusters = name, clusters
        self.codes, self.levels = series.factorize()
        self.is_dated = series.dtype.kind == "M" or self.levels.inferred_type in (
            "date",
            "datetime",
            "period",
        )
        terms, read = source.variables.terms, source.variables.read
        factors = (each for each, found in read.items() if isinstance(found, Categories))
        self.is_factor = name in columns_of([*factors, *terms.factor_variables])
        alone = [term[0] for term in terms.instruments or terms.effects if len(term) == 1]
        # Whether it is the treatment itself. That is no column of periods, even if it is called t.
        self.is_own = any(
            each.made_from == {name} and (each.column or len(self.levels) == 2) for each in alone
        )
        self.is_time = self.is_dated or is_named_as_time(name) and not self.is_own

    @cached_property
    def groups(self) -> Partition:
        missing = self.codes < 0
        if not missing.any():
            return Partition(self.codes)
        return Partition(np.where(missing, len(self.levels) - 1 + missing.cumsum(), self.codes))

    @cached_property
    def cells(self) -> Partition:
        """Its groups within each cluster."""
        return self._clusters * self.groups

    @cached_property
    def is_nested(self) -> bool:
        """Whether rows that share a value nearly always share a cluster."""
        others = self.groups.counts[self.groups.codes] - 1
        own = self.cells.counts[self.cells.codes] - 1
        return not others.any() or (own[others > 0] / others[others > 0]).mean() > 0.9

    @cached_property
    def ranks(self) -> Array:
        """Each row's place in the order of the values."""
        try:
            order = self.levels.argsort()
        except TypeError:
            order = self.levels.map(str).argsort()
        return np.append(np.argsort(order), -1)[self.codes]


@dataclass(frozen=True)
class Glimpse:
    clusters: Partition
    units: Partition  # those that the user named, or else the clusters
    assigned: dict[str, Array]
    products: list[str]  # those of them that are interactions
    columns: list[Coded]
    rate: float  # the chance that a given other row of a sampled row's cluster is here too


def take_glimpse(source: Source, problem: Problem, sizes: Array, spread: Array) -> Glimpse:
    """`spread` is each cluster's variance of the treatment."""
    table, every = source.variables.table, source.assigned | source.assigned_factors
    names, total = table.names.all, int(sizes.sum())
    scale = min(1, max(_MOST_VALUES / (_ALL_ROWS * len(names)), 0.25))
    rates, least = np.zeros(len(sizes)), 1.0
    if total > scale * _ALL_ROWS:
        least = scale * _WIDE / total
        # Ordered by their data, so that the choice depends on no label or row order.
        order = np.lexsort((np.round(spread, 9), sizes))
        order = order[spread[order] > 0] if spread.any() else order
        count = int(np.clip(scale * _DEEP / sizes[order].mean(), _FEWEST_DEEP, len(order)))
        deep = order[((np.arange(count) + 0.5) * len(order) / count).astype(int)]
        rates[deep] = np.minimum(
            1, scale * _DEEP * (1 + (count > _FEWEST_DEEP)) / count / sizes[deep]
        )

    def columns(block: Block) -> list[Value]:
        assigned = (each(block) for each in every.values())
        return [block.read(clusters.codes), block.read(units.codes), *assigned]

    clusters = problem.clusters
    units = problem.units.groups if problem.units else clusters
    (codes, of_units, *assigned), series = table.glimpse(clusters, rates, least, columns)
    partition, coded = Partition.of(codes), []
    for name, values in zip(names, series, strict=True):
        try:
            coded += [] if values is None else [Coded(name, values, partition, source)]
        except (TypeError, ValueError, NotImplementedError):  # lists and the like are no labels
            continue
    rate = float(np.maximum(rates, least)[codes.astype(np.intp)].mean())
    products = [name for name, each in every.items() if isinstance(each, Product)]
    by_name = dict(zip(every, assigned, strict=True))
    return Glimpse(partition, Partition.of(of_units), by_name, products, coded, rate)
