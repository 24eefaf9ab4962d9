"""A column that says when treatment began. It restates the treatment, and is no id of groups."""

from collections.abc import Sequence

import numpy as np

from .columns import Coded
from .partition import Partition
from .treatment import RankedTreatment
from .within import panel_time

# So many groups seldom start in the order of their values by chance.
_FEWEST_IN_ORDER = 5


def says_when(column: Coded, treatments: Sequence[RankedTreatment]) -> bool:
    """Whether the column looks like a date of adoption, or like the name of its cohort."""
    if column.is_named_as_id:
        return False
    for x in treatments:
        if not (x.is_summary or x.levels.size == 2):
            continue
        panel = panel_time(x) if x.varies_within else None
        times = [panel[0]] if panel else [each for each in x.columns if each.is_time]
        if any(_orders_the_starts(x, column, time) for time in times if time is not column):
            return True
    return False


def _orders_the_starts(x: RankedTreatment, column: Coded, time: Coded) -> bool:
    groups = Partition.of(column.codes)  # the never treated may all lack a value
    is_marked = (x.levels.codes == _marker(x, groups)) & (time.codes >= 0)
    first, last = np.full(groups.size, np.inf), np.full(groups.size, -np.inf)
    np.minimum.at(first, groups.codes[is_marked], time.ranks[is_marked])
    np.maximum.at(last, groups.codes[is_marked], time.ranks[is_marked])
    marked = np.bincount(groups.codes, is_marked)
    changing = np.flatnonzero((marked > 0) & (marked < groups.counts))
    rows = groups.example[changing]
    steps = np.diff((first[changing] + last[changing])[np.argsort(column.ranks[rows])])
    if len(changing) < 2 or len(np.unique(first[changing] + last[changing])) < len(changing):
        return False
    if len(changing) == groups.size - 1:  # all the never treated share one value
        return True
    is_dated = column.is_time or column.levels[column.codes[rows]].isin(time.levels).all()
    is_in_order = (steps > 0).all() or (steps < 0).all()
    return bool(is_in_order and (is_dated or len(changing) >= _FEWEST_IN_ORDER))


def _marker(x: RankedTreatment, groups: Partition) -> int:
    """A level of the treatment whose timing tells the groups apart: "on", or one event time."""
    if x.levels.size == 2:
        return 1
    present = np.bincount(x.levels.codes[(groups * x.levels).example])
    present[x.levels.counts.argmax()] = 0  # the reference, which the never treated have too
    # A binned end has many rows, and the same first period in every group.
    return int(np.lexsort((x.levels.counts, -present))[0])
