"""The backend for frames in memory: pandas, Polars and Arrow. Only used columns are touched."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from copy import copy
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from ..._core.arrays import Array, generator
from ..._core.rows.in_memory import BLOCK, ArrayRows
from ..._core.rows.interface import Column, Groups, Rows, Terms
from ..._messages.errors import ClusterSEError, WordError, shown
from ..values.names import Names
from .factors import Factor, code_type, factorize
from .interface import OPERATORS, Complete, Kind, Narrowed, Summary, Values
from .series import classified, series_of, with_levels, without

# No user's index has these labels, so a Series from the notebook cannot be aligned by accident.
_FIRST_LABEL = -(1 << 50)
_EXAMPLES = 4096


class MemoryBackend:
    """Truths and integers are numpy arrays, or pandas' masked ones; labels are a `Factor`."""

    in_memory = True

    def __init__(self, frame: Any, names: Names) -> None:
        self._frame, self.names, self.size = frame, names, len(frame)
        self._kept: Array | None = None
        self._read: dict[int, Values] = {}

    def column(self, name: str) -> Values:
        position = self.names.position(name)
        if position not in self._read:
            self._read[position] = classified(self.series(name), name)
        return replace(self._read[position], name=name)

    def series(self, name: str) -> pd.Series:
        return series_of(self._frame, self.names, self.names.position(name), self._kept)

    def with_rows_of(self, donors: Array, names: Iterable[str]) -> MemoryBackend:
        """A table in which each row has its donor's value of those columns."""
        other = copy(self)
        moved = {name: classified(self.series(name).iloc[donors], name) for name in names}
        other._read = self._read | {self.names.position(name): x for name, x in moved.items()}
        return other

    def adopt(self, values: Any, name: str) -> Values:
        index = getattr(self._frame, "index", pd.RangeIndex(len(self._frame)))
        if isinstance(values, (pd.Series, pd.DataFrame)) and not values.index.equals(index):
            raise _from_outside(name)
        values = values.array if isinstance(values, (pd.Series, pd.Index)) else np.asarray(values)
        if self._kept is not None and len(values) == len(self._kept):
            values = values[self._kept]
        return self._result(values, name)

    def apply(self, function: Callable[..., Any], operands: Sequence[Any], name: str) -> Any:
        index = pd.RangeIndex(_FIRST_LABEL, _FIRST_LABEL + self.size)
        given = [_series(x).set_axis(index) if isinstance(x, Values) else x for x in operands]
        value = function(*given)
        value = getattr(value, "__wrapped__", value)
        if isinstance(value, (pd.Series, pd.DataFrame)):
            by_row = value.index.equals(index)
        else:
            by_row = isinstance(value, dict) or np.shape(value)[:1] == (self.size,)
        return self._result(value, name) if by_row else value

    def arithmetic(self, op: str, left: Any, right: Any, *, exact: bool = False) -> Values:
        if exact:
            return Values("whole", OPERATORS[op](_integers(left), _integers(right)))
        one, other = _floats(left), _floats(right)
        with np.errstate(all="ignore"):
            numbers = OPERATORS[op](one, other)
        if op == "**":  # numpy has 1 for NaN ** 0
            numbers = np.where(np.isnan(one) | np.isnan(other), np.nan, numbers)
        return Values("float", numbers)

    def function(self, name: str, values: Values) -> Values:
        with np.errstate(all="ignore"):
            return Values("float", getattr(np, name)(_floats(values)))

    def compare(self, op: str, left: Values, right: Any) -> Values:
        if left.kind == "labels" and isinstance(right, Values):
            spelled = [each.data.levels.map(str).to_numpy(object) for each in (left, right)]
            ranks = np.unique(np.concatenate(spelled), return_inverse=True)[1]
            parts = zip(np.split(ranks, [len(spelled[0])]), (left, right), strict=True)
            one, other = (np.append(part, 0)[each.data.codes] for part, each in parts)
            return _truth(OPERATORS[op](one, other), left, right)
        if left.kind == "labels":
            return _by_level(left, lambda level: OPERATORS[op](str(level), right))
        exact = left.kind == "whole" and (type(right) is int or _kind(right) == "whole")
        one, other = (_filled(each) if exact else _floats(each) for each in (left, right))
        return _truth(OPERATORS[op](one, other), left, right)

    def isin(self, values: Values, members: Sequence[Any]) -> Values:
        if values.kind == "labels":
            wanted = set(members)
            return _by_level(values, lambda level: level in wanted or str(level) in wanted)
        if values.kind != "whole":
            return _truth(np.isin(_floats(values), members), values)
        data = _filled(values)
        limits = np.iinfo(data.dtype)
        possible = [each for each in members if limits.min <= each <= limits.max]
        return _truth(np.isin(data, np.array([int(each) for each in possible], data.dtype)), values)

    def logic(self, op: str, left: Values, right: Any) -> Values:
        return Values("truth", OPERATORS[op](left.data, getattr(right, "data", right)))

    def is_missing(self, values: Values) -> Values:
        missing = _missing(values)
        return Values("truth", np.zeros(self.size, bool) if missing is None else missing)

    def where(self, condition: Values, yes: Any, no: Any, kind: Kind) -> Values:
        holds, unknown = _filled(condition), self.is_missing(condition).data
        if kind == "float":
            chosen = np.where(holds, _floats(yes), _floats(no))
            return Values(kind, np.where(unknown, np.nan, chosen))
        levels: list[Any] = []
        codes = []
        for each in (yes, no):
            is_column = isinstance(each, Values)
            factor = each.data if is_column else Factor(np.zeros(1), pd.Index([each]))
            codes.append(np.where(factor.codes < 0, -1, factor.codes.astype(int) + len(levels)))
            levels += factor.levels.tolist()
        return Values(kind, with_levels(np.where(unknown, -1, np.where(holds, *codes)), levels))

    def blanked(self, labels: Values, pattern: str) -> Values:
        return replace(labels, data=without(labels.data, pattern))

    def parsed(self, labels: Values, parse: Callable[[list[Any]], Array]) -> Values:
        factor = labels.data.pruned()
        return Values("float", np.append(parse(factor.levels.tolist()), np.nan)[factor.codes])

    def commonest(self, values: Values, most: int) -> tuple[list[Any], Array]:
        if values.kind == "labels":
            counts = np.bincount(values.data.codes.astype(int) + 1)[1:]
            frequency = pd.Series(counts, values.data.levels[: len(counts)])[counts > 0]
        else:
            frequency = pd.Series(values.data[:: max(self.size // _EXAMPLES, 1)]).value_counts()
            if len(frequency) <= most:
                frequency = pd.Series(values.data).value_counts()
        frequency = frequency.sort_values(ascending=False, kind="stable").iloc[:most]
        return frequency.index.tolist(), frequency.to_numpy(int)

    def summary(self, numbers: Values) -> Summary:
        data, missing = _filled(numbers), _missing(numbers)
        return _summary(data if missing is None else data[~missing])

    def count(self, condition: Values) -> int:
        return int(_filled(condition).sum())

    def first(self, condition: Values) -> str:
        row = int(_filled(condition).argmax())
        row = row if self._kept is None else int(np.flatnonzero(self._kept)[row])
        if isinstance(self._frame, pd.DataFrame):
            return f"; the first has the index label {shown(self._frame.index[row])}"
        return f"; the first is row {row:,}"

    def keep(self, condition: Values) -> tuple[int, int]:
        before, rows = self.size, _filled(condition)
        if not rows.all():
            self._kept, self.size, self._read = self.of_frame(rows), int(rows.sum()), {}
        return before, self.count(self.is_missing(condition))

    def of_frame(self, mask: Array) -> Array:
        """A mask of the rows that are left, as one of all the frame's."""
        if self._kept is None:
            return mask.copy()
        whole = self._kept.copy()
        whole[self._kept] = mask
        return whole

    def complete(self, values: Sequence[Values]) -> Complete:
        masks: dict[str, Array] = {}
        summaries = [_summary(_filled(each)) if each.is_number else None for each in values]
        for each, summary in zip(values, summaries, strict=True):
            if summary and each.kind == "float" and not np.isnan(summary.low):
                continue
            if (mask := _missing(each)) is not None:
                masks[each.name] = masks.get(each.name, False) | mask
        before = self.size
        if masks:
            rows = ~np.logical_or.reduce(list(masks.values()))
            self.keep(Values("truth", rows))
            values = [replace(each, data=each.data[rows], series=None) for each in values]
            summaries = [_summary(_filled(each)) if each.is_number else None for each in values]
        missing = {name: int(mask.sum()) for name, mask in masks.items()}
        return Complete(before, missing, list(values), summaries)

    def factor(self, values: Values, summary: Summary | None = None) -> tuple[Groups, pd.Index]:
        factor = values.data
        if not isinstance(factor, Factor):
            factor = factorize(pd.Series(_filled(values), copy=False), values.name)
        factor = factor.pruned()
        return Groups(factor.codes, len(factor.levels)), factor.levels

    def groups_of(self, values: Values) -> tuple[Groups, pd.Index]:
        if (missing := _missing(values)) is None:
            return self.factor(values)
        present, levels = self.factor(replace(values, data=values.data[~missing]))
        codes = np.full(self.size, present.size, code_type(present.size + 1))
        codes[~missing] = present.codes
        return Groups(codes, present.size + 1), levels

    def recoded(self, groups: Groups, codes: Array, size: int) -> Groups:
        levels = pd.RangeIndex(size)
        return Groups(Factor(groups.codes, levels).recoded(codes, levels).codes, size)

    def paired(self, one: Groups, other: Groups) -> Groups:
        size = one.size * other.size
        codes = np.multiply(one.codes, other.size, dtype=code_type(size + 1), casting="unsafe")
        return Groups(np.add(codes, other.codes, out=codes, casting="unsafe"), size)

    def source(self, numbers: Values) -> Array:
        return _filled(numbers)

    def rows(self, weights: Values | None, split: Values | None, watched: Terms) -> ArrayRows:
        halves = None if split is None else (_filled(split) == 1).view(np.uint8)
        return ArrayRows(self.size, _filled(weights), halves)

    def computed(self, column: Column) -> Values:
        return Values("float", ArrayRows(self.size).computed(column))

    def only(self, rows: Rows, kept: Values) -> Narrowed:
        assert isinstance(rows, ArrayRows)
        other, mask = copy(self), _filled(kept)
        other.keep(kept)
        weights, split = (x if x is None else x[mask] for x in (rows.weights, rows.split))
        return Narrowed(other, ArrayRows(other.size, weights, split), lambda stored: stored[mask])

    def subsample(
        self, clusters: Groups, rates: Array, least: float, columns: Terms
    ) -> tuple[Array, list[pd.Series | None]]:
        chosen = np.arange(self.size) if least >= 1 else self._sample(clusters, rates, least)
        computed = ArrayRows(len(chosen), chosen=chosen).values(columns)
        rows = chosen if self._kept is None else np.flatnonzero(self._kept)[chosen]
        stored: list[pd.Series | None] = []
        for position in range(len(self.names.all)):
            try:
                stored.append(series_of(self._frame, self.names, position, rows))
            except ClusterSEError:  # a type that pandas cannot hold says nothing of the design
                stored.append(None)
        return computed, stored

    def _sample(self, clusters: Groups, rates: Array, least: float) -> Array:
        random, deep = generator(0), rates > least
        chosen = np.flatnonzero(deep).tolist() or [-1]
        drawn = [random.integers(self.size, size=int(least * self.size))]
        for start in range(0, self.size, 4 * BLOCK):
            codes = clusters.codes[start : start + 4 * BLOCK]
            matches = (codes == each for each in chosen)
            few = reduce(np.logical_or, matches) if len(chosen) < 9 else None
            rows = np.flatnonzero(deep.take(codes) if few is None else few)
            drawn.append(start + rows[random.random(len(rows)) < rates[codes[rows]]])
        rows = np.sort(np.concatenate(drawn))
        return rows[np.diff(rows, prepend=-1) > 0]

    def _result(self, value: Any, name: str) -> Values:
        if isinstance(value, dict) or np.ndim(value) == 2:
            parts = value.values() if isinstance(value, dict) else np.asarray(value).T
            columns = [self._result(part, name) for part in parts]
            if len(columns) == 1:
                return columns[0]
            if columns and all(each.is_number for each in columns):
                return Values("matrix", np.column_stack([_floats(each) for each in columns]), name)
        if isinstance(value, dict) or np.shape(value) != (self.size,):
            raise WordError(f"{shown(name)} must give one value for each row.", name)
        return classified(pd.Series(value, copy=False), name)


def _kind(operand: Any) -> str:
    return operand.kind if isinstance(operand, Values) else ""


def _missing(values: Any) -> Array | None:
    """Which rows are missing; None if none is."""
    if not isinstance(values, Values) or not len(data := values.data):
        return None
    if isinstance(data, Factor):
        return data.codes < 0 if data.codes.min() < 0 else None
    if not isinstance(data, np.ndarray):
        return mask if (mask := np.asarray(data.isna())).any() else None
    if data.dtype.kind != "f" or not np.isnan(data.min()):
        return None
    return np.asarray(np.isnan(data).reshape(len(data), -1).any(axis=1))


def _filled(operand: Any) -> Any:
    """A numpy array of the stored type, with 0 where a masked one is missing."""
    if not isinstance(operand, Values) or isinstance(operand.data, np.ndarray):
        return getattr(operand, "data", operand)
    dtype = operand.data.dtype.numpy_dtype
    return operand.data.to_numpy(dtype, na_value=dtype.type(0))


def _floats(operand: Any) -> Any:
    if not isinstance(operand, Values):
        return np.float64(np.nan if operand is None else operand)
    if isinstance(operand.data, np.ndarray):
        return operand.data.astype(float, copy=False)
    return operand.data.to_numpy(float, na_value=np.nan)


def _integers(operand: Any) -> Any:
    if not isinstance(operand, Values) or operand.wide:
        return getattr(operand, "data", operand)
    return operand.data.astype(np.int64 if isinstance(operand.data, np.ndarray) else "Int64")


def _truth(holds: Array, *operands: Any) -> Values:
    masks = [mask for each in operands if (mask := _missing(each)) is not None]
    unknown: Any = np.logical_or.reduce(masks)
    return Values("truth", pd.arrays.BooleanArray(holds, unknown) if masks else holds)


def _by_level(labels: Values, holds: Callable[[Any], bool]) -> Values:
    lookup = np.array([*map(holds, labels.data.levels.tolist()), False])
    return _truth(lookup[labels.data.codes], labels)


def _summary(data: Array) -> Summary:
    if not len(data):
        return Summary(0, 0, True)
    whole = data.dtype.kind != "f" or all(
        (part == np.rint(part)).all() for part in np.split(data, range(64, len(data), BLOCK))
    )
    parts = np.split(data, range(BLOCK, len(data), BLOCK))  # the second look finds it in the cache
    ends = np.array([(part.min(), part.max()) for part in parts], dtype=float)
    return Summary(float(ends.min()), float(ends.max()), whole)


def _series(values: Values) -> pd.Series:
    """Small integers are widened, since 20 ** 2 overflows an int8."""
    data = values.data
    if values.kind == "whole":
        return pd.Series(_integers(values), copy=False)
    if values.series is not None:
        return values.series
    if isinstance(data, Factor):
        return data.as_series()
    if values.kind == "matrix":
        return pd.DataFrame(data)
    return pd.Series(_filled(values), copy=False)


def _from_outside(name: str) -> WordError:
    return WordError(
        f"{shown(name)} uses rows from outside the data: their index is not the data's, so they "
        "may not line up. Name the data's own columns, or add the values to it as a column.",
        name,
    )
