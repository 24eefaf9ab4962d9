"""A sample, less some of its rows. An estimator may find that it cannot use them."""

from dataclasses import replace

import numpy as np

from .._core.arrays import Array
from .._core.problem import Units
from .._core.rows.interface import Column, Groups, sums
from .columns.fixed_effects import fixed_effects
from .columns.variables import Categories, Clustering, Numbers, SampledWithin, Variables
from .sample import Sample


def thinned(sample: Sample, is_kept: Column) -> Sample:
    """The sample of the rows where that is 1. Clusters and units that have none left are gone."""
    source, whole, units = sample.source, sample.source.variables, sample.problem.units
    left, large = _Left(whole, is_kept), source.regressors.large_factors
    variables = replace(
        whole,
        backend=left.backend,
        rows=left.rows,
        outcomes=tuple(map(left.numbers, whole.outcomes)),
        read={
            x: left.factor(y) if x in large else left.regressor(y) for x, y in whole.read.items()
        },
        factor_parts={each: left.factor(reading) for each, reading in whole.factor_parts.items()},
        factors={name: left.factor(reading) for name, reading in whole.factors.items()},
        arm=whole.arm and left.codes(whole.arm),
        time=whole.time and left.factor(whole.time),
        ways=tuple(map(left.clustering, whole.ways)),
        blocks=whole.blocks and left.clustering(whole.blocks),
        strata=whole.strata and left.strata(whole.strata),
        exposure=whole.exposure and left.numbers(whole.exposure),
    )
    units = units and left.units(units, whole.clusters)
    effects = fixed_effects(variables, large, units.groups.size if units else left.backend.size)
    description = replace(sample.description, labels=variables.ways[0].labels)
    return replace(source, variables=variables, fixed_effects=effects).sample(description, units)


class _Left:
    """What is left of each kind of variable."""

    def __init__(self, whole: Variables, is_kept: Column) -> None:
        kept = whole.backend.compare("==", whole.backend.computed(is_kept), 1)
        self.backend, self.rows, self._left = whole.backend.only(whole.rows, kept)
        self._pruned: dict[Groups, tuple[Groups, Array]] = {}

    def numbers(self, reading: Numbers) -> Numbers:
        return replace(reading, sources=list(map(self._left, reading.sources)))

    def codes(self, groups: Groups) -> Groups:
        return Groups(self._left(groups.codes), groups.size)

    def regressor(self, reading: Numbers | Categories) -> Numbers | Categories:
        """Its levels stay as they are, since the regression's columns go by them."""
        if isinstance(reading, Numbers):
            return self.numbers(reading)
        return replace(reading, groups=self.codes(reading.groups))

    def factor(self, reading: Numbers | Categories) -> Categories:
        assert isinstance(reading, Categories)
        groups, present = self.pruned(reading.groups)
        order = _numbered(present)[reading.order][present[reading.order]].tolist()
        return replace(reading, groups=groups, labels=reading.labels[present], order=order)

    def clustering(self, way: Clustering) -> Clustering:
        groups, present = self.pruned(way.groups)
        return Clustering(way.named, groups, way.labels[present])

    def strata(self, whole: SampledWithin) -> SampledWithin:
        """They keep their numbers, and their clusters still count as sampled."""
        return replace(whole, way=replace(whole.way, groups=self.codes(whole.way.groups)))

    def units(self, units: Units, clusters: Groups) -> Units:
        groups, present = self.pruned(units.groups)
        left, has_rows = self.pruned(clusters)
        numbers, periods = _numbered(has_rows), None
        if units.periods:
            time, cluster = np.divmod(np.arange(units.periods.size), clusters.size)
            codes, size = time * left.size + numbers[cluster], (time[-1] + 1) * left.size
            periods = self.backend.recoded(self.codes(units.periods), codes, int(size))
        split, ids = (each if each is None else each[present] for each in (units.split, units.ids))
        cluster_of = numbers[units.cell[present] % clusters.size]
        return Units(groups, cluster_of, split, periods, ids, units.is_panel)

    def pruned(self, whole: Groups) -> tuple[Groups, Array]:
        """The groups that have rows left, and which those are."""
        if whole not in self._pruned:
            groups = self.codes(whole)
            present = sums(self.rows, [groups], lambda block: [1.0])[0] > 0
            if not present.all():
                groups = self.backend.recoded(groups, _numbered(present), int(present.sum()))
            self._pruned[whole] = groups, present
        return self._pruned[whole]


def _numbered(present: Array) -> Array:
    return np.maximum(present.cumsum() - 1, 0)
