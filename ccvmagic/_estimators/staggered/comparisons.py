"""Callaway and Sant'Anna's comparisons: each cohort against its comparison group, in each period.

Each uses the units that are observed both in that period and in the cohort's last untreated one.
"""

from dataclasses import dataclass

import numpy as np

from ..._core.arrays import Array
from ..._messages.errors import OptionError
from .adoption import Panel

_MOST_CELLS, _MOST_CHANGES = 4e8, 6e7


@dataclass(frozen=True)
class Changes:
    """A unit's change since a base period, for each comparison that it is in, in their order."""

    now: Array  # the row of the period that is compared
    base: Array  # and that of the base period
    in_cohort: Array  # whether the unit is in the cohort, and not in the comparison group
    comparison: Array
    effect: Array  # the effect that its comparison is a part of


def changes_of(panel: Panel, *, not_yet: bool) -> Changes:
    """The changes for the rows that have an effect. `not_yet` compares with later adopters too."""
    units, periods = panel.units.groups, panel.calendar.size
    if units.size * periods > _MOST_CELLS:
        raise _too_large()
    row_at, adoption = np.full((periods, units.size), -1), np.full(units.size, -1)
    row_at[panel.period, units.codes] = np.arange(len(panel.period))
    adoption[units.codes] = panel.adoption
    parts: list[tuple[Array, ...]] = []
    total = 0
    for cohort in np.unique(adoption[(adoption > 0) & (adoption < periods)]).tolist():
        may_compare = adoption > cohort if not_yet else adoption == periods
        members, others = (
            np.flatnonzero(each & (row_at[cohort - 1] >= 0))
            for each in (adoption == cohort, may_compare)
        )
        for period in [*range(cohort - 1), *range(cohort, periods)]:
            rows = row_at[period]
            own = members[(rows[members] >= 0) & (panel.effect[rows[members]] >= 0)]
            compared = (
                others[(rows[others] >= 0) & (adoption[others] > period)] if len(own) else own
            )
            effects = panel.effect[rows[own]]
            for effect in np.unique(effects).tolist() if len(compared) else ():
                chosen = np.append(own[effects == effect], compared)
                if (total := total + len(chosen)) > _MOST_CHANGES:
                    raise _too_large()
                numbers = (np.full(len(chosen), each) for each in (len(parts), effect))
                base = row_at[cohort - 1, chosen]
                parts.append((rows[chosen], base, adoption[chosen] == cohort, *numbers))
    if not parts:
        nothing = np.empty(0, int)
        return Changes(nothing, nothing, nothing > 0, nothing, nothing)
    return Changes(*map(np.concatenate, zip(*parts, strict=True)))


def _too_large() -> OptionError:
    return OptionError(
        "With so many units, periods and cohorts, Callaway and Sant'Anna's comparisons would need "
        "over 4 GB. Use `staggered = imputation`.",
        "staggered",
    )
