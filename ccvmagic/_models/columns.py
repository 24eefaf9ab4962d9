"""Whether two columns hold the same thing. Both have the model's rows, in its order."""

import numpy as np
import pandas as pd

from .._core.arrays import Array


def is_same(one: pd.Series, other: pd.Series) -> bool:
    """A model may hold labels as codes, so those need only group the rows alike."""
    if _are_numbers(one, other):
        return bool(np.allclose(_floats(one), _floats(other), rtol=1e-6, atol=0, equal_nan=True))
    return groups_alike(one, other)


def is_transformed(values: pd.Series, source: pd.Series) -> bool:
    """Whether the values differ from the source but keep its order, as its log does."""
    if not _are_numbers(values, source) or is_same(values, source):
        return False
    order = np.argsort(_floats(source))
    steps, source_steps = np.diff(_floats(values)[order]), np.diff(_floats(source)[order])
    if not steps.any() or steps[source_steps == 0].any() or np.isnan(source_steps).any():
        return False
    return bool((steps >= 0).all() or (steps <= 0).all())


def are_proportional(one: pd.Series, other: pd.Series) -> bool:
    if not _are_numbers(one, other):
        return False
    left, right = _floats(one), _floats(other)
    return bool(left.sum() > 0 and np.allclose(left * right.sum(), right * left.sum(), 1e-9, 0))


def groups_alike(one: pd.Series, other: pd.Series) -> bool:
    try:
        return np.array_equal(one.iloc[:200].factorize()[0], other.iloc[:200].factorize()[0]) and (
            np.array_equal(one.factorize()[0], other.factorize()[0])
        )
    except (TypeError, NotImplementedError):  # lists and the like
        return False


def is_function_of(values: pd.Series, source: pd.Series) -> bool:
    """Whether rows with the same source have the same value. It takes many such rows to tell."""
    try:
        codes, (groups, labels) = values.factorize()[0], source.factorize(use_na_sentinel=False)
    except (TypeError, NotImplementedError):
        return False
    example = np.zeros(len(labels), codes.dtype)
    example[groups] = codes
    return 2 * len(labels) <= len(source) and bool((example[groups] == codes).all())


def _are_numbers(*columns: pd.Series) -> bool:
    return all(isinstance(x, pd.Series) and pd.api.types.is_numeric_dtype(x) for x in columns)


def _floats(column: pd.Series) -> Array:
    return np.asarray(column.to_numpy(float, na_value=np.nan))
