"""Bring a panel from an engine into memory. It has one row for each unit and period."""

from typing import Any

from ..._messages.errors import OptionError
from ..._spec.options import Options
from ..backends.engine import EngineBackend
from ..backends.kinds import column_names
from ..sample import Sample
from .finding import PanelFinder
from .refusals import checked_exposure, checked_timings

_MOST_VALUES = 200_000_000


def collected_panel(data: Any, sample: Sample, options: Options) -> Any:
    """The frame in memory. `sample` was read from it in its engine."""
    has_clusters = sample.description.cluster_factor is not None
    finder = PanelFinder(sample, checked_exposure(sample), with_clusters=has_clusters)
    finest = checked_timings(finder, options)[-1]
    if finder.has_repeats(finest):
        cell = f"{finest.units.named.name} and {finest.calendar.periods.named.name}"
        raise OptionError(
            "On an engine, `staggered` takes one row for each unit and period, and here some "
            f"have several. Average the outcome by {cell} in the engine, and give the number of "
            "rows as `weights`. Or bring the data into memory.",
            "staggered",
        )
    names = column_names(data)
    most = _MOST_VALUES // len(names.all)
    frame = EngineBackend(data, names).collected(range(len(names.all)), most + 1)
    if len(frame) > most:
        raise OptionError(
            f"`staggered` brings the panel into memory, and takes at most {_MOST_VALUES:,} values "
            "from an engine. Select the columns and rows that you need there first.",
            "staggered",
        )
    return frame
