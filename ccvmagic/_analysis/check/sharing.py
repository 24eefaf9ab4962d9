"""The check's one statistic: how much of the treatment's variance related rows have in common.

It is an intraclass correlation: one less the mean squared gap between two related rows, over that
between any two rows of a stratum. Rows are related when they lie in one group, or are neighbours.

A missed design publishes a false finding, and a false alarm costs one option. So the thresholds
lean toward the alarm.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc, ndtr

from ..._core.arrays import Array
from .partition import Partition

LEAST_SHARE = 0.3
# How seldom chance may give as large a share: in a column that is just one of many, and in one that
# something else has singled out, such as that it fixes the treatment.
SEARCHED, SINGLED_OUT = 1e-5, 1e-3
ROUNDING = 1e-12


class Sharing(NamedTuple):
    share: float = 0.0
    chance: float = 1.0  # of so large a share, if the rows of a stratum were exchangeable
    is_whole: bool = False  # whether no two related rows differ

    def is_sign(self) -> bool:
        most_chance = SINGLED_OUT if self.is_whole else SEARCHED
        return self.share > LEAST_SHARE and self.chance < most_chance


def in_groups(values: Array, groups: Partition, strata: Partition, used: int = 0) -> Sharing:
    """The groups lie within the strata. `used` counts parameters that the values are net of."""
    top, bottom = groups.size - strata.size - used, len(values) - groups.size
    total, inside = (float((each.centred(values) ** 2).sum()) for each in (strata, groups))
    if min(top, bottom) < 1 or total <= ROUNDING * len(values):
        return Sharing()
    if inside <= ROUNDING * total:
        differing = 1 - (strata * Partition.of(values.round(9))).pairs / strata.pairs
        return Sharing(1.0, none_of(min(groups.pairs * differing, bottom)), True)
    share = 1 - inside / bottom / (total / (top + bottom))
    ratio = max(total - inside, 0) / top / (inside / bottom)
    return Sharing(share, float(fdtrc(top, bottom, ratio)))


def between_neighbours(values: Array, places: Array, strata: Partition) -> Sharing:
    """Each row is related to the next one of its stratum, in the order of their places."""
    values, order = strata.centred(values), np.lexsort((places, strata.codes))
    gaps = np.diff(values[order])[np.diff(strata.codes[order]) == 0]
    # In a random order, half the squared gaps sum to the squares, with a variance under their
    # square over the number of rows.
    squares, is_long = np.bincount(strata.codes, values**2), strata.counts > 2
    if (total := squares[is_long].sum()) <= ROUNDING * len(values):
        return Sharing()
    excess = squares.sum() - (gaps**2).sum() / 2
    noise = np.sqrt((squares**2 / strata.counts)[is_long].sum())
    return Sharing(float(excess / total), float(ndtr(-excess / noise)))


def none_of(expected: float) -> float:
    """The chance of no pair of some kind, where chance would give so many."""
    return float(np.exp(-max(expected, 0)))
