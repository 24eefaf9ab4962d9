"""Hand out the treatment again, as the design would. Each row takes that of a donor row."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import TypeVar

import numpy as np
from scipy.special import fdtrc

from .._core.arrays import Array
from .._core.rows.in_memory import ArrayRows
from .._core.rows.interface import Groups
from .._frames.backends.interface import Values
from .._frames.backends.memory import MemoryBackend
from .._frames.columns.fixed_effects import fixed_effects, lone_factors
from .._frames.columns.variables import Categories, Numbers, combined
from .._frames.sample import Sample, Source
from .._frames.values.converting import Converter
from .._frames.values.evaluating import Evaluator
from .._messages.errors import ClusterSEError
from .._spec.terms import Variable
from .histories import Histories
from .moving import what_moves

Reading = TypeVar("Reading", bound=Numbers | Categories)

_SIGNIFICANCE = 1e-3


class Dealer:
    def __init__(self, sample: Sample, histories: Histories) -> None:
        self._sample, self._source, self._histories = sample, sample.source, histories
        self._moving = what_moves(sample, histories)
        self.notes = self._moving.notes
        self._by_cluster = np.argsort(histories.clusters, kind="stable")
        blocks = histories.blocks
        self._by_block = self._by_cluster if blocks is None else np.argsort(blocks, kind="stable")

    def lone_owner(self) -> int | None:
        """The one whose treatment differs from that of all the others, if there is one."""
        histories, assigned = self._histories, self._source.assigned.values()
        values = ArrayRows(len(histories.owners)).values(lambda block: [x(block) for x in assigned])
        usual = np.median(values[:, histories.examples], axis=1)[:, histories.periods]
        unusual = np.unique(histories.owners[(values != usual).any(axis=0)])
        return int(unusual[0]) if len(unusual) == 1 else None

    def at_random(self, random: np.random.Generator) -> Sample:
        clusters, count = self._histories.clusters, len(self._histories)
        if (blocks := self._histories.blocks) is not None:
            return self._given(_shuffled_within(blocks, self._by_block, random))
        if self._histories.assignment == "clusters":
            return self._given(random.permutation(count))
        if self._shuffles_within_clusters or not self._sample.description.has_clusters:
            return self._given(_shuffled_within(clusters, self._by_cluster, random))
        # Each cluster takes another's mix of treatments.
        sizes = np.bincount(clusters)
        model = random.integers(len(sizes), size=len(sizes))[clusters]
        places = (sizes.cumsum() - sizes)[model] + random.integers(sizes[model])
        return self._given(self._by_cluster[places])

    def swapping(self, one: int, other: int) -> Sample:
        donors = np.arange(len(self._histories))
        donors[[one, other]] = other, one
        return self._given(donors)

    @cached_property
    def _shuffles_within_clusters(self) -> bool:
        """A shuffle leaves each cluster its real mean dose, and so a real effect.

        The clusters' fixed effects take that out, unless it changes over time or is in a product.
        """
        variables, histories = self._source.variables, self._histories
        if variables.arm is not None or not self._sample.description.fixed_effects:
            return False
        doses = [each[histories.examples].astype(float) for each in self._moving.assigned]
        if all(len(term) == 1 for term in variables.terms.assigned):
            doses = [each - each.mean(axis=1, keepdims=True) for each in doses]
        return not any(_differs_among(each, histories.clusters) for each in doses)

    def _given(self, donors: Array) -> Sample:
        source, whole, units = self._source, self._moving.whole, self._sample.problem.units
        real, rows = source.variables, self._histories.donor_rows(donors)
        assert isinstance(real.rows, ArrayRows)
        read = _dealt(real.read, whole, rows) | self._recomputed(rows)
        arm = real.arm and Groups(real.arm.codes[rows], 2)
        variables = replace(real, rows=real.rows.apart(), read=read, arm=arm)
        effects, large = source.fixed_effects, source.regressors.large_factors
        if not whole.isdisjoint([*real.factor_parts, *lone_factors(real.terms, read)]):
            converter, parts = Converter(real.backend), _dealt(real.factor_parts, whole, rows)
            factors = {
                name: _present(combined([parts[each] for each in term], converter), converter)
                for name, term in real.terms.factors.items()
                if not whole.isdisjoint(term)
            }
            read |= {each: _present(read[each], converter) for each in large}
            variables = replace(variables, read=read, factors={**real.factors, **factors})
            effects = fixed_effects(variables, large, units.groups.size if units else len(rows))
        return Source(variables, source.regressors, effects).sample(self._sample.description, units)

    def _recomputed(self, rows: Array) -> dict[Variable, Numbers]:
        if not self._moving.recomputed:
            return {}
        real, recomputed = self._source.variables, {}
        assert isinstance(real.backend, MemoryBackend)
        backend = real.backend.with_rows_of(rows, self._moving.columns)
        converter = Converter(backend)
        for variable in self._moving.recomputed:
            evaluator = Evaluator(variable.expression, converter, real.scope)
            values = converter.control(evaluator.values())
            summary, missing = backend.summary(values), backend.count(backend.is_missing(values))
            if missing or not np.isfinite(summary.high - summary.low):
                raise ClusterSEError(f"{variable.text} is undefined under this assignment.")
            recomputed[variable] = Numbers.of(values, summary, backend)
        return recomputed


def _shuffled_within(groups: Array, order: Array, random: np.random.Generator) -> Array:
    """A donor for each owner, from its own group. `order` sorts the owners by group."""
    donors = np.empty(len(groups), np.intp)
    donors[order] = np.lexsort((random.random(len(groups)), groups))
    return donors


def _dealt(
    read: Mapping[Variable, Reading], moving: frozenset[Variable], rows: Array
) -> dict[Variable, Reading]:
    def moved(reading: Reading) -> Reading:
        if isinstance(reading, Categories):
            groups = replace(reading.groups, codes=reading.groups.codes[rows])
            return replace(reading, groups=groups)
        return replace(reading, sources=[each[rows] for each in reading.sources])

    return {each: moved(reading) if each in moving else reading for each, reading in read.items()}


def _present(reading: Numbers | Categories, converter: Converter) -> Categories:
    """The factor without the levels that no row drew."""
    assert isinstance(reading, Categories)
    return Categories.of(*converter.factor(Values("whole", reading.groups.codes)))


def _differs_among(values: Array, clusters: Array) -> bool:
    """Whether the clusters' mean histories differ, by an F test. `values` is (owners, periods)."""
    values, sizes = values - values.mean(axis=0), np.bincount(clusters)
    between = sum((np.bincount(clusters, each) ** 2 / sizes).sum() for each in values.T)
    within, top, bottom = (values**2).sum() - between, len(sizes) - 1, len(values) - len(sizes)
    if between <= 0 or within <= 0 or bottom < 1:
        return bool(between > 0)
    return bool(fdtrc(top, bottom, between / top / (within / bottom)) < _SIGNIFICANCE)
