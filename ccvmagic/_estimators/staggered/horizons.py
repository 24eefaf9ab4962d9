"""The effects of an event study: which rows each is about, and what it is called."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._core.arrays import Array
from ..._frames.description import SINCE_ADOPTION, Coefficient, Period
from ..._frames.panel.exposure import Exposure
from ..._frames.sample import Sample
from ..._messages.errors import OptionError
from ..._spec.effects import with_level
from .adoption import Panel

# Where a plot and `before` part, if no one period is the reference.
_AT_ADOPTION = -0.5


@dataclass(frozen=True)
class Horizons:
    coefficients: Sequence[Coefficient]  # in the order of time
    effect: Array  # each row's place among them, or −1

    def only(self, kept: Array) -> "Horizons":
        """Those of the coefficients, which are told of each other."""
        coefficients = [x for x, is_kept in zip(self.coefficients, kept, strict=True) if is_kept]
        times = tuple(each.period.time for each in coefficients if each.period)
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
        levels: dict = {each.expression: None for each in term}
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
