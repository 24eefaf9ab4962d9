"""A column of the frame as integer codes, and what kind of column it looks like."""

import re
from functools import cached_property

import numpy as np
import pandas as pd

from ..._core.arrays import Array
from ..._frames.columns.terms import columns_in_use, columns_of
from ..._frames.columns.variables import Categories, Variables
from ..._frames.values.text_numbers import PLAIN_NUMBER
from ..._frames.values.times import holds_dates, is_named_as_time, words_of
from .partition import Partition

_ID = re.compile(
    r"(?:^|_)id(?:_|$)|(?:id|code|name|fips)\d*$|(?:^|_)(?:nr|no|number|key)$|^(?:block|city|class"
    r"|classroom|company|country|county|district|family|firm|group|hh|hospital|household|individual"
    r"|ind|industry|item|occ|occupation|pair|patient|person|pupil|region|room|school|state|strata"
    r"|stratum|student|subject|teacher|unit|village)_?\d*$"
)
_MEASURED = re.compile(
    r"(?:^|_)(?:age|exp|educ|inc|wage|earn|salary|size|score|count(?![ry])|price|pop|tenure|weight"
    r"|height|years|yrs)"
)
# Codes fill at least this share of the whole numbers in their range, as an income does not.
_DENSE = 0.3


class Coded:
    """A column of the subsample, as codes. In `groups`, each row that lacks a value is alone."""

    def __init__(
        self, name: str, series: pd.Series, clusters: Partition, variables: Variables
    ) -> None:
        self.name, self._clusters = name, clusters
        self.codes, self.levels = series.factorize()
        self.is_dated = holds_dates(self.levels)
        terms, read = variables.terms, variables.read
        factors = (each for each, reading in read.items() if isinstance(reading, Categories))
        self.is_factor = name in columns_of([*factors, *terms.factor_variables])
        self.is_used = self.is_factor or name in columns_in_use(read)
        alone = [term[0] for term in terms.instruments or terms.effects if len(term) == 1]
        # Whether it is the treatment itself. That is no column of periods, even if it is called t.
        made_from_it = (each for each in alone if each.made_from == {name})
        self.is_own = any(each.column or len(self.levels) == 2 for each in made_from_it)
        self.is_time = self.is_dated or is_named_as_time(name) and not self.is_own

    @cached_property
    def groups(self) -> Partition:
        missing = self.codes < 0
        if not missing.any():
            return Partition(self.codes)
        return Partition(np.where(missing, len(self.levels) - 1 + missing.cumsum(), self.codes))

    @cached_property
    def cells(self) -> Partition:
        """Its groups within each cluster."""
        return self._clusters * self.groups

    @cached_property
    def is_nested(self) -> bool:
        """Whether rows that share a value nearly always share a cluster, as chance would not."""
        others = self.groups.counts[self.groups.codes] - 1
        own = self.cells.counts[self.cells.codes] - 1
        apart = 1 - (own[others > 0] / others[others > 0]).mean() if others.any() else 0
        return bool(apart <= 0.1 * (1 - self._clusters.recurrence))

    @cached_property
    def ranks(self) -> Array:
        """Each row's place in the order of the values."""
        try:
            keys = self.levels if self.is_dated or self._numbers is None else self._numbers
            order = keys.argsort()
        except TypeError:
            order = self.levels.map(str).argsort()
        return np.append(np.argsort(order), -1)[self.codes]

    @cached_property
    def _numbers(self) -> Array | None:
        """Its values, if they are numbers, or text that nearly all reads as numbers."""
        if self.is_dated or self.levels.dtype.kind == "m":
            return np.arange(len(self.levels)) + 0.5
        values = np.asarray(self.levels)
        if values.dtype.kind not in "biuf":
            if np.mean([bool(PLAIN_NUMBER.fullmatch(str(each))) for each in values[:50]]) < 0.9:
                return None
            values = pd.to_numeric(pd.Series(values).astype(str), errors="coerce").to_numpy(float)
        return values.astype(float)

    @cached_property
    def _is_whole(self) -> bool:
        """Whether it holds labels, or finite whole numbers."""
        if (numbers := self._numbers) is None:
            return True
        return not (np.isinf(numbers).any() or (np.floor(numbers) < numbers).any())

    @cached_property
    def is_named_as_id(self) -> bool:
        return bool(_ID.search(words_of(self.name))) and not self.is_time and self._is_whole

    @cached_property
    def may_be_id(self) -> bool:
        """Labels may be, and so may whole numbers that count upward. A measurement is not."""
        if self.is_own or (numbers := self._numbers) is None or self.is_named_as_id:
            return not self.is_own
        is_dense = self._is_whole and len(numbers) > _DENSE * (
            np.nanmax(numbers) - np.nanmin(numbers)
        )
        return bool(self.is_dated or is_dense and not _MEASURED.search(words_of(self.name)))

    @property
    def likeness(self) -> int:
        """How much it looks like an id: 2 by its name, 1 by its values, and otherwise 0."""
        return self.may_be_id * (1 + self.is_named_as_id)

    @property
    def is_ordered(self) -> bool:
        """Whether neighbouring values are alike in meaning."""
        is_scale = self._numbers is not None or getattr(self.levels, "ordered", False)
        return self.is_time or is_scale and not self.is_named_as_id
