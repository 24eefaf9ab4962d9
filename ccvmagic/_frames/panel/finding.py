"""Which fixed effects are a panel's units, which are its periods, and when each unit adopts."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from ..._core.arrays import Array
from ..._core.rows.interface import Rows, sums
from ..._spec.formula import factor_columns
from ..columns.fixed_effects import lone_factors
from ..columns.variables import Categories, Clustering
from ..named import Named, of_columns
from ..sample import Sample
from ..values.times import is_named_as_time
from .calendar import Calendar, calendar_of
from .exposure import Exposure

_MANY_UNITS, _SOME_UNITS = 5000, 50


@dataclass(frozen=True)
class Timing:
    """When each group is seen with and without the treatment, as places in the calendar."""

    calendar: Calendar
    units: Clustering
    last_untreated: Array  # −1 if it never is
    first_treated: Array  # the number of periods, if it never is

    @property
    def keeps_it(self) -> Array:
        """Whether each group has one treatment in each period, which stays on once it is on."""
        return np.asarray(self.last_untreated < self.first_treated)

    @property
    def adopts(self) -> Array:
        """Whether each group is seen both before and after."""
        return np.asarray((self.last_untreated >= 0) & (self.first_treated < self.calendar.size))

    @property
    def is_staggered(self) -> bool:
        """Whether no single date of adoption fits them all, whatever gaps they have."""
        last, first = self.last_untreated[self.adopts], self.first_treated[self.adopts]
        return bool(len(last) and last.max() >= first.min())


class PanelFinder:
    """Tries a regression's fixed effects as units and as periods. It works on every engine."""

    def __init__(self, sample: Sample, exposure: Exposure, *, with_clusters: bool) -> None:
        """`with_clusters` says whether the clusters have fixed effects, even if none are typed."""
        self.variables = variables = sample.source.variables
        self._time, terms = sample.description.spellings.get("time", ""), variables.terms
        self.factors: dict[str, Clustering] = {}  # by the name of their term
        if with_clusters:
            self.factors[terms.cluster_factor or sample.description.cluster] = variables.ways[0]
        for name, each in variables.factors.items():
            columns = [part.name for part in terms.factors.get(name, ())] or [name]
            self.factors[name] = Clustering(of_columns(columns), each.groups, each.labels)
        lone, large = lone_factors(terms, variables.read), sample.source.regressors.large_factors
        self.dummies = [each.text for each in lone if each not in large]  # those written before |
        for variable, each in lone.items():
            named = Named(variable.name, variable.source, (variable.name,), {})
            self.factors[variable.text] = Clustering(named, each.groups, each.labels)
        self.exposure = exposure

    @cached_property
    def untreated(self) -> Rows:
        """The rows, with no weight on the treated."""
        return self.variables.rows.reweighted(self.exposure.untreated)

    @cached_property
    def time_factors(self) -> list[Clustering]:
        """What may be the periods: `time`, or what is named like time, or else any factor."""
        variables = self.variables
        if time := variables.time:
            columns = factor_columns(self._time) if self._time else None
            named = of_columns(columns) if columns else Named("the given time", "", (), {})
            return [Clustering(named, time.groups, time.labels)]
        whole = [x for x in self.factors.values() if all(map(is_named_as_time, x.named.columns))]
        whole = [x for x in whole if len(x.named.columns) > 1]
        parts: Mapping[str, Categories] = {x.name: y for x, y in variables.factor_parts.items()}
        single = {x: Clustering(of_columns([x]), y.groups, y.labels) for x, y in parts.items()}
        single |= {x.named.name: x for x in self.factors.values() if len(x.named.columns) == 1}
        others = [
            x for name, x in single.items() if not any(name in y.named.columns for y in whole)
        ]
        return whole + [each for each in others if each.is_time] or others

    def calendars(self) -> Iterator[Calendar]:
        every = (calendar_of(each, self.variables.backend) for each in self.time_factors)
        return (each for each in every if each)

    def unit_factors(self, calendar: Calendar) -> list[Clustering]:
        """What may be the units, from the coarsest."""
        time = set(calendar.periods.named.columns)
        others = (x for x in self.factors.values() if time.isdisjoint(x.named.columns))
        return sorted(others, key=lambda each: each.groups.size)

    def timing(self, units: Clustering, calendar: Calendar) -> Timing:
        last, first = np.full(units.groups.size, -1), np.full(units.groups.size, calendar.size)
        before, after = self.observed(units, calendar)
        np.maximum.at(last, *before)
        np.minimum.at(first, *after)
        return Timing(calendar, units, last, first)

    def observed(self, units: Clustering, calendar: Calendar) -> list[tuple[Array, Array]]:
        """The units and places of the untreated observations, and those of the treated."""
        rows, by = self.variables.rows, (units.groups, calendar.periods.groups)
        sides = self.untreated, rows.reweighted(self.exposure.treated)
        observed = []
        for unit, period, weight in rows.together(*(partial(x.pairs, *by, 1) for x in sides)):
            present = np.flatnonzero(weight > 0)
            observed.append((unit.take(present), calendar.place.take(period.take(present))))
        return observed

    def timings(self, calendar: Calendar) -> Iterator[Timing]:
        """The timing of each factor whose groups keep the treatment, from the coarsest."""
        likely = (
            x for x in self.unit_factors(calendar) if not self._fails_at_a_glance(x, calendar)
        )
        every = (self.timing(each, calendar) for each in likely)
        return (each for each in every if each.keeps_it.all())

    def _fails_at_a_glance(self, units: Clustering, calendar: Calendar) -> bool:
        """Whether one of the first few of very many units goes back to being untreated."""
        if units.groups.size < _MANY_UNITS or not self.variables.backend.in_memory:
            return False
        rows, some = self.variables.rows.within(units.groups, 0, _SOME_UNITS)
        sides = self.exposure.untreated, self.exposure.treated
        counts = sums(
            rows, [some, calendar.periods.groups], lambda block: [x(block) for x in sides]
        )
        untreated, treated = counts[:, :, np.argsort(calendar.place)] > 0
        return bool((untreated & np.logical_or.accumulate(treated, axis=1)).any())

    def has_period_effects(self, calendar: Calendar) -> bool:
        periods, rows = calendar.periods, self.variables.rows
        if periods.named.columns and any(
            set(periods.named.columns) <= set(each.named.columns) for each in self.factors.values()
        ):
            return True
        finer = (x.groups for x in self.factors.values() if x.groups.size >= calendar.size)
        return any(rows.nesting(each, periods.groups)[1] is not None for each in finer)

    def has_repeats(self, timing: Timing) -> bool:
        """Whether some unit has several observations in one period."""
        by = timing.units.groups, timing.calendar.periods.groups
        cells, _ = self.variables.rows.among_pairs(*by, lambda block: [block.read(by[1].codes)], 1)
        return cells < self.variables.backend.size
