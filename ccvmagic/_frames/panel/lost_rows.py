"""A row that was dropped for a missing outcome or control may still show when its unit adopted."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._core.arrays import Array
from ..backends.memory import MemoryBackend
from ..columns.variables import Variables
from .finding import Timing


def with_lost_rows(
    timing: Timing, variables: Variables, treatment: Sequence[str], treated: Array
) -> Timing:
    """The timing in all the rows, given the `treatment`'s columns and which used rows have it."""
    before, after, calendar = variables.before_dropping, variables.backend, timing.calendar
    assert isinstance(before, MemoryBackend)
    assert isinstance(after, MemoryBackend)
    every = timing.units.named.columns, calendar.periods.named.columns, treatment
    is_at_hand = all(x and set(x) <= set(before.names.all) for x in every)
    if before.size == after.size or not is_at_hand:
        return timing
    is_used = after.of_frame(np.ones(after.size, bool))[before.of_frame(np.ones(before.size, bool))]

    def in_lost_rows(columns: Sequence[str], of_used: Array) -> Array:
        """What the used rows with the same values of those columns have; −1 if there are none."""
        codes = np.zeros(before.size, np.int64)
        for name in columns:
            groups, _ = before.groups_of(before.column(name))
            codes = np.unique(codes * groups.size + groups.codes, return_inverse=True)[1]
        known = np.full(codes.max() + 1, -1)
        known[codes[is_used]] = of_used
        return known[codes[~is_used]]

    used = timing.units.groups.codes, calendar.place[calendar.periods.groups.codes], treated
    lost = np.array([in_lost_rows(*each) for each in zip(every, used, strict=True)])
    unit, period, is_treated = lost[:, (lost >= 0).all(axis=0)]
    last, first = timing.last_untreated.copy(), timing.first_treated.copy()
    in_gap = timing.adopts[unit] & (last[unit] < period) & (period < first[unit])
    on, off = in_gap & (is_treated == 1), in_gap & (is_treated == 0)
    np.minimum.at(first, unit[on], period[on])
    np.maximum.at(last, unit[off], period[off])
    return replace(timing, last_untreated=np.minimum(last, first - 1), first_treated=first)
