"""Absorb fixed effects that have too many levels to be columns.

The factor with the most levels is taken out by its means. The normal equations that remain for the
others are solved directly when they are few, and by conjugate gradients otherwise.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._errors import ClusterSEError
from .arrays import Array
from .problem import Problem
from .rows import Block, Combination, Groups, Rows, Value, sums, weighted

_MOST_DIRECT = 500
_TOLERANCE = 1e-12
_MOST_STEPS = 20_000


def absorb(problem: Problem) -> tuple[Problem, Array]:
    """The problem with each variable less its fitted effects, and the squares that they explain."""
    rows, variables = problem.rows, problem.variables
    factors = sorted((effect.groups for effect in problem.absorbed), key=lambda each: -each.size)

    def terms(block: Block) -> list[Value]:
        return [weighted(block), *(weighted(block, column(block)) for column in variables)]

    totals = [sums(rows, [groups], terms) for groups in factors]
    effects = _effects(rows, factors, totals)
    explained = sum(
        np.einsum("ij,ij->i", effect, total[1:])
        for effect, total in zip(effects, totals, strict=True)
    )
    effects = [np.negative(effect, out=effect) for effect in effects]
    *others, regressor, outcome = (
        Combination(
            [(1.0, column)],
            [(groups, effect[number]) for groups, effect in zip(factors, effects, strict=True)],
        )
        for number, column in enumerate(variables)
    )
    controls = len(problem.controls)
    within = replace(
        problem,
        controls=tuple(others[:controls]),
        instruments=tuple(others[controls:]),
        regressor=regressor,
        outcome=outcome,
    )
    return within, np.asarray(explained)


def _effects(rows: Rows, factors: Sequence[Groups], totals: Sequence[Array]) -> list[Array]:
    """For each factor, (variables, levels)."""
    (largest, *others), (weight, first) = factors, (totals[0][0], totals[0][1:])
    if not others:
        return [first / weight]
    from scipy import sparse

    def crossing(one: Groups, other: Groups) -> Any:
        left, right, weights = rows.pairs(one, other)
        return sparse.csr_array((weights, (left, right)), shape=(one.size, other.size))

    blocks: list[list[Any]] = [[None] * len(others) for _ in others]
    for i, groups in enumerate(others):
        blocks[i][i] = sparse.diags_array(totals[1 + i][0])
        for j in range(i):
            blocks[i][j] = crossing(groups, others[j])
            blocks[j][i] = blocks[i][j].T
    among = sparse.block_array(blocks, format="csr")
    across = sparse.hstack([crossing(largest, groups) for groups in others], format="csr")
    spread = (sparse.diags_array(1 / weight) @ across).T.tocsr()
    raw = np.hstack([total[1:] for total in totals[1:]]).T
    rest = _solve(among, spread, across, raw - spread @ first.T, np.linalg.norm(raw, axis=0))
    ends = np.cumsum([groups.size for groups in others])[:-1]
    return [(first - (across @ rest).T) / weight, *np.split(rest.T, ends, axis=1)]


def _solve(among: Any, spread: Any, across: Any, right: Array, sizes: Array) -> Array:
    """One solution of (among − spread × across) x = right, which is singular."""
    from scipy.sparse.linalg import LinearOperator, cg

    scale = among.diagonal() ** -0.5
    if len(scale) <= _MOST_DIRECT:
        values, vectors = np.linalg.eigh(
            (among - spread @ across).toarray() * np.outer(scale, scale)
        )
        basis = scale[:, None] * vectors[:, values > 1e-11]
        return basis / values[values > 1e-11] @ (basis.T @ right)

    def times(x: Array) -> Array:
        return scale * (among @ (scale * x) - spread @ (across @ (scale * x)))

    system, solutions = LinearOperator(among.shape, times, dtype=float), []
    for column, size in zip(right.T, sizes, strict=True):
        enough = _TOLERANCE * size * scale.min()
        solution, failed = cg(
            system, scale * column, rtol=_TOLERANCE, atol=enough, maxiter=_MOST_STEPS
        )
        if failed:
            raise ClusterSEError(
                f"The fixed effects could not be told apart in {_MOST_STEPS:,} steps: too few rows "
                "link their levels. Leave one factor out, or join two as in `| a^b`."
            )
        solutions.append(scale * solution)
    return np.array(solutions).T
