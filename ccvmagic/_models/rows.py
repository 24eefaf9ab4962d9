"""Find the rows that a model used in the user's frame. A guess is never taken unchecked."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import Array
from .._errors import ClusterSEError, OptionError
from .._frames.backends.kinds import column_names
from .._frames.backends.memory import MemoryTable
from .._frames.values.converting import Converter
from .._frames.values.evaluating import Evaluator
from .._frames.values.scope import Scope
from .._spec.terms import variable
from .handed import Handed

UNMATCHED = (
    "The model's {rows:,} rows cannot be matched safely with those of the data. The "
    "data may have changed since the model was fitted. Give the frame as it was then, or fit the "
    "model again."
)


def in_sample(handed: Handed, data: pd.DataFrame) -> pd.DataFrame:
    """For a model that was fitted on each value of a column in turn."""
    if handed.sample is None or (column := handed.sample[0]) not in data:
        return data
    value = handed.sample[1]
    return data[data[column].notna() if value is None else data[column].isin([value])]


def matched(handed: Handed, data: pd.DataFrame, used: Sequence[str]) -> tuple[pd.DataFrame, bool]:
    """The data's rows in the model's order, and whether their values confirm that.

    `used` has the names of those of the model's columns that are in its regression.
    """
    own = handed.frame
    assert own is not None
    flat, guesses = flattened(data), list(_guesses(handed, data))
    in_data = _single(flat)
    shared = [name for name in _single(own) if name in in_data]
    used = [name for name in shared if name in used]
    # A design matrix may hold labels as codes of its own, which cannot be looked up.
    coded = own.select_dtypes("category").columns if handed.matrices else ()
    keys = ([name for name in each if name not in coded] for each in (shared, used))
    for rows in chain(guesses, (_by_values(own[each], flat) for each in keys if each)):
        if rows is not None and _agree(handed, found := flat.iloc[rows], used):
            return found, True
    if not guesses:
        raise OptionError(
            f"The data has {len(data):,} rows. {UNMATCHED.format(rows=len(own))}", "data"
        )
    return flat.iloc[guesses[0]], False


def flattened(data: pd.DataFrame) -> pd.DataFrame:
    """With the named levels of its index as columns."""
    levels = [name for name in data.index.names if name is not None and name not in data.columns]
    return data.reset_index(levels) if levels else data


def aligned(handed: Handed, values: Any, option: str) -> pd.Series:
    """The user's own values, on the rows that the model used."""
    rows = handed.estimates.nobs if handed.frame is None else len(handed.frame)
    series = values if isinstance(values, pd.Series) else pd.Series(np.asarray(values))
    if isinstance(values, pd.Series) and handed.has_labels and handed.frame is not None:
        guesses = [_by_labels(handed.frame.index, series.index)]
        guesses += [
            x
            for x in _by_position(handed, len(series))
            if series.index[x].equals(handed.frame.index)
        ]
    else:
        guesses = [*_by_position(handed, len(series))]
    if (found := next((each for each in guesses if each is not None), None)) is None:
        raise OptionError(
            f"The {len(series):,} values given as {option} cannot be matched with the model's "
            f"{rows:,} rows. Make them a column, and give its name and `data`.",
            option,
        )
    return series.iloc[found]


def _guesses(handed: Handed, data: pd.DataFrame) -> Iterator[Array]:
    assert handed.frame is not None
    if handed.has_labels and (found := _by_labels(handed.frame.index, data.index)) is not None:
        yield found
    yield from _by_position(handed, len(data))


def _by_position(handed: Handed, length: int) -> Iterator[Array]:
    if handed.used is not None and len(handed.used) == length:
        yield np.flatnonzero(handed.used)
    elif length == (handed.estimates.nobs if handed.frame is None else len(handed.frame)):
        yield np.arange(length)


def _by_labels(own: pd.Index, theirs: pd.Index) -> Array | None:
    if not (own.is_unique and theirs.is_unique and own.nlevels == theirs.nlevels):
        return None
    return found if (found := theirs.get_indexer(own)).min() >= 0 else None


def _by_values(own: pd.DataFrame, data: pd.DataFrame) -> Array | None:
    """Only where the model's columns tell the rows apart, or tied rows are alike in all others."""
    keys, wanted = _hashed(data[own.columns]), _hashed(own)
    rows = np.flatnonzero(np.isin(keys, wanted))
    if len(rows) < len(own):
        return None
    rows = rows[~pd.Series(_hashed(data.iloc[rows])).duplicated().to_numpy()]
    if (
        not (index := pd.Index(keys[rows])).is_unique
        or (found := index.get_indexer(wanted)).min() < 0
    ):
        return None
    return rows[found]


def _agree(handed: Handed, found: pd.DataFrame, used: Sequence[str]) -> bool:
    """In every column that both have, and in the outcome, which the data may hold in pieces."""
    own = handed.frame
    assert own is not None
    if handed.matrices is None or handed.matrices.outcome in used:
        return bool(used) and all(_is_same(own[name], found[name]) for name in used)
    outcome = own[handed.matrices.outcome]
    others = (found.iloc[:, place] for place in range(found.shape[1]))
    is_there = _is_same(outcome, _computed(handed.matrices.outcome, found))
    is_there = is_there or any(_is_same(outcome, each) for each in others)
    return is_there and all(_is_same(own[name], found[name]) for name in used)


def _computed(text: str, data: pd.DataFrame) -> pd.Series:
    try:
        table = MemoryTable(data, column_names(data))
        values = Evaluator(variable(text).expression, Converter(table), Scope(table.names, {}))
        return pd.Series(table.source(values.values()))
    except ClusterSEError:
        return pd.Series(np.nan, range(len(data)))


def _is_same(one: pd.Series, other: pd.Series) -> bool:
    """A model may hold labels as codes, so those need only group the rows alike."""
    if all(map(pd.api.types.is_numeric_dtype, (one, other))):
        left, right = (each.to_numpy(float, na_value=np.nan) for each in (one, other))
        return bool(np.allclose(left, right, rtol=1e-6, atol=0, equal_nan=True))
    return groups_alike(one, other)


def groups_alike(one: pd.Series, other: pd.Series) -> bool:
    try:
        return np.array_equal(one.iloc[:200].factorize()[0], other.iloc[:200].factorize()[0]) and (
            np.array_equal(one.factorize()[0], other.factorize()[0])
        )
    except (TypeError, NotImplementedError):  # lists and the like
        return False


def _hashed(frame: pd.DataFrame) -> Array:
    columns = (frame.iloc[:, place] for place in range(frame.shape[1]))
    plain = {
        place: each.to_numpy(float, na_value=np.nan) + 0
        if pd.api.types.is_numeric_dtype(each)
        else each.astype(str).to_numpy(object)
        for place, each in enumerate(columns)
    }
    return pd.util.hash_pandas_object(pd.DataFrame(plain), index=False).to_numpy()


def _single(frame: pd.DataFrame) -> pd.Index:
    return frame.columns[~frame.columns.duplicated(keep=False)]
