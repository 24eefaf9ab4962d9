"""What the linear index is made of, and weighted least squares on that."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..._core.arrays import Array, ratio
from ..._core.least_squares.absorb import EffectsSystem
from ..._core.least_squares.projection import Projection
from ..._core.rows.interface import Block, Column, Groups, Matrix, Rows, Value, sums, weighted
from ..._core.rows.matrices import Mixture, times
from ..._frames.columns.fixed_effects import lone_factors
from ..._frames.columns.layout import Parts
from ..._frames.sample import Sample

# A factor before | with no more levels than this is quicker to fit as dummies.
_FEW_LEVELS = 6
# Two factors are quicker to solve from a full table of their pairs of levels, if that is small.
_MOST_IN_A_TABLE, _MOST_BESIDE = 4_000_000, 500
_NO_INFORMATION = 1e-14


def factors_of(sample: Sample) -> dict[str, Groups]:
    """All that have an effect for each level, by their terms."""
    variables, terms = sample.source.variables, sample.source.variables.terms
    factors = {terms.cluster_factor: variables.clusters} if terms.cluster_factor else {}
    factors |= {name: each.groups for name, each in variables.factors.items()}
    return factors | {x.text: y.groups for x, y in lone_factors(terms, variables.read).items()}


@dataclass(frozen=True)
class Regressor:
    column: Column
    name: str
    parts: Parts  # empty for a trend
    rounding: float
    is_wanted: bool


@dataclass(frozen=True)
class Index:
    """A linear index, or several in the first axis."""

    slopes: Array  # on the orthonormal basis
    effects: Sequence[Array]  # of each factor

    def plus(self, other: Index, share: float = 1.0) -> Index:
        pairs = zip(self.effects, other.effects, strict=True)
        return Index(self.slopes + share * other.slopes, [x + share * y for x, y in pairs])


class Regressors:
    """The columns are made orthonormal once, net of the factors. That decides on their rank."""

    def __init__(self, sample: Sample) -> None:
        variables, rows = sample.source.variables, sample.source.variables.rows
        lone = {each.text for each in lone_factors(variables.terms, variables.read)}
        lone -= {each.text for each in sample.source.regressors.large_factors}
        factors = factors_of(sample)
        factors = {x: y for x, y in factors.items() if x not in lone or y.size > _FEW_LEVELS}
        self.factors = sorted(factors.values(), key=lambda each: -each.size)
        self.factors = self.factors or [Groups(variables.clusters.codes * 0, 1)]  # the intercept
        self.columns, self._size = _columns(sample, set(factors)), variables.backend.size
        self.projection = self.projected(rows)
        self.rows, self._basis = rows.holding(self.projection.basis, self.factors[0], passes=10)

    @property
    def wanted_but_collinear(self) -> list[str]:
        dropped = (self.columns[each] for each in self.projection.dropped)
        return [each.name for each in dropped if each.is_wanted]

    def projected(self, rows: Rows) -> Projection:
        columns, rounding = [x.column for x in self.columns], [x.rounding for x in self.columns]
        return Projection(rows, self.factors, columns, rounding)

    def values(self, block: Block, index: Index) -> Sequence[Value]:
        """The indices in a block of `self.rows`."""
        lookups = list(zip(self.factors, index.effects, strict=True))
        totals = list(block.mix(index.slopes, self._basis(block)))
        for groups, effects in lookups:
            totals = [x + block.look_up(groups, y) for x, y in zip(totals, effects, strict=True)]
        return block.keep_all(totals)

    def mixture(self, index: Index) -> Mixture:
        """The same, in any of the sample's rows."""
        lookups = list(zip(self.factors, index.effects, strict=True))
        return self.projection.combinations(index.slopes, lookups)

    def coefficients(self, index: Index) -> Array:
        return np.asarray(index.slopes @ self.projection.loadings)

    def fit(self, weight: Column, targets: Matrix, gradients: Array | None = None) -> Index:
        """Each target's weighted fit. `gradients` is added to its products with the columns."""
        rows, width = self.rows.reweighted(weight), len(self.projection.loadings)

        def columns(block: Block) -> list[Value]:
            return [*self._basis(block), *targets(block)]

        def terms(block: Block) -> list[Value]:
            return [block.weight, *(times(block.weight, each) for each in columns(block))]

        ((gram,),), table, *totals = rows.together(
            partial(rows.products, None, columns, (1,)),
            partial(self._table, rows),
            *(partial(sums, rows, [each], terms) for each in self.factors),
        )
        # A level with no rows has no totals either, so any weight gives it an effect of 0.
        weights = [np.where(each[0] > 0, each[0], 1.0) for each in totals]
        totals, sizes = [each[1:] for each in totals], np.sqrt(np.diag(gram))
        effects = EffectsSystem(rows, self.factors, weights, table).solve(totals, sizes)
        net = gram - sum(x @ y.T for x, y in zip(effects, totals, strict=True))
        right = net[width:, :width]
        if gradients is not None:
            right = right + gradients @ self.projection.loadings.T
        scale = np.outer(*[ratio(1, sizes[:width])] * 2)
        inverse = np.linalg.pinv(net[:width, :width] * scale, _NO_INFORMATION, hermitian=True)
        slopes = right @ (inverse * scale)
        return Index(slopes, [each[width:] - slopes @ each[:width] for each in effects])

    def _table(self, rows: Rows) -> Array | None:
        if len(self.factors) != 2 or (smaller := self.factors[1].size) > _MOST_BESIDE:
            return None
        if self.factors[0].size * smaller > min(_MOST_IN_A_TABLE, 4 * self._size):
            return None
        return np.asarray(sums(rows, self.factors, lambda block: [weighted(block)])[0])


def _columns(sample: Sample, factors: set[str]) -> list[Regressor]:
    """The wanted ones come last, so that it is they that go if they are collinear with others."""
    problem, regressors = sample.problem, sample.source.regressors
    columns = []
    for place, control in enumerate(sample.description.controls):
        parts, rounding = regressors.controls.get(control, ()), problem.rounding_of(place)
        if control.term not in factors:
            is_wanted = parts in regressors.wanted
            columns.append(
                Regressor(problem.controls[place], control.name, parts, rounding, is_wanted)
            )
    first = regressors.effect
    name, rounding = regressors.wanted[first].name, problem.rounding_of(len(problem.controls))
    columns.append(Regressor(sample.source.regressor, name, first, rounding, True))
    return sorted(columns, key=lambda each: each.is_wanted)
