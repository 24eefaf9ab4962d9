"""Read a pandas column as numbers or as labels, whatever its storage type."""

from __future__ import annotations

import numpy as np
import pandas as pd

from .._core.cells import Array
from .factors import Factor, factorize
from .labels import is_blank, merged_labels
from .text_numbers import mostly_numbers, not_a_number_type, parse_numbers, text_as_numbers_note

Column = Array | Factor


def is_numeric(series: pd.Series) -> bool:
    if isinstance(series.dtype, pd.CategoricalDtype):
        return False
    return series.dtype.kind in "biuf" or pd.api.types.is_numeric_dtype(series.dtype)


def holds_numbers(series: pd.Series, name: str) -> bool:
    """Whether the values are numbers, even if they are stored as text or categories."""
    if is_numeric(series):
        return True
    return series.dtype.kind not in "mM" and mostly_numbers(_distinct(series, name)[1])


def as_numbers(series: pd.Series, name: str, notes: list[str]) -> Array:
    """NaN where missing. A numpy column is not copied."""
    if series.dtype.kind in "mMc":
        raise not_a_number_type(name, series.dtype)
    if is_numeric(series):
        if isinstance(series.dtype, np.dtype):
            return series.to_numpy()
        return series.to_numpy(dtype=float, na_value=np.nan)
    codes, values = _distinct(series, name)
    numbers, how = parse_numbers(values, name)
    notes += how
    return np.append(numbers, np.nan)[codes]


def as_labels(series: pd.Series, name: str, notes: list[str], *, nan_too: bool = False) -> Factor:
    """Blank labels are missing, and with `nan_too` so is the text "nan"."""
    factor = factorize(series, name)
    codes, levels, how = merged_labels(factor.levels, name)
    notes += how
    present = ~is_blank(levels, nan_too=nan_too)
    return factor.recoded(np.where(present, present.cumsum() - 1, -1)[codes], levels[present])


def as_control(series: pd.Series, name: str, notes: list[str]) -> Column:
    """Categoricals and text enter as dummies, unless the text is numbers."""
    categorical = isinstance(series.dtype, pd.CategoricalDtype)
    if categorical and series.cat.categories.inferred_type in ("mixed", "mixed-integer"):
        # read_stata gives this for a number with labels on some values, such as a top code.
        categorical = False
    if categorical or not (series.dtype.kind in "mM" or holds_numbers(series, name)):
        return as_labels(series, name, notes)
    if not is_numeric(series):
        notes.append(text_as_numbers_note(name))
    return as_numbers(series, name, notes)


def missing_rows(column: Column) -> Array | None:
    """None when no row is missing."""
    if not len(column):
        return None
    if isinstance(column, Factor):
        return column.codes < 0 if column.codes.min() < 0 else None
    return np.isnan(column) if column.dtype.kind == "f" and np.isnan(column.min()) else None


def raw_missing_rows(series: pd.Series, name: str) -> Array | None:
    if is_numeric(series):
        return missing_rows(as_numbers(series, name, []))
    return missing_rows(as_labels(series, name, [], nan_too=holds_numbers(series, name)))


def _distinct(series: pd.Series, name: str) -> tuple[Array, list[object]]:
    factor = factorize(series, name).pruned()
    return factor.codes, factor.levels.tolist()
