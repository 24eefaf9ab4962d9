"""The sample that the check reads."""

from dataclasses import dataclass

import numpy as np

from ..._core.arrays import Array
from ..._core.problem import Problem
from ..._core.rows.interface import Block, Column, Combination, Product, Value
from ..._frames.sample import Source
from .columns import Coded
from .partition import Partition

_ALL_ROWS = 30_000
_MOST_VALUES = 3_000_000
# Beyond that, some rows come from everywhere, and more from a few clusters, where the rows of one
# class or person then meet.
_WIDE, _DEEP, _FEWEST_DEEP = 5_000, 9_000, 3


@dataclass(frozen=True)
class Subsample:
    clusters: Partition
    units: Partition  # those that the user named, or else the clusters
    assigned: dict[str, Array]
    products: list[str]  # those of them that are interactions
    summaries: list[str]  # those that stand for many dummies, with an arbitrary score for each
    columns: list[Coded]
    rate: float  # the chance that a given other row of a sampled row's cluster is here too


def take_subsample(source: Source, problem: Problem, sizes: Array, spread: Array) -> Subsample:
    """Draw the rows to check. `spread` is each cluster's variance of the treatment."""
    backend, every = source.variables.backend, source.assigned | source.assigned_factors
    names, total = backend.names.all, int(sizes.sum())
    scale = min(1, max(_MOST_VALUES / (_ALL_ROWS * len(names)), 0.25))
    rates, least = np.zeros(len(sizes)), 1.0
    if total > scale * _ALL_ROWS:
        least = scale * _WIDE / total
        # Ordered by their data, so that the choice depends on no label or row order.
        order = np.lexsort((np.round(spread, 9), sizes))
        order = order[spread[order] > 0] if spread.any() else order
        count = int(np.clip(scale * _DEEP / sizes[order].mean(), _FEWEST_DEEP, len(order)))
        deep = order[((np.arange(count) + 0.5) * len(order) / count).astype(int)]
        in_each = scale * _DEEP * (2 if count > _FEWEST_DEEP else 1) / count
        rates[deep] = np.minimum(1, in_each / sizes[deep])

    def columns(block: Block) -> list[Value]:
        assigned = (each(block) for each in every.values())
        return [block.read(clusters.codes), block.read(units.codes), *assigned]

    clusters = problem.clusters
    units = problem.units.groups if problem.units else clusters
    (codes, of_units, *assigned), series = backend.subsample(clusters, rates, least, columns)
    partition, coded = Partition.of(codes), []
    for name, values in zip(names, series, strict=True):
        try:
            coded += [] if values is None else [Coded(name, values, partition, source.variables)]
        except (TypeError, ValueError, NotImplementedError):  # lists and the like are no labels
            continue
    rate = float(np.maximum(rates, least)[codes.astype(np.intp)].mean())
    products = [name for name, each in every.items() if isinstance(each, Product)]
    summaries = [name for name, each in every.items() if _is_summary(each)]
    by_name = dict(zip(every, assigned, strict=True))
    return Subsample(partition, Partition.of(of_units), by_name, products, summaries, coded, rate)


def _is_summary(column: Column) -> bool:
    parts = column.factors if isinstance(column, Product) else [column]
    return any(isinstance(each, Combination) for each in parts)
