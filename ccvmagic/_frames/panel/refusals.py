"""The panel of a call that says `staggered`, or why it has none."""

import numpy as np

from ..._core.rows.interface import Block, Value, sums
from ..._messages.errors import ClusterSEError, OptionError, WordError, counted, listed, shown
from ..._spec.options import Options
from ..columns.event_studies import literal
from ..columns.meaning import dependents
from ..columns.terms import term_text
from ..columns.variables import Clustering, Numbers
from ..sample import Sample
from .calendar import Calendar
from .exposure import Exposure, exposure_of
from .finding import PanelFinder, Timing

_MOST_NAMED = 12
_EXAMPLE = "as in `y ~ law | state + year`"


def checked_exposure(sample: Sample) -> Exposure:
    if exposure := exposure_of(sample.source):
        return exposure
    terms, read = sample.source.variables.terms, sample.source.variables.read
    name = term_text(terms.effect)
    if terms.instruments:
        raise OptionError(
            "`staggered` takes no instruments. For the reduced form, make the instrument the "
            "treatment. For 2SLS, leave `staggered` out.",
            "staggered",
        )
    if others := [*terms.effects[1:], *dependents(terms)]:
        raise WordError(
            f"`staggered` estimates the effect of one treatment, and {term_text(others[0])} is a "
            "second treatment term. Remove it. For the effect in a subgroup, use `subset`.",
            term_text(others[0]),
        )
    if len(terms.effect) == 1 and isinstance(reading := read[terms.treatment], Numbers):
        raise WordError(_not_binary(sample, reading), name)
    raise WordError(
        f"`staggered` needs a treatment that is 0 before adoption and 1 afterwards, and {name} is "
        f"not one. Write the formula {_EXAMPLE}. For an event study, add `horizons`.",
        name,
    )


def _not_binary(sample: Sample, reading: Numbers) -> str:
    variables, values = sample.source.variables, reading.column(0, alone=False)
    name, low, high = variables.terms.treatment.source, reading.summary.low, reading.summary.high
    if low < 0 or high > 1:
        return (
            f"`staggered` needs a treatment that is 0 or 1, and {name} runs from {low:g} to "
            f"{high:g}. For the effect of having any of it, write `I({name} > 0)`."
        )

    def is_fraction(block: Block) -> list[Value]:
        return [block.count(values(block) * (1 - values(block)) > 0)]

    any_of_it = Exposure(lambda block: block.count(values(block) > 0))
    finder = PanelFinder(sample, any_of_it, with_clusters=True)
    timing = next((x for each in finder.calendars() for x in finder.timings(each)), None)
    units = timing.units if timing else variables.ways[0]
    (counts,) = sums(variables.rows, [units.groups], is_fraction)
    return (
        f"`staggered` needs a treatment that is 0 or 1, and {name} is a fraction in "
        f"{counted(int(counts.sum()), 'observation')}, of {named_units(units, counts > 0)}. To "
        f"count a partly treated period as treated, write `I({name} > 0)`. To count it as "
        f"untreated, write `I({name} == 1)`."
    )


def checked_timings(finder: PanelFinder, options: Options) -> list[Timing]:
    """The timing of each factor that may be the units, from the coarsest."""
    calendars = list(finder.calendars())
    fitting = [timings for each in calendars if (timings := list(finder.timings(each)))]
    if len(fitting) == 1:
        calendar = fitting[0][0].calendar
        if not finder.has_period_effects(calendar):
            raise OptionError(
                "`staggered` compares units within each period, so the periods need fixed "
                f"effects. Add {calendar.periods.named} after | in the formula.",
                "time",
            )
        return fitting[0]
    if len(finder.factors) < 2:
        raise OptionError(
            f"`staggered` needs fixed effects for the units and for the periods, {_EXAMPLE}.",
            "staggered",
        )
    if not calendars and len(finder.time_factors) == 1:
        periods = finder.time_factors[0]
        raise WordError(
            f"The periods of {periods.named.name} ({listed(periods.labels.tolist())}) do not show "
            "their order. Store them as numbers, as dates, or as an ordered categorical.",
            periods.named.name,
        )
    if len(calendars) != 1:
        candidates = [each[0].calendar.periods for each in fitting] or finder.time_factors
        names = listed([each.named.name for each in candidates])
        raise OptionError(
            "The fixed effects do not show which column holds the periods. Give it as `time`. It "
            f"must hold numbers or dates, and may be one of {names}.",
            "time",
        )
    raise _not_kept(finder, calendars[0], options)


def _not_kept(finder: PanelFinder, calendar: Calendar, options: Options) -> ClusterSEError:
    """The refusal where no factor's groups adopt the treatment and keep it."""
    name, time = term_text(finder.variables.terms.effect), calendar.periods.named.name
    factors = finder.unit_factors(calendar)
    if not factors:
        return OptionError(
            f"`staggered` needs fixed effects for the units, and all of these change with {time}. "
            f"Add the units' id after |, {_EXAMPLE}.",
            "staggered",
        )
    for units in factors:
        sides = finder.observed(units, calendar)
        untreated, treated = (unit.astype(np.int64) * calendar.size + time for unit, time in sides)
        if not len(mixed := np.intersect1d(untreated, treated)):
            return WordError(_switches_off(finder.timing(units, calendar), name, options), name)
    unit, place = divmod(int(mixed[0]), calendar.size)
    return WordError(
        f"{name} is both 0 and 1 for {units.named.name} {shown(units.labels[unit])} in {time} "
        f"{calendar.label(place)}, so that unit has no one date of adoption. If smaller units "
        "adopt, add their id after |. If the periods are shorter, put those after |.",
        name,
    )


def _switches_off(timing: Timing, name: str, options: Options) -> str:
    units, is_off = timing.units, ~timing.keeps_it
    text = (
        f"{name} switches off again for {named_units(units, is_off)}, and `staggered` needs a "
        "treatment that stays on. If the effect may outlast the treatment, code it as 1 from its "
        "first period on. Otherwise leave those units out"
    )
    labels = units.labels[is_off].tolist()
    are_plain = all(isinstance(each, (str, int, float)) for each in labels)
    has_mask = options.subset is not None and not isinstance(options.subset, str)
    if len(labels) > _MOST_NAMED or not are_plain or has_mask or not units.named.spelling:
        return f"{text} with `subset`."
    condition = f"{units.named} not in [{', '.join(map(literal, labels))}]"
    if options.subset:
        condition = f"({options.subset}) and {condition}"
    return f"{text}, with `subset = {condition}`."


def named_units(units: Clustering, chosen: np.ndarray) -> str:
    """Some units, as in "state 'Ohio', 'Utah'"."""
    return f"{units.named.name} {listed(units.labels[chosen].tolist(), _MOST_NAMED)}"
