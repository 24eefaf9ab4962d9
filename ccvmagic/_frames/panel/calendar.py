"""The periods of a panel: their order, and how far apart they lie."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._core.arrays import Array
from ..backends.interface import Backend
from ..columns.event_studies import time_as_date, time_of
from ..columns.variables import Clustering
from ..values.labels import label_text

# Larger numbers are codes such as 201912, whose differences count no periods.
_LARGEST_COUNT = 10_000
_SHORTEST_MONTH = 28


@dataclass(frozen=True)
class Calendar:
    periods: Clustering
    place: Array  # each period's place in time, from 0
    clock: Array  # for each place, the periods since the first. It counts any that the data skip.
    uneven: tuple[int, int] | None  # the places around the longest step, if the steps differ

    @property
    def size(self) -> int:
        return len(self.place)

    def label(self, place: int) -> str:
        label = self.periods.labels[int(np.flatnonzero(self.place == place)[0])]
        parts = label if isinstance(label, tuple) else (label,)
        return "-".join(re.sub(" 00:00:00.*", "", label_text(each)) for each in parts)


def calendar_of(periods: Clustering, backend: Backend) -> Calendar | None:
    """The periods in their order; None if their labels do not give one."""
    labels, columns = periods.labels, periods.named.columns
    parts = [labels.get_level_values(each) for each in range(labels.nlevels)]
    names = columns if len(columns) == len(parts) else [""] * len(parts)
    times = [_times(x, _declared(name, backend)) for x, name in zip(parts, names, strict=True)]
    times.sort(key=lambda each: not each.min() > 1000)  # the year comes first, also in month^year
    order = np.lexsort(times[::-1])
    if np.isnan(times).any() or len(np.unique(times, axis=1).T) < len(order):
        return None
    place, clock, uneven = np.argsort(order), np.arange(len(order)), None
    if len(times) == 1 and len(steps := _steps(times[0][order], labels[order])):
        if np.ptp(steps):
            uneven = int(steps.argmax()), int(steps.argmax()) + 1
        if not (steps % steps.min()).any():
            clock = np.append(0, (steps // steps.min()).cumsum()).astype(int)
    return Calendar(periods, place, clock, uneven)


def _declared(column: str, backend: Backend) -> Sequence[object]:
    """The categories of an ordered categorical column."""
    if column not in backend.names.all:
        return ()
    values = backend.column(column)
    return values.categories if values.ranked == "order" else ()


def _times(labels: pd.Index, declared: Sequence[object]) -> Array:
    """A number for each label that rises with time, or NaN."""
    times = np.array([time_of(each) for each in labels.tolist()])
    if not np.isnan(times).any():
        return times
    if declared:
        return pd.Index(declared).get_indexer(labels).astype(float)
    numbered = [re.fullmatch(r"(\D*)(\d+)", str(each).strip()) for each in labels]  # as in wave12
    if all(numbered) and len({each[1] for each in numbered if each}) == 1:
        return np.array([float(each[2]) for each in numbered if each])
    return times


def _steps(times: Array, labels: pd.Index) -> Array:
    """The whole months, weeks or numbers between neighbours; empty if those mean nothing."""
    steps, dates = np.diff(times), [time_as_date(each) for each in labels.tolist()]
    if None not in dates:
        if len(steps) and steps.min() >= _SHORTEST_MONTH:
            months = np.diff([12 * each.year + each.month for each in dates if each is not None])
            if months.all():
                return months
        steps = steps.round()
        return steps if steps.all() and not (steps % 7).any() else np.empty(0)
    is_count = (times == times.round()).all() and np.abs(times).max() < _LARGEST_COUNT
    return steps if is_count else np.empty(0)
