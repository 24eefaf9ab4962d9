"""Which observations a formula takes to be treated: by a 0/1 term, or by its event times."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from ..._core.arrays import Array
from ..._core.rows.interface import Block, Column, Combination, Value
from ..columns.event_studies import period_of
from ..columns.layout import Parts, column, product_of, term_of
from ..columns.meaning import dependents
from ..columns.variables import Categories
from ..sample import Source


@dataclass(frozen=True)
class Exposure:
    treated: Column  # 1 or 0
    # In an event study: the event time of each of the term's columns, and a column that has each
    # row's place among those, counted from 1. That is 0 for the reference.
    event_times: Mapping[Parts, float] = field(default_factory=dict)
    event_column: Column | None = None

    def untreated(self, block: Block) -> Value:
        return 1 - self.treated(block)


def exposure_of(source: Source) -> Exposure | None:
    """None unless the formula has one treatment, which is 0 or 1 or counts time from adoption."""
    terms, read, regressors = source.variables.terms, source.variables.read, source.regressors
    if terms.instruments or len(terms.effects) > 1 or dependents(terms):
        return None
    every = [regressors.effect, *regressors.controls.values()]
    own = [each for each in every if set(term_of(each)) == set(terms.effect)]
    numbers = [x for each in terms.effect if not isinstance(x := read[each], Categories)]
    if not all(each.summary.binary for each in numbers):
        return None
    if len(own) == 1:
        return Exposure(source.regressor)
    first = period_of(regressors.effect, own, read)
    if not (first and first.is_time and first.is_relative and first.reference < 0):
        return None
    periods = {parts: period_of(parts, own, read) for parts in own}
    times = {parts: x.time for parts, x in periods.items() if x and np.isfinite(x.time)}
    times = dict(sorted(times.items(), key=lambda each: each[1]))
    variable = next(x for x, level in own[0] if dict(own[1])[x] != level)
    reading = read[variable]
    assert isinstance(reading, Categories)
    multipliers = [column((part,), read) for part in own[0] if part[0] != variable]

    def by_level(values: Array) -> Column:
        lookup = np.zeros(reading.groups.size)
        lookup[[dict(parts)[variable] for parts in times]] = values
        return product_of([Combination((), [(reading.groups, lookup)]), *multipliers])

    is_after = np.array([*times.values()]) >= 0
    return Exposure(by_level(is_after), times, by_level(np.arange(len(times)) + 1))
