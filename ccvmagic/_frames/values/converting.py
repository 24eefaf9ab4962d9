"""A column as numbers or as labels, whatever its storage type."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..._core.arrays import Array
from ..._core.rows.interface import Groups
from ..._messages.errors import WordError, shown
from ..backends.interface import Backend, Summary, Values
from .labels import merged_labels
from .text_numbers import MISSING_NUMBER, mostly_numbers, parse_numbers

_EXAMPLES = 1000
_UNITS = {1: "ns", 1000: "us"}


class Converter:
    """Turns stored values into numbers and labels. `notes` tells the user how it did."""

    def __init__(self, backend: Backend) -> None:
        self.backend = backend
        self.notes: list[str] = []
        self._holds_numbers: dict[str, bool] = {}

    def holds_numbers(self, values: Values) -> bool:
        """Whether the values are numbers, even if they are stored as text or categories."""
        if values.kind != "labels":
            return values.is_number
        if values.name not in self.backend.names.all or values.name not in self._holds_numbers:
            examples = self.backend.commonest(values, _EXAMPLES)[0]
            self._holds_numbers[values.name] = mostly_numbers(examples)
        return self._holds_numbers[values.name]

    def numbers(self, values: Values) -> Values:
        name = values.name
        if values.is_number:
            return values
        if values.kind == "matrix":
            raise WordError(f"{shown(name)} must give one value for each row.", name)
        if values.kind != "labels":
            raise WordError(
                f"{shown(name)} must be numeric, but its type is a date, a duration or the like. "
                "Convert it to a number, such as days, or write it as C(...) if it is a category.",
                name,
            )

        def parse(labels: list[Any]) -> Array:
            numbers, how = parse_numbers(labels, name)
            self.notes += how
            return numbers

        return replace(self.backend.parsed(values, parse), name=name)

    def control(self, values: Values) -> Values:
        """Categoricals and text stay labels, unless the text is numbers."""
        if values.kind == "other" and values.series is not None and values.series.dtype.kind == "O":
            values = replace(values, kind="labels")  # periods and intervals
        if values.is_number or values.categorical or values.kind == "matrix":
            return values
        if values.kind == "labels" and not self.holds_numbers(values):
            return values
        name = values.name
        self.notes.append(f"Read the text in {name} as numbers; write C({name}) for categories.")
        return self.numbers(values)

    def present(self, values: Values) -> Values:
        """Missing wherever the values would be, if they were read as what they are."""
        return self.without_nan(values) if self.holds_numbers(values) else values

    def without_nan(self, values: Values) -> Values:
        return self.backend.blanked(values, MISSING_NUMBER) if values.kind == "labels" else values

    def factor(
        self, values: Values, summary: Summary | None = None, *, quietly: bool = False
    ) -> tuple[Groups, pd.Index]:
        if values.kind == "matrix":
            self.numbers(values)
        groups, levels = self.backend.factor(values, summary)
        if values.kind == "time":
            times = pd.DatetimeIndex(levels.to_numpy(np.int64).view(f"M8[{_UNITS[values.tick]}]"))
            times = times.tz_localize("UTC").tz_convert(values.zone) if values.zone else times
            return groups, pd.Index(times.date) if values.is_date else times
        codes, merged, how = merged_labels(levels, values.name)
        self.notes += [] if quietly else how
        return (self.backend.recoded(groups, codes, len(merged)) if how else groups), merged

    def combined(self, parts: list[tuple[Groups, pd.Index]]) -> tuple[Groups, pd.Index]:
        """The combinations that occur, labelled by tuples."""
        (groups, levels), *others = parts
        columns = [levels]
        for other, labels in others:
            groups, left, right = self.crossed(groups, other)
            columns = [*(each[left] for each in columns), labels[right]]
        if not others:
            return groups, levels
        return groups, pd.MultiIndex.from_arrays([each.to_flat_index() for each in columns])

    def crossed(self, one: Groups, other: Groups) -> tuple[Groups, Array, Array]:
        """The pairs that occur, and each pair's two codes."""
        groups, pairs = self.backend.factor(Values("whole", self.backend.paired(one, other).codes))
        left, right = np.divmod(pairs.to_numpy(np.int64), other.size)
        return groups, left, right
