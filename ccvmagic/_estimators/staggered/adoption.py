"""Each observation's place in a panel in memory: its unit, its period and its date of adoption."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._core.arrays import Array
from ..._core.rows.in_memory import ArrayRows
from ..._core.rows.interface import Groups, Matrix
from ..._frames.columns.terms import columns_of
from ..._frames.columns.variables import Clustering, Variables
from ..._frames.panel.calendar import Calendar
from ..._frames.panel.exposure import Exposure
from ..._frames.panel.finding import PanelFinder, Timing
from ..._frames.panel.lost_rows import with_lost_rows

_BY_ROW = ("period", "adoption", "is_uncertain", "weight", "effect")


@dataclass(frozen=True)
class Panel:
    """Its arrays have an entry for each row, in the order in which the rows are stored."""

    calendar: Calendar
    units: Clustering  # the finest of the fixed effects whose groups adopt as one
    period: Array  # its place in the calendar
    adoption: Array  # that of the first treated period; for the never treated, the calendar's size
    is_uncertain: Array  # whether the period before that one is missing from the data
    weight: Array | None
    # The place of the effect that the row is an observation of, or −1.
    effect: Array

    @classmethod
    def of(cls, finder: PanelFinder, timings: Sequence[Timing]) -> Panel:
        """The coarsest groups date the adoption, since they have the fewest gaps."""
        variables, timing, units = finder.variables, timings[0], timings[-1].units
        calendar, clusters = timing.calendar, variables.ways[0]
        if clusters.groups.size < timing.units.groups.size:
            by_cluster = finder.timing(clusters, calendar)
            timing = by_cluster if by_cluster.keeps_it.all() else timing
        period, codes = calendar.place[calendar.periods.groups.codes], timing.units.groups.codes
        treated = period >= timing.first_treated[codes]
        if _has_gap(timing).any() and finder.exposure.event_column:
            timing = _by_event_time(timing, finder.exposure, period)
        elif _has_gap(timing).any():
            timing = with_lost_rows(timing, variables, _treatment_columns(variables), treated)
        assert isinstance(variables.rows, ArrayRows)
        by_row = timing.first_treated[codes], _has_gap(timing)[codes]
        return cls(
            calendar, units, period, *by_row, variables.rows.weights, treated.astype(np.intp) - 1
        )

    def only(self, kept: Array) -> Panel:
        """The rows that are kept. Units and periods keep their numbers."""
        groups = Groups(self.units.groups.codes[kept], self.units.groups.size)
        arrays = {
            name: x[kept] for name, x in vars(self).items() if name in _BY_ROW and x is not None
        }
        return replace(self, units=replace(self.units, groups=groups), **arrays)

    @cached_property
    def treated(self) -> Array:
        return np.asarray(self.period >= self.adoption)

    @property
    def ever_treated(self) -> Array:
        return np.asarray(self.adoption < self.calendar.size)

    @cached_property
    def horizon(self) -> Array:
        """The periods since adoption. It means nothing for the never treated."""
        clock = self.calendar.clock
        return np.asarray(clock[self.period] - clock.take(self.adoption, mode="clip"))

    @cached_property
    def periods(self) -> Groups:
        return Groups(self.period, self.calendar.size)

    @cached_property
    def weights(self) -> Array:
        return np.ones(len(self.period)) if self.weight is None else self.weight

    @cached_property
    def rows(self) -> ArrayRows:
        return ArrayRows(len(self.period), self.weight)

    @cached_property
    def untreated_rows(self) -> ArrayRows:
        """The rows, with no weight on the treated."""
        return ArrayRows(len(self.period), self.weights * ~self.treated)

    @property
    def is_balanced(self) -> bool:
        counts = np.bincount(self.units.groups.codes)
        return bool(np.ptp(counts[counts > 0]) == 0 and counts.max() == len(np.unique(self.period)))

    @property
    def has_steady_weights(self) -> bool:
        """Whether each unit has one weight."""
        codes, of_units = self.units.groups.codes, np.zeros(self.units.groups.size)
        of_units[codes] = self.weights
        return bool((of_units[codes] == self.weights).all())

    def values(self, columns: Matrix) -> Array:
        """The columns, computed: (columns, rows)."""
        return self.rows.values(columns)

    def has_unit(self, rows: Array) -> Array:
        """Which units have any of those rows."""
        groups = self.units.groups
        return np.bincount(groups.codes[rows], minlength=groups.size) > 0


def _has_gap(timing: Timing) -> Array:
    clock = timing.calendar.clock
    steps = clock.take(timing.first_treated, mode="clip") - clock[timing.last_untreated]
    return np.asarray(timing.adopts & (steps > 1))


def _by_event_time(timing: Timing, exposure: Exposure, period: Array) -> Timing:
    """The timing in which the event time of a unit's first treated row dates its adoption."""
    assert exposure.event_column is not None
    column, codes, clock = exposure.event_column, timing.units.groups.codes, timing.calendar.clock
    (place,) = ArrayRows(len(period)).values(lambda block: [column(block)])
    is_first = _has_gap(timing)[codes] & (period == timing.first_treated[codes])
    since = np.array([0, *exposure.event_times.values()])[place[is_first].astype(np.intp)]
    first = timing.first_treated.copy()
    first[codes[is_first]] = np.searchsorted(clock, clock[period[is_first]] - since)
    return replace(timing, first_treated=np.maximum(first, timing.last_untreated + 1))


def _treatment_columns(variables: Variables) -> list[str]:
    return sorted(columns_of(variables.terms.effect))
