"""A sample in memory, less some of its rows. An estimator may find that it cannot use them."""

from copy import copy
from dataclasses import replace

import numpy as np

from .._core.arrays import Array
from .._core.problem import Units
from .._core.rows.in_memory import ArrayRows
from .._core.rows.interface import Groups
from .backends.interface import Backend, Values
from .columns.fixed_effects import fixed_effects
from .columns.variables import Categories, Clustering, Numbers, SampledWithin
from .sample import Sample


def thinned(sample: Sample, kept: Array) -> Sample:
    """The sample of the rows that are kept. Clusters and units that have none left are gone."""
    source, whole = sample.source, sample.source.variables
    assert isinstance(whole.rows, ArrayRows)
    backend = copy(whole.backend)
    backend.keep(Values("truth", kept))

    def numbers(reading: Numbers) -> Numbers:
        return replace(reading, sources=[each[kept] for each in reading.sources])

    def regressor(reading: Numbers | Categories) -> Numbers | Categories:
        """Its levels stay as they are, since the regression's columns go by them."""
        if isinstance(reading, Numbers):
            return numbers(reading)
        return replace(reading, groups=Groups(reading.groups.codes[kept], reading.groups.size))

    def factor(reading: Numbers | Categories) -> Categories:
        assert isinstance(reading, Categories)
        groups, present = _pruned(reading.groups, kept, backend)
        order = [
            int(each) for each in (present.cumsum() - 1)[reading.order][present[reading.order]]
        ]
        return replace(reading, groups=groups, labels=reading.labels[present], order=order)

    def clustering(way: Clustering) -> Clustering:
        groups, present = _pruned(way.groups, kept, backend)
        return Clustering(way.named, groups, way.labels[present])

    def strata(whole: SampledWithin) -> SampledWithin:
        """They keep their numbers, and their clusters still count as sampled."""
        groups = Groups(whole.way.groups.codes[kept], whole.way.groups.size)
        return replace(whole, way=replace(whole.way, groups=groups))

    large = source.regressors.large_factors
    weights, split = (x if x is None else x[kept] for x in (whole.rows.weights, whole.rows.split))
    variables = replace(
        whole,
        backend=backend,
        rows=ArrayRows(backend.size, weights, split),
        outcomes=tuple(map(numbers, whole.outcomes)),
        read={x: factor(y) if x in large else regressor(y) for x, y in whole.read.items()},
        factor_parts={each: factor(reading) for each, reading in whole.factor_parts.items()},
        factors={name: factor(reading) for name, reading in whole.factors.items()},
        arm=whole.arm and Groups(whole.arm.codes[kept], 2),
        time=whole.time and factor(whole.time),
        ways=tuple(map(clustering, whole.ways)),
        blocks=whole.blocks and clustering(whole.blocks),
        strata=whole.strata and strata(whole.strata),
    )
    units = sample.problem.units
    units = units and _units(units, kept, variables.clusters, whole.clusters.size, backend)
    effects = fixed_effects(variables, large, units.groups.size if units else backend.size)
    description = replace(sample.description, labels=variables.ways[0].labels)
    return replace(source, variables=variables, fixed_effects=effects).sample(description, units)


def _pruned(groups: Groups, kept: Array, backend: Backend) -> tuple[Groups, Array]:
    """The groups that have rows left, and which those are."""
    codes = groups.codes[kept]
    present = np.bincount(codes, minlength=groups.size) > 0
    numbers = np.maximum(present.cumsum() - 1, 0)
    return backend.recoded(Groups(codes, groups.size), numbers, int(present.sum())), present


def _units(units: Units, kept: Array, clusters: Groups, before: int, backend: Backend) -> Units:
    """The units that are left. There were `before` clusters."""
    groups, present = _pruned(units.groups, kept, backend)
    cluster_of = np.zeros(groups.size, np.intp)
    cluster_of[groups.codes] = clusters.codes
    periods = None
    if units.periods:
        times = Groups(units.periods.codes[kept] // before, units.periods.size // before)
        periods = backend.paired(times, clusters)
    split, ids = (each if each is None else each[present] for each in (units.split, units.ids))
    return Units(groups, cluster_of, split, periods, ids, units.is_panel)
