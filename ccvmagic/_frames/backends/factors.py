"""A column of labels as small integer codes."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..._core.arrays import Array
from ..._core.rows.in_memory import BLOCK
from ..._core.threads import in_order
from .interface import containers

# Columns are coded a piece at a time, so that no 64-bit copy of a whole one is ever made.
_PIECE = 4 * BLOCK
_MOST_RANGE = 1 << 24


@dataclass(frozen=True)
class Factor:
    codes: Array  # −1 where the label is missing
    levels: pd.Index

    def __len__(self) -> int:
        return len(self.codes)

    def __getitem__(self, rows: Array) -> Factor:
        return Factor(self.codes[rows], self.levels)

    def as_series(self) -> pd.Series:
        labels = pd.Series([*self.levels, None], dtype=object).to_numpy()
        return pd.Series(labels[self.codes], dtype=object)

    def recoded(self, new_codes: Array, levels: pd.Index) -> Factor:
        """The factor with other levels. `new_codes` has the new code of each present one."""
        if np.array_equal(new_codes, np.arange(len(new_codes))):
            return Factor(self.codes, levels)
        return self._through(np.append(new_codes, -1).astype(code_type(len(levels))), levels)

    def pruned(self) -> Factor:
        """The factor without the levels that no row has."""
        used = np.zeros(len(self.levels) + 1, dtype=bool)
        for rows in _pieces(len(self), BLOCK):
            used[self.codes[rows].astype(np.intp)] = True
            if len(self.levels) <= len(self) and used[:-1].all():
                return self
        # The levels may far outnumber the rows, so nothing is computed for each of them.
        present = np.flatnonzero(used[:-1])
        lookup = np.zeros(len(used), code_type(len(present)))
        lookup[present], lookup[-1] = np.arange(len(present)), -1
        return self._through(lookup, self.levels[present])

    def _through(self, lookup: Array, levels: pd.Index) -> Factor:
        codes = np.empty(len(self), lookup.dtype)

        def look_up(rows: slice) -> None:
            lookup.take(self.codes[rows], out=codes[rows], mode="wrap")

        list(in_order(look_up, _pieces(len(self), _PIECE)))
        return Factor(codes, levels)


def factorize(series: pd.Series, name: str) -> Factor:
    """The levels may include some that no row has."""
    if isinstance(series.dtype, pd.CategoricalDtype):
        return Factor(np.asarray(series.array.codes), series.cat.categories)
    if isinstance(series.dtype, np.dtype) and series.dtype.kind in "biuf" and len(series):
        factor = _without_hashing(series.to_numpy())
        if factor is not None:
            return factor
    arrow_type: Any = getattr(series.dtype, "pyarrow_dtype", None)
    if hasattr(arrow_type, "index_type"):
        # An Arrow dictionary, whose own codes can differ from one chunk to the next.
        series = series.astype(pd.ArrowDtype(arrow_type.value_type))
    if series.dtype == np.float16:
        series = series.astype(np.float32)
    try:
        return _by_hashing(series)
    except (TypeError, NotImplementedError):
        raise containers(name) from None


def is_coded_in_order(span: int, rows: int) -> bool:
    """Whether whole numbers that span so much are coded by their size, or else as they appear."""
    return span <= min(_MOST_RANGE, 8 * rows)


def _without_hashing(values: Array) -> Factor | None:
    if values.dtype.kind == "b":
        return Factor(values.view(np.int8), pd.Index([False, True]))
    if values.dtype.kind == "f":
        if not np.isin(values[:64], (0, 1)).all():
            return None
        ones = values == 1
        binary = np.count_nonzero(ones) + np.count_nonzero(values == 0) == len(values)
        return Factor(ones.view(np.int8), pd.Index([0.0, 1.0])) if binary else None
    low, high = int(values.min()), int(values.max())
    if not is_coded_in_order(high - low, len(values)) or high >= 2**62:
        return None
    codes = np.empty(len(values), code_type(high - low + 1))
    np.subtract(values, low, out=codes, dtype=np.int64, casting="unsafe")
    levels = pd.RangeIndex(low, high + 1)
    return Factor(codes, levels if len(levels) > len(values) else pd.Index(levels.to_numpy()))


def _by_hashing(series: pd.Series) -> Factor:
    def code(rows: slice) -> tuple[Array, pd.Index]:
        codes, levels = series.iloc[rows].factorize()
        return codes.astype(code_type(len(levels))), levels

    pieces = _pieces(len(series), _PIECE)
    parts = list(in_order(code, pieces))
    if len(parts) == 1:
        return Factor(*parts[0])
    # Pieces of a mixed column can each infer a type of their own, which appending would blur.
    labels = [part.astype(object) if series.dtype == object else part for _, part in parts]
    merged, levels = pd.concat(map(pd.Series, labels), ignore_index=True).factorize()
    codes = np.empty(len(series), code_type(len(levels)))
    start = 0
    for rows, (own_codes, own_levels) in zip(pieces, parts, strict=True):
        lookup = merged[start : start + len(own_levels)]
        codes[rows] = Factor(own_codes, own_levels).recoded(lookup, levels).codes
        start += len(own_levels)
    return Factor(codes, levels)


def code_type(levels: int) -> np.dtype:
    return np.min_scalar_type(-max(levels, 1))


def _pieces(length: int, size: int) -> list[slice]:
    return [slice(start, start + size) for start in range(0, max(length, 1), size)]
