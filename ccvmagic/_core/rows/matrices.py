"""Row-by-row arithmetic on many columns at once, which in memory is done by BLAS."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from .interface import Block, Column, Combination, Groups, Rows, Sides, Value


@dataclass(frozen=True, eq=False)
class Mixture:
    """Several combinations of the same columns, each of which is then read only once."""

    parts: Sequence[Column]
    loadings: Array  # (combinations, parts)
    lookups: Sequence[tuple[Groups, Array]]  # each (combinations, groups)

    @classmethod
    def of(cls, combinations: Sequence[Combination]) -> Mixture:
        loadings = [{part: by for by, part in each.parts} for each in combinations]
        lookups = [dict(each.lookups) for each in combinations]
        parts = list(dict.fromkeys(part for each in loadings for part in each))
        factors = dict.fromkeys(groups for each in lookups for groups in each if each[groups].any())
        return cls(
            parts,
            np.array([[each.get(part, 0.0) for part in parts] for each in loadings]),
            [(x, np.array([each.get(x, np.zeros(x.size)) for each in lookups])) for x in factors],
        )

    def mixed(self, matrix: Array) -> Mixture:
        """The new combinations matrix @ these."""
        lookups = [(groups, matrix @ lookup) for groups, lookup in self.lookups]
        return Mixture(self.parts, matrix @ self.loadings, lookups)

    def column(self, which: int) -> Combination:
        lookups = ((groups, lookup[which]) for groups, lookup in self.lookups)
        return Combination.of(self.loadings[which], self.parts, *lookups)

    def __call__(self, block: Block) -> list[Value]:
        columns = []
        for number, value in enumerate(block.mix(self.loadings, [x(block) for x in self.parts])):
            for groups, lookup in self.lookups:
                entry = block.look_up(groups, lookup[number])
                value = entry if isinstance(value, float) and not value else entry + value
            columns.append(value)
        return block.keep_all(columns)


def mixed_term_by_term(
    block: Block, matrix: Array, values: Sequence[Value], groups: Groups | None
) -> list[Value]:
    """`Block.mix`, by way of the block's other operations."""
    columns = []
    for row in np.moveaxis(matrix, -2, 0):
        terms = [
            times(value, float(entry) if groups is None else block.look_up(groups, entry))
            for entry, value in zip(row.T, values, strict=True)
            if entry.any()
        ]
        columns.append(sum(terms[1:], terms[0]) if terms else 0.0)
    return block.keep_all(columns)


def times(one: Value, other: Value) -> Value:
    """Their product. A column that is the constant 1 or 0 costs no pass over the rows."""
    for constant, rest in ((one, other), (other, one)):
        if isinstance(constant, float) and constant in (0, 1):
            return rest if constant else 0.0
    return one * other


def grams(rows: Rows, by: Groups | None, terms: Sides, count: int, width: int) -> Array:
    """Σ weight × v v' for each of `count` weights, and the same `width` columns v.

    `terms` gives the weights, then the columns. The result is (groups, count, width, width).
    """
    first, second = (each.tolist() for each in np.triu_indices(width))
    by_pairs = 2 * count >= width

    def sides(block: Block) -> tuple[Sequence[Value], Sequence[Value]]:
        weights, values = terms(block)
        if by_pairs:
            pairs = zip(first, second, strict=True)
            return weights, [times(values[i], values[j]) for i, j in pairs]
        return [weight * value for weight in weights for value in values], values

    products = rows.cross(by, sides)
    if not by_pairs:
        return products.reshape(-1, count, width, width)
    whole = np.empty((len(products), count, width, width))
    whole[:, :, first, second] = whole[:, :, second, first] = products
    return whole
