"""The clean sample: the problem that the core solves, and the variables that it was made from."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._core.problem import COLLINEAR, Assigned, Problem, Units
from .._core.rows.interface import Column, Dummy
from .._core.strata import Strata
from .._messages.errors import ClusterSEError
from .columns.assigned import control_group
from .columns.fixed_effects import MOST_ENGINE_COLUMNS, FixedEffects
from .columns.instruments import summarised, summary_column
from .columns.layout import Parts, column, column_name, product_of
from .columns.regressors import Regressors
from .columns.variables import Categories, Numbers, Read, Variables
from .description import Description
from .units import cells_of

# With more effects than this, the design is judged on one summary for each term.
_MOST_APART = 6
# Beyond the paper's design the rows are summed often enough to sort a copy of so many controls.
_MOST_COPIED = 8


@dataclass(frozen=True)
class Sample:
    """The rows that are used: as a problem for the core, and described for the words."""

    problem: Problem
    description: Description
    _source: Source | None = None

    @property
    def is_simulated(self) -> bool:
        """If so, it was read from no frame, and has no source."""
        return self._source is None

    @property
    def source(self) -> Source:
        assert self._source is not None
        return self._source


@dataclass(frozen=True)
class Source:
    """The variables, and how the regression's columns are made from them."""

    variables: Variables
    regressors: Regressors
    fixed_effects: FixedEffects
    # If an estimator has effects that are no columns of the formula: 1 in the rows of each.
    targets: tuple[Column, ...] = ()
    jackknifed: tuple[Column, ...] = ()  # what a jackknife has made of the instruments

    @cached_property
    def assigned(self) -> dict[str, Column]:
        """What the design hands out, by name: the effects, or each term of instruments."""
        return {name: product_of([*parts.values()]) for name, parts in self._assigned.items()}

    @cached_property
    def assigned_factors(self) -> dict[str, Column]:
        """The factors of those that are products."""
        products = (parts for parts in self._assigned.values() if len(parts) > 1)
        return {name: each for parts in products for name, each in parts.items()}

    @cached_property
    def regressor(self) -> Column:
        return column(self.regressors.effect, self.variables.read)

    @cached_property
    def _assigned(self) -> dict[str, dict[str, Column]]:
        return assigned_parts(self.variables, self.regressors)

    @cached_property
    def control_group(self) -> tuple[Column | None, tuple[tuple[str, str], ...]]:
        return control_group(self.variables, self.regressors)

    @cached_property
    def further_effects(self) -> list[tuple[Column, bool]]:
        """The wanted columns after the regressor, and whether each is 0 or 1 in every row."""
        read = self.variables.read

        def is_binary(reading: Numbers | Categories) -> bool:
            return isinstance(reading, Categories) or reading.summary.binary

        _, *wanted = self.regressors.wanted
        return [(column(x, read), all(is_binary(read[each]) for each, _ in x)) for x in wanted]

    def sample(self, description: Description, units: Units | None) -> Sample:
        """Fixed effects come first, so that a control which they absorb is the one to go."""
        variables, regressors, effects = self.variables, self.regressors, self.fixed_effects
        rows, clusters, read = variables.rows, variables.clusters, variables.read
        cells, units, is_arm = cells_of(variables.backend, rows, clusters, variables.arm, units)
        controls = [*regressors.controls.values()]
        places = {parts: place for place, parts in enumerate(controls, len(effects.dummies))}
        problem = Problem(
            rows=rows,
            clusters=clusters,
            cells=cells,
            outcomes=tuple(each.column(0, alone=True) for each in variables.outcomes),
            regressor=None if is_arm and not effects.absorbed else self.regressor,
            controls=(*effects.dummies.values(), *(column(parts, read) for parts in controls)),
            instruments=self._instruments(),
            instrumented=tuple(map(places.get, regressors.instrumented)),
            fixed_effects=tuple(effects.effects.values()),
            absorbed=tuple(effects.absorbed.values()),
            units=units,
            rounding={place: _rounding(parts, read) for parts, place in places.items()},
            is_papers_design=regressors.kind == "binary" and units is None and not rows.weighted,
            assigned=self._assigned_columns(places),
            reported=tuple(places[parts] for parts in regressors.wanted if parts in places),
            strata=self._strata(),
        )
        if not (problem.is_papers_design or units) and len(controls) <= _MOST_COPIED:
            by_cluster = np.arange(cells.size).reshape(clusters.size, -1).T.ravel()
            problem = replace(problem, rows=rows.in_runs(cells, by_cluster))
        if not variables.backend.in_memory:
            _check_engine_width(problem)
        description = replace(
            description,
            controls=(*effects.dummies, *regressors.controls),
            instruments=tuple(regressors.instruments),
            absorbed=tuple(effects.absorbed),
            fixed_effects=description.cluster_factor is not None
            or any(effect.cluster_of is not None for effect in problem.absorbed),
        )
        return Sample(problem, description, self)

    def _instruments(self) -> tuple[Column, ...]:
        if self.regressors.is_jackknifed:
            return self.jackknifed
        return tuple(column(x, self.variables.read) for x in self.regressors.instruments.values())

    def _strata(self) -> Strata | None:
        if (strata := self.variables.strata) is None:
            return None
        of_cluster = self.variables.rows.nesting(self.variables.clusters, strata.way.groups)[1]
        assert of_cluster is not None
        return Strata(of_cluster, strata.sampled, strata.q)

    def _assigned_columns(self, places: Mapping[Parts, int]) -> tuple[Assigned, ...]:
        """The assigned terms, for the core. `places` has each control's position."""
        assigned, read = self.regressors.assigned, self.variables.read
        moderators = {frozenset(each): column(each, read) for each in assigned.values() if each}
        treatments = [frozenset(parts) - set(traits) for parts, traits in assigned.items()]
        return tuple(
            Assigned(places.get(parts), treatments.index(own), moderators.get(frozenset(traits)))
            for (parts, traits), own in zip(assigned.items(), treatments, strict=True)
        )


def assigned_parts(variables: Variables, regressors: Regressors) -> dict[str, dict[str, Column]]:
    """The factors of each column that the design hands out, by name."""
    read = variables.read
    if regressors.instruments:
        exogenous = (each for each in regressors.wanted if each not in regressors.instrumented)
        return summarised([*regressors.instruments.values(), *exogenous], read)
    if len(regressors.wanted) > _MOST_APART:
        return summarised([*regressors.wanted], read)
    return {
        each.name if regressors.wanted.keys() - {parts} else each.title: {
            column_name((part,), read): column((part,), read) for part in parts
        }
        for parts, each in regressors.wanted.items()
    }


def treatment_columns(variables: Variables, regressors: Regressors) -> list[Column]:
    """The assigned columns, and the treatment alone where it is a factor of a product."""
    products = assigned_parts(variables, regressors).values()
    columns = [product_of([*parts.values()]) for parts in products]
    if len((terms := variables.terms).effect) > 1 and not terms.instruments:
        levels = set(variables.read[terms.treatment].column_levels)
        columns.append(summary_column(terms.treatment, levels, variables.read)[1])
    return columns


def _rounding(parts: Parts, read: Read) -> float:
    """The share of a column's variance that storage may have blurred.

    Labels, whole numbers and what we compute are exact. A product takes most of its variance from
    how far its factors lie from zero, and only their spread counts here.
    """
    numbers = {x: reading.summary for x, _ in parts if isinstance(reading := read[x], Numbers)}
    if all(variable.column is None or summary.whole for variable, summary in numbers.items()):
        return 0.0
    if len(parts) == 1:
        return COLLINEAR
    spreads = ((x.high - x.low) / (max(-x.low, x.high) or 1) for x in numbers.values())
    return COLLINEAR * min(1.0, *spreads) ** 2


def _check_engine_width(problem: Problem) -> None:
    columns = (*problem.controls, *problem.instruments)
    dense = sum(bool(problem.absorbed) or not isinstance(each, Dummy) for each in columns)
    if dense > MOST_ENGINE_COLUMNS:
        raise ClusterSEError(
            f"The formula expands to {dense} columns besides plain dummies. When the data stays "
            f"in an engine, the limit is {MOST_ENGINE_COLUMNS}. Use fewer, or bring the used "
            "columns into memory."
        )
