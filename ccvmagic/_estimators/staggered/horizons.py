"""The effects of an event study: which rows each is about, and what it is called."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from ..._core.arrays import Array
from ..._core.rows.interface import Dummy, Groups
from ..._frames.description import SINCE_ADOPTION, Coefficient, Period
from ..._frames.panel.exposure import Exposure
from ..._frames.panel.refusals import named_units
from ..._frames.sample import Sample
from ..._messages.errors import OptionError
from ..._spec.effects import with_level
from ..._spec.expression import Expression
from .adoption import Panel

# Where a plot and `before` part, if no one period is the reference.
_AT_ADOPTION = -0.5
_MOST_LISTED = 8


@dataclass(frozen=True)
class Horizons:
    coefficients: Sequence[Coefficient]  # in the order of time
    effect: Array  # each row's place among them, or −1

    @property
    def times(self) -> list[float]:
        return [each.period.time for each in self.coefficients if each.period]

    def only(self, kept: Array) -> "Horizons":
        """The horizons that are kept."""
        coefficients = list(compress(self.coefficients, kept))
        times = tuple(compress(self.times, kept))
        coefficients = [
            replace(x, period=x.period and replace(x.period, times=times)) for x in coefficients
        ]
        places = np.append(np.where(kept, kept.cumsum() - 1, -1), -1)
        return Horizons(coefficients, places[self.effect])


def counted_from_adoption(
    sample: Sample, panel: Panel, window: tuple[int, int], *, has_base: bool
) -> Horizons:
    """An effect for each horizon in the window. With `has_base`, −1 is the reference."""
    own, term = sample.description.coefficients[0], sample.source.variables.terms.effect
    first, last = window
    reference, label = (-1.0, "-1") if has_base else (_AT_ADOPTION, "")
    coefficients = []
    for horizon in range(first, last + 1):
        name = with_level(":".join(each.source for each in term), str(horizon))
        levels: dict[Expression, str | None] = {each.expression: None for each in term}
        levels[term[-1].expression] = str(horizon)
        period = Period(SINCE_ADOPTION, horizon, str(horizon), reference, label, True, True, ())
        coefficients.append(
            replace(own, name=name, title=name, contrast=("1", "0"), levels=levels, period=period)
        )
    inside = panel.ever_treated & (panel.horizon >= first) & (panel.horizon <= last)
    every = Horizons(coefficients, np.where(inside, panel.horizon - first, -1))
    return every.only(np.arange(first, last + 1) != reference)


def of_formula(sample: Sample, panel: Panel, exposure: Exposure, *, has_base: bool) -> Horizons:
    """An effect for each of the event times that the formula's term has a column for."""
    wanted, column = sample.source.regressors.wanted, exposure.event_column
    assert column is not None
    if not wanted.keys() >= exposure.event_times.keys():
        raise OptionError(
            "With `staggered`, choose among an event study's periods with `effect`, and leave "
            "`treated` out.",
            "treated",
        )
    own = (wanted[each] for each in exposure.event_times)
    coefficients = [replace(each, title=each.name, contrast=("1", "0")) for each in own]
    if has_base and -1 in exposure.event_times.values():
        raise OptionError(
            "Callaway and Sant'Anna compare each period with the last one before adoption. Make "
            "that the reference in the formula, with `ref=-1`.",
            "staggered",
        )
    (place,) = panel.values(lambda block: [column(block)])
    return Horizons(coefficients, place.astype(np.intp) - 1)


def observed(wanted: Horizons, panel: Panel) -> Horizons:
    """The horizons that some row is an observation of."""
    seen = wanted.only(np.bincount(wanted.effect + 1, minlength=len(wanted.times) + 1)[1:] > 0)
    if not (panel.treated & (seen.effect >= 0)).any():
        raise OptionError(
            "No treated observation lies within these horizons. The last that is observed is "
            f"{panel.horizon[panel.treated].max()}.",
            "horizons",
        )
    return seen


def left_out(wanted: Horizons, seen: Horizons) -> Iterator[str]:
    lacking = [f"{each:g}" for each in wanted.times if each not in seen.times]
    if len(lacking) > _MOST_LISTED:
        kept = f"{seen.times[0]:g} to {seen.times[-1]:g}"
        yield f"Only {len(seen.times)} of the horizons can be estimated, from {kept}."
    elif lacking:
        yield f"No observation gives these horizons, so they are left out: {', '.join(lacking)}."


def as_event_study(sample: Sample, wanted: Horizons) -> Sample:
    count = len(wanted.coefficients)
    groups = Groups(wanted.effect + 1, count + 1)
    source = replace(sample.source, targets=tuple(Dummy(groups, x + 1) for x in range(count)))
    description = replace(sample.description, coefficients=tuple(wanted.coefficients), kind="arms")
    return Sample(sample.problem, description, source)


def on_event_time(panel: Panel) -> Iterator[str]:
    """The notes on how the horizons were counted from adoption."""
    calendar, time = panel.calendar, panel.calendar.periods.named.name
    if calendar.uneven:
        before, after = map(calendar.label, calendar.uneven)
        how = "count the periods in the data, however far apart those lie"
        if calendar.clock[-1] >= calendar.size:
            how = "also count the periods that the data skip"
        yield f"In the data, {time} {before} is followed by {after}. The horizons {how}."
    if (uncertain := panel.is_uncertain & (panel.effect >= 0)).any():
        yield (
            "The period just before the first treated one is missing for "
            f"{named_units(panel.units, panel.has_unit(uncertain))}. We take the first treated "
            "period in the data as the date of adoption. If it was earlier, make a column of event "
            "times, and write the treatment as in `i(event_time, ref=-1)`."
        )
