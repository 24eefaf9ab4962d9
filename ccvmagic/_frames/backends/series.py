"""Columns of any frame in memory as pandas Series, and the kind of values that a Series holds."""

import contextlib
import re
from dataclasses import replace
from importlib.util import find_spec
from typing import Any

import numpy as np
import pandas as pd

from ..._core.arrays import Array
from ..values.names import Names
from .factors import Factor, factorize
from .interface import BLANK, Values
from .kinds import engine_errors, engine_of

_NUMPY = (np.ndarray, pd.arrays.BooleanArray, pd.arrays.IntegerArray)


def series_of(frame: Any, names: Names, position: int, rows: Array | None = None) -> pd.Series:
    """A column of the frame, at `rows`, which are positions or a mask."""
    if isinstance(frame, pd.DataFrame):
        if position < names.n_columns:
            values = frame.iloc[:, position]
        else:
            # Levels that are named by integers would be confused with their positions.
            index = frame.index.set_names([None] * frame.index.nlevels)
            values = pd.Series(index.get_level_values(names.levels[position - names.n_columns]))
        return values if rows is None else pd.Series(values.array[rows], dtype=values.dtype)
    with engine_errors():
        if engine_of(frame) == "pyarrow":
            column = frame.column(position)
            if str(column.type) in ("string_view", "binary_view"):
                column = column.cast("large_" + str(column.type).removesuffix("_view"))
            if rows is not None:
                column = column.filter(rows) if rows.dtype == bool else column.take(rows)
            return _from_arrow(column)
        column = frame.to_series(position)
        if rows is not None:
            column = column.filter(rows) if rows.dtype == bool else column.gather(rows)
        return _from_polars(column)


def classified(series: pd.Series, name: str) -> Values:
    series = _narrowed(series)
    dtype = series.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        if dtype.categories.dtype.kind == "M":
            times = pd.Series(dtype.categories.array.take(series.array.codes, allow_fill=True))
            return replace(classified(times, name), categorical=True)
        return replace(
            _labels(series, name),
            # read_stata gives a mix for a number with labels on some values, such as a top code.
            categorical=dtype.categories.inferred_type not in ("mixed", "mixed-integer"),
            categories=tuple(dtype.categories),
            ranked="order" if dtype.ordered else series.attrs.get("ranked", "not"),
        )
    if dtype.kind == "M" or dtype.kind == "O" and _inferred(series) in ("date", "datetime"):
        with contextlib.suppress(ValueError, TypeError, OverflowError):  # as with mixed zones
            return _times(series, name)
    if dtype.kind in "biu":
        data = series.to_numpy() if isinstance(dtype, np.dtype) else series.array
        if not isinstance(data, _NUMPY):
            masked = {"b": "boolean", "i": "Int64", "u": "UInt64"}[dtype.kind]
            data = pd.array(data.to_numpy(), masked) if not series.hasnans else data.astype(masked)
        wide = dtype.kind == "u" and data.dtype.itemsize == 8
        kind: Any = "truth" if dtype.kind == "b" else "whole"
        return Values(kind, data, name, wide=wide, series=series)
    if dtype.kind == "f":
        is_numpy = isinstance(dtype, np.dtype)
        data = series.to_numpy() if is_numpy else series.to_numpy(dtype=float, na_value=np.nan)
        narrow = getattr(dtype, "itemsize", 8) == 4
        return Values("float", data, name, narrow=narrow, series=series)
    is_other = dtype.kind in "mMc" or isinstance(dtype, (pd.PeriodDtype, pd.IntervalDtype))
    return replace(_labels(series, name), kind="other" if is_other else "labels")


def without(factor: Factor, pattern: str) -> Factor:
    if factor.levels.dtype.kind in "biufmM":
        return factor
    matches = re.compile(pattern).search
    levels = factor.levels.tolist()
    present = np.array([not (isinstance(x, str) and matches(x)) for x in levels], bool)
    return factor.recoded(np.where(present, present.cumsum() - 1, -1), factor.levels[present])


def with_levels(codes: Array, levels: list[Any]) -> Factor:
    """A factor whose levels may repeat, or be None."""
    merged, distinct = pd.Series(levels, dtype=object).factorize()
    return Factor(codes, distinct).recoded(merged, distinct)


def decoded(label: Any) -> Any:
    """SAS files give their text as bytes."""
    if not isinstance(label, bytes):
        return label
    try:
        return label.decode()
    except UnicodeDecodeError:
        return label.decode("latin-1")


def _labels(series: pd.Series, name: str) -> Values:
    factor = factorize(series, name)
    if factor.levels.dtype.kind in "OS" and bytes in map(type, factor.levels.tolist()):
        factor = with_levels(factor.codes, [decoded(each) for each in factor.levels])
        series = factor.as_series()
    return Values("labels", without(factor, BLANK), name, series=series)


def _times(series: pd.Series, name: str) -> Values:
    is_date = _inferred(series) == "date"
    times = pd.DatetimeIndex(series.to_numpy(object) if series.dtype == object else series)
    unit, tick = ("ns", 1) if times.unit == "ns" else ("us", 1000)
    ticks = pd.arrays.IntegerArray(times.as_unit(unit).asi8, np.asarray(times.isna()))
    ticking = Values("time", ticks, name, zone=times.tz, tick=tick, series=pd.Series(times))
    return replace(ticking, is_date=is_date, categorical=is_date or series.dtype == object)


def _inferred(series: pd.Series) -> str:
    return str(pd.api.types.infer_dtype(series))


def _narrowed(series: pd.Series) -> pd.Series:
    """Numbers that are stored as objects, or sparsely, in a numeric type."""
    if isinstance(series.dtype, pd.SparseDtype):
        return series.sparse.to_dense()
    if series.dtype != object:
        return series
    if _inferred(series).startswith("mixed"):
        from pandas.io.stata import StataMissingValue

        series = series.mask([isinstance(each, StataMissingValue) for each in series], None)
    masked = {"integer": "Int64", "boolean": "boolean", "floating": float, "decimal": float}
    with contextlib.suppress(KeyError, OverflowError, TypeError, ValueError):
        return series.astype(masked[_inferred(series)])
    return series


def _from_arrow(column: Any) -> pd.Series:
    import pyarrow as pa

    def backed(dtype: Any) -> Any:
        text = pa.types.is_string(dtype) or pa.types.is_large_string(dtype)
        holes = column.null_count and (pa.types.is_integer(dtype) or pa.types.is_boolean(dtype))
        return pd.ArrowDtype(dtype) if text or holes else None

    if pa.types.is_decimal(column.type):
        column = column.cast(pa.string()).cast(pa.float64())
    series = column.to_pandas(types_mapper=backed)
    series.attrs["ranked"] = "spelling"
    return series


def _from_polars(column: Any) -> pd.Series:
    import polars as pl

    if column.dtype in (pl.Enum, pl.Categorical):
        ordered = column.dtype == pl.Enum
        text = column.cast(pl.String)
        levels = column.dtype.categories if ordered else text.drop_nulls().unique().sort()
        codes = text.cast(pl.Enum(levels)).to_physical().cast(pl.Int32).fill_null(-1).to_numpy()
        series = pd.Series(pd.Categorical.from_codes(codes, levels.to_list(), ordered))
        series.attrs["ranked"] = "spelling"
        return series
    if str(column.dtype).endswith("128") or column.dtype == pl.Object:
        return pd.Series(column.to_list(), dtype=object)
    if find_spec("pyarrow"):
        return _from_arrow(column.to_arrow())
    is_numpy = column.dtype.is_float() or column.dtype.is_integer() and not column.null_count()
    return pd.Series(column.to_numpy()) if is_numpy else pd.Series(column.to_list(), dtype=object)
