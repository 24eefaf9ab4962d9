"""The size of each cell, and its means of a problem's variables."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from .arrays import Array, ratio
from .problem import Problem
from .rows.interface import Block, Column, Groups, Rows, Value, crossing, sums, weighted
from .rows.net_dummies import NetDummies, dummy_of
from .rows.totals import named_sums


@dataclass(frozen=True)
class Cells:
    """Each cluster × arm cell. An empty one has mean 0."""

    rows: Array  # (arms, G)
    weight: Array
    mean: Array  # (variables, arms, G)


def cell_means(problem: Problem, variables: Sequence[Column]) -> Cells:
    shape = problem.arms, problem.clusters.size
    count, weight, total = group_totals(problem.rows, variables, problem.cells)
    rows = np.rint(count).astype(np.int64).reshape(shape)
    return Cells(rows, weight.reshape(shape), ratio(total, weight).reshape(-1, *shape))


def group_totals(
    rows: Rows, variables: Sequence[Column], groups: Groups, power: int = 1
) -> tuple[Array, Array, Array]:
    """Each group's number of rows, its Σ ωᶜ, and its Σ ωᶜ v of each variable."""
    dense, factors = dense_and_dummies(variables)

    def weights(block: Block) -> list[Value]:
        return [weighted(block, 1.0, power)]

    def terms(block: Block) -> Iterator[tuple[str, Value]]:
        yield "rows", 1.0
        if rows.weighted:
            yield "weight", weighted(block, 1.0, power)
        for position in dense:
            yield "variable", weighted(block, variables[position](block), power)

    totals, *by_level = rows.together(
        partial(named_sums, rows, groups, terms),
        *(partial(sums, rows, [factor, groups], weights) for factor in factors),
    )
    of_variables = np.empty((len(variables), groups.size))
    of_variables[dense] = totals.each("variable")
    for (positions, levels), each in zip(factors.values(), by_level, strict=True):
        of_variables[positions] = each[0, levels]
    if absorbed := NetDummies.among(variables):
        weight = crossing(rows, groups, absorbed.groups, power)
        for position, lookup in zip(absorbed.positions, absorbed.lookups, strict=True):
            of_variables[position] += weight @ lookup
    return totals["rows"], totals["weight" if rows.weighted else "rows"], of_variables


def dense_and_dummies(
    variables: Sequence[Column],
) -> tuple[list[int], dict[Groups, tuple[Array, Array]]]:
    """The positions of the dense variables, and by factor its dummies' positions and levels."""
    dense, dummies = [], defaultdict(list)
    for position, column in enumerate(variables):
        if dummy := dummy_of(column):
            dummies[dummy.groups].append((position, dummy.level))
        else:
            dense.append(position)
    return dense, {groups: tuple(np.array(pairs).T) for groups, pairs in dummies.items()}
