"""Small helpers for arrays and random numbers."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def ratio(numerator: Array | float, denominator: Array, where: Any = None) -> Array:
    """The quotient, and 0 where the denominator is not positive or `where` is false."""
    usable = denominator > 0 if where is None else where & (denominator > 0)
    return np.where(usable, numerator / np.where(usable, denominator, 1), 0.0)


def generator(seed: int, *stream: int) -> np.random.Generator:
    """An independent stream for one piece of work, so that no result depends on scheduling."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=stream))


def transposed(matrices: Array) -> Array:
    """Each matrix of a batch, transposed."""
    return matrices.swapaxes(-1, -2)


def totals_by(values: Array, codes: Array, size: int) -> Array:
    """Totals over the first axis, whose entries lie in the groups `codes`."""
    totals = [np.bincount(codes, each, size) for each in values.reshape(len(codes), -1).T]
    return np.array(totals).T.reshape(size, *values.shape[1:])
