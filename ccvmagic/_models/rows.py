"""Find the rows that a model used in the user's frame. A guess is never taken unchecked."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import Array
from .._frames.backends.kinds import column_names
from .._frames.backends.memory import MemoryBackend
from .._frames.values.converting import Converter
from .._frames.values.evaluating import Evaluator
from .._frames.values.scope import Scope
from .._messages.errors import ClusterSEError, OptionError
from .._spec.terms import variable
from .columns import is_same, is_transformed
from .handed import Handed

UNMATCHED = (
    "The model's {rows:,} rows cannot be matched safely with those of the data. The "
    "data may have changed since the model was fitted. Give the frame as it was then, or fit the "
    "model again."
)


def in_sample(handed: Handed, data: pd.DataFrame) -> Array:
    """Which rows it was given, if it was fitted on each value of a column in turn."""
    if handed.sample is None or (column := handed.sample[0]) not in data:
        return np.ones(len(data), bool)
    value = handed.sample[1]
    return np.asarray(data[column].notna() if value is None else data[column].isin([value]))


@dataclass(frozen=True)
class Match:
    """The model's rows, with all the columns that are known for them."""

    frame: Any
    is_confirmed: bool = True  # whether the rows' values show that they are the model's
    data: pd.DataFrame | None = None  # the frame in which they were found
    places: Array | None = None  # and where


def matched(handed: Handed, data: pd.DataFrame, used: Sequence[str]) -> Match:
    """The data's rows in the model's order.

    `used` has the names of those of the model's columns that are in its regression.
    """
    own = handed.frame
    assert own is not None
    places = np.flatnonzero(in_sample(handed, data))
    sample = data if len(places) == len(data) else data.iloc[places]
    flat, guesses = flattened(sample), list(_guesses(handed, sample))
    in_data = _single(flat)
    shared = [name for name in _single(own) if name in in_data]
    used = [name for name in shared if name in used]
    # A design matrix may hold labels as codes of its own, which cannot be looked up.
    coded = own.select_dtypes("category").columns if handed.matrices else ()
    keys = ([name for name in each if name not in coded] for each in (shared, used))
    for rows in chain(guesses, (_by_values(own[each], flat) for each in keys if each)):
        if rows is not None and _agree(handed, frame := flat.iloc[rows], used):
            return Match(frame, True, data, places[rows])
    if not guesses:
        raise OptionError(
            f"The data has {len(sample):,} rows. {UNMATCHED.format(rows=len(own))}", "data"
        )
    return Match(flat.iloc[guesses[0]], False, data, places[guesses[0]])


def flattened(data: pd.DataFrame) -> pd.DataFrame:
    """The frame with the named levels of its index as columns."""
    levels = [name for name in data.index.names if name is not None and name not in data.columns]
    return data.reset_index(levels) if levels else data


def _guesses(handed: Handed, data: pd.DataFrame) -> Iterator[Array]:
    assert handed.frame is not None
    if handed.has_labels and (positions := by_labels(handed.frame.index, data.index)) is not None:
        yield positions
    yield from by_position(handed, len(data))


def by_position(handed: Handed, length: int) -> Iterator[Array]:
    if handed.used is not None and len(handed.used) == length:
        yield np.flatnonzero(handed.used)
    elif handed.frame is not None and length == len(handed.frame):
        yield np.arange(length)


def by_labels(own: pd.Index, theirs: pd.Index) -> Array | None:
    if not (own.is_unique and theirs.is_unique and own.nlevels == theirs.nlevels):
        return None
    return positions if (positions := theirs.get_indexer(own)).min() >= 0 else None


def _by_values(own: pd.DataFrame, data: pd.DataFrame) -> Array | None:
    """Match rows by value, if the model's columns tell them apart or tied rows are alike."""
    keys, wanted = _hashed(data[own.columns]), _hashed(own)
    rows = np.flatnonzero(np.isin(keys, wanted))
    if len(rows) < len(own):
        return None
    rows = rows[~pd.Series(_hashed(data.iloc[rows])).duplicated().to_numpy()]
    index = pd.Index(keys[rows])
    if not index.is_unique or (positions := index.get_indexer(wanted)).min() < 0:
        return None
    return rows[positions]


def _agree(handed: Handed, rows: pd.DataFrame, used: Sequence[str]) -> bool:
    """Whether the rows agree in all shared columns, and in the outcome, even if in pieces."""
    own = handed.frame
    assert own is not None

    def is_same_column(name: str) -> bool:
        # With no formula, a column that the user computed may keep the name of its source.
        is_computed = not handed.formula and is_transformed(own[name], rows[name])
        return is_computed or is_same(own[name], rows[name])

    if handed.matrices is None or handed.matrices.outcome in used:
        return bool(used) and all(map(is_same_column, used))
    outcome = own[handed.matrices.outcome]
    others = (rows.iloc[:, place] for place in range(rows.shape[1]))
    is_there = is_same(outcome, _computed(handed.matrices.outcome, rows))
    is_there = is_there or any(is_same(outcome, each) for each in others)
    return is_there and all(map(is_same_column, used))


def _computed(text: str, data: pd.DataFrame) -> pd.Series:
    try:
        backend = MemoryBackend(data, column_names(data))
        values = Evaluator(variable(text).expression, Converter(backend), Scope(backend.names, {}))
        return pd.Series(backend.source(values.values()))
    except ClusterSEError:
        return pd.Series(np.nan, range(len(data)))


def _hashed(frame: pd.DataFrame) -> Array:
    columns = (frame.iloc[:, place] for place in range(frame.shape[1]))
    comparable = {
        place: each.to_numpy(float, na_value=np.nan) + 0
        if pd.api.types.is_numeric_dtype(each)
        else each.astype(str).to_numpy(object)
        for place, each in enumerate(columns)
    }
    return pd.util.hash_pandas_object(pd.DataFrame(comparable), index=False).to_numpy()


def _single(frame: pd.DataFrame) -> pd.Index:
    return frame.columns[~frame.columns.duplicated(keep=False)]
