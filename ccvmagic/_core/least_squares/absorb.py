"""Absorb fixed effects that have too many levels to be columns.

The factor with the most levels is taken out by its means. The normal equations that remain for the
others are solved directly when they are few, and by conjugate gradients otherwise.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from ..._messages.errors import ClusterSEError
from ..arrays import Array
from ..cells import group_totals
from ..problem import Problem
from ..rows.interface import (
    Block,
    Column,
    Combination,
    Dummy,
    Groups,
    Rows,
    Value,
    crossing,
    sums,
    weighted,
)
from ..rows.net_dummies import FEWEST, NetDummy

_MOST_DIRECT = 500
_TOLERANCE = 1e-12
# Of a variable's size. A variable that is already net of the effects has only this left to fit.
_ROUNDING = 1e-14
_MOST_STEPS = 20_000


@dataclass(frozen=True)
class Absorbed:
    variables: tuple[Column, ...]  # each less its fitted effects
    rank: int  # the number of free effects, the intercept among them
    explained: Array  # the squares that they explain of each variable
    # The same about the variable's mean; or about its clusters' means, if the effects hold those.
    spread: Array
    error: float  # the share of the explained squares that may still be in a variable


def absorb(problem: Problem) -> Absorbed:
    rows, variables = problem.rows, problem.variables
    ordered = sorted(problem.absorbed, key=lambda effect: -effect.groups.size)
    factors = [effect.groups for effect in ordered]

    def squares(block: Block) -> list[Value]:
        return [weighted(block, column(block) ** 2) for column in variables]

    of_factors = rows.together(*(partial(group_totals, rows, variables, x) for x in factors))
    _, weights, totals = zip(*of_factors, strict=True)
    system = EffectsSystem(rows, factors, weights)
    sizes = np.zeros(len(variables))
    if system.is_iterative:
        sizes = np.sqrt(sums(rows, [problem.clusters], squares).sum(axis=1))
    effects = system.solve(totals, sizes)
    pairs = zip(effects, totals, strict=True)
    explained = np.sum([np.einsum("ij,ij->i", own, total) for own, total in pairs], axis=0)
    coarse = np.array([[each.sum()] for each in (weights[0], *totals[0])])
    for effect, weight, total in zip(ordered, weights, totals, strict=True):
        if effect.cluster_of is not None:
            coarse = np.array([np.bincount(effect.cluster_of, each) for each in (weight, *total)])
    spread = np.maximum(explained - (coarse[1:] ** 2 / coarse[0]).sum(axis=1), 0)

    effects = [np.negative(effect, out=effect) for effect in effects]
    is_sparse = len(factors) == 1 and sum(isinstance(x, Dummy) for x in variables) >= FEWEST
    lookups = (list(zip(factors, each, strict=True)) for each in zip(*effects, strict=True))
    net = tuple(_net(*each, is_sparse) for each in zip(variables, lookups, strict=True))
    return Absorbed(net, system.rank, explained, spread, system.error)


def _net(column: Column, lookups: list[tuple[Groups, Array]], is_sparse: bool) -> Column:
    """The column plus the lookups, in the form that is quickest to sum."""
    if isinstance(column, Dummy) and is_sparse:
        return NetDummy([(1.0, column)], lookups)
    (_, first), *others = lookups
    if isinstance(column, Dummy) and not others and not np.ptp(first):  # as in a balanced panel
        by_level = (np.arange(column.groups.size) == column.level) + first[0]
        return Combination((), [(column.groups, by_level)])
    return Combination([(1.0, column)], lookups)


def rank(rows: Rows, factors: Sequence[Groups]) -> int:
    """The number of free effects that the factors have together, the intercept among them."""
    factors = sorted(factors, key=lambda each: -each.size)
    if len(factors) < 2:
        return factors[0].size if factors else 1
    weights = [sums(rows, [groups], lambda block: [weighted(block)])[0] for groups in factors]
    return EffectsSystem(rows, factors, weights).rank


class EffectsSystem:
    """The normal equations of the factors, of which the first has the most levels."""

    def __init__(
        self,
        rows: Rows,
        factors: Sequence[Groups],
        weights: Sequence[Array],
        table: Array | None = None,
    ) -> None:
        """For two factors, `table` may give the weight in each pair of their levels."""
        self._rows, self._factors, self._weights, self._table = rows, factors, weights, table
        self.is_iterative = sum(each.size for each in factors[1:]) > _MOST_DIRECT

    @property
    def rank(self) -> int:
        """The free effects. Among large factors, only what two share counts as redundant."""
        largest, *others = self._factors
        if not self.is_iterative:
            return largest.size + (len(self._eigen[0]) if others else 0)
        return largest.size + sum(
            groups.size - max(linked(each).size for each in crossings)
            for groups, crossings in zip(others, self._crossings, strict=True)
        )

    @property
    def error(self) -> float:
        """The squared relative error of a solution: by means, directly, or by iterating."""
        if len(self._factors) == 1:
            return 1e-27
        return 1e-15 if self.is_iterative else 1e-22

    def solve(self, totals: Sequence[Array], sizes: Array) -> list[Array]:
        """Each factor's effects, (variables, levels). `sizes` are the variables' norms."""
        if len(totals) == 1:
            return [totals[0] / self._weights[0]]
        _, spread, across = self._matrices
        raw = np.hstack(totals[1:]).T
        right = raw - spread @ totals[0].T
        if self.is_iterative:
            usual = _TOLERANCE * np.linalg.norm(raw, axis=0) * self._scale.min()
            rest = self._by_gradients(right, np.maximum(usual, _ROUNDING * sizes))
        else:
            values, basis = self._eigen
            rest = basis / values @ (basis.T @ right)
        ends = np.cumsum([groups.size for groups in self._factors[1:]])[:-1]
        return [(totals[0] - (across @ rest).T) / self._weights[0], *np.split(rest.T, ends, axis=1)]

    @cached_property
    def _crossings(self) -> list[list[Any]]:
        """The weights of each later factor's levels, by those of each earlier one."""
        factors = self._factors
        return [
            [crossing(self._rows, earlier, factors[place]) for earlier in factors[:place]]
            for place in range(1, len(factors))
        ]

    @cached_property
    def _matrices(self) -> tuple[Any, Any, Any]:
        """Net of the first factor, the others have the singular matrix among − spread × across."""
        from scipy import sparse

        if (table := self._table) is not None:
            return np.diag(self._weights[1]), (table / self._weights[0][:, None]).T, table
        blocks: list[list[Any]] = [[None] * len(self._crossings) for _ in self._crossings]
        for i, (_, *earlier) in enumerate(self._crossings):
            blocks[i][i] = sparse.diags_array(self._weights[1 + i])
            for j, block in enumerate(earlier):
                blocks[j][i], blocks[i][j] = block, block.T
        across = sparse.hstack([each[0] for each in self._crossings], format="csr")
        spread = (sparse.diags_array(1 / self._weights[0]) @ across).T.tocsr()
        return sparse.block_array(blocks, format="csr"), spread, across

    @cached_property
    def _scale(self) -> Array:
        return np.concatenate(self._weights[1:]) ** -0.5

    @cached_property
    def _eigen(self) -> tuple[Array, Array]:
        (among, spread, across), scale = self._matrices, self._scale
        matrix = among - spread @ across
        matrix = matrix.toarray() if self._table is None else matrix
        values, vectors = np.linalg.eigh(matrix * np.outer(scale, scale))
        return values[values > 1e-11], scale[:, None] * vectors[:, values > 1e-11]

    def _by_gradients(self, right: Array, tolerances: Array) -> Array:
        from scipy.sparse.linalg import LinearOperator, cg

        (among, spread, across), scale = self._matrices, self._scale

        def times(x: Array) -> Array:
            return scale * (among @ (scale * x) - spread @ (across @ (scale * x)))

        system, solutions = LinearOperator(among.shape, times, dtype=float), []
        for column, enough in zip(right.T, tolerances, strict=True):
            scaled = scale * column
            solution, failed = cg(system, scaled, rtol=_TOLERANCE, atol=enough, maxiter=_MOST_STEPS)
            if failed:
                raise ClusterSEError(
                    f"The fixed effects could not be told apart in {_MOST_STEPS:,} steps: too few "
                    "observations link their levels. Leave one set out, or join two as in `| a^b`."
                )
            solutions.append(scale * solution)
        return np.array(solutions).T


def linked(matrix: Any) -> Groups:
    """The first factor's levels, in the sets that chains of shared rows link.

    Each such set makes one of the two factors' effects redundant.
    """
    from scipy import sparse
    from scipy.sparse.csgraph import connected_components

    (one, other), ends = matrix.shape, matrix.indptr
    ends = np.append(ends, np.full(other, ends[-1]))
    links = sparse.csr_matrix((matrix.data, matrix.indices + one, ends), shape=(one + other,) * 2)
    count, codes = connected_components(links, directed=False)
    return Groups(codes[:one], int(count))
