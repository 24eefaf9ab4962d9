"""A regression's columns as a sparse matrix, in which a judge's dummy costs only its own cases."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np

from ..._core.arrays import Array
from ..._core.rows.in_memory import ArrayRows
from ..._core.rows.interface import Column, Dummy, Groups, Product, Stored


def sparse_matrix(columns: Iterable[Column], rows: int) -> Any:
    """The dummies of one factor, and their products with the same numbers, are read at once."""
    from scipy import sparse

    alike: dict[tuple[Any, ...], list[list[int]]] = defaultdict(list)
    numbers: dict[Any, Column] = {}
    for column in columns:
        factors = column.factors if isinstance(column, Product) else [column]
        dummies = [each for each in factors if isinstance(each, Dummy)]
        own = {_key(each): each for each in factors if not isinstance(each, Dummy)}
        alike[tuple(each.groups for each in dummies), tuple(own)].append([x.level for x in dummies])
        numbers |= own
    blocks = [sparse.csr_array(np.ones((rows, 1)))]
    for (groupings, keys), levels in alike.items():
        places, values = _places(groupings, np.array(levels, int), rows), np.ones(rows)
        for key in keys:
            values = values * ArrayRows(rows).computed(numbers[key])
        used = np.flatnonzero(places >= 0)
        blocks.append(sparse.csr_array((values[used], (used, places[used])), (rows, len(levels))))
    return sparse.hstack(blocks, format="csr")


def _key(column: Column) -> Any:
    """The same for two readings of one stored column."""
    return (id(column.source), column.offset) if isinstance(column, Stored) else column


def _places(groupings: tuple[Groups, ...], levels: Array, rows: int) -> Array:
    """Which of those combinations of levels each row has; −1 for none."""
    if not groupings:
        return np.zeros(rows, int)
    sizes = [each.size for each in groupings]
    wanted = np.ravel_multi_index(tuple(levels.T), sizes)
    codes = np.ravel_multi_index(tuple(each.codes for each in groupings), sizes)
    order = np.argsort(wanted)
    places = order[np.minimum(np.searchsorted(wanted, codes, sorter=order), len(order) - 1)]
    return np.where(wanted[places] == codes, places, -1)
