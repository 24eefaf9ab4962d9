"""Make a problem ready to solve: absorb its effects, and sharpen nearly collinear controls.

Cross-products square the condition number, so year³ looks collinear with year and year². Such a
control is replaced by its residual on the earlier ones, which spans the same space, and is summed
again.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from ..rows.interface import Combination, Stored
from .absorb import Absorbed, absorb
from .net_dummies import dummy_of
from .problem import Problem
from .regression import COLLINEAR, EXACT, LeastSquares
from .scatter import Scatter, cell_means

_BLURRED = 1e-7
_ROUNDS = 4
# What rounding can leave of a variable, as a share of its squares: after sharpening, after
# absorbing effects, and of a dummy, whose products are not taken about its means.
_SHARPENED, _ABSORBED, _DUMMY = 1e-27, 1e-15, 1e-11
# What the solver for several factors can leave of an outcome that they fit exactly.
_UNSOLVED = 1e-17


@dataclass(frozen=True)
class Conditioned:
    scatter: Scatter
    pooled: Array
    floor: Array
    rank: int  # of the absorbed effects, with the intercept
    origins: Array  # each control, as multiples of those that the problem came with

    def least_squares(self, *, fixed_effects: bool) -> LeastSquares:
        problem, cells = self.scatter.problem, self.scatter.cells
        return LeastSquares(
            problem, cells, self.pooled, self.floor, self.origins, fixed_effects=fixed_effects
        )


def condition(problem: Problem, *, by_cluster: bool) -> tuple[Conditioned, LeastSquares]:
    """Also gives the least squares without the clusters' fixed effects."""
    floor, rank = np.zeros(len(problem.variables)), 1
    if problem.absorbed:
        absorbed = absorb(problem)
        problem, floor, rank = absorbed.problem, _floor(absorbed), absorbed.rank
    origins = np.eye(len(problem.controls))
    for _ in range(_ROUNDS):
        cells = cell_means(problem)
        scatter = Scatter(problem, cells)
        pooled = scatter.pooled(keep=by_cluster)
        offsets = [each.offset if isinstance(each, Stored) else 0 for each in problem.variables]
        levels = cells.mean + np.reshape(offsets, (-1, 1, 1))
        squares = np.diag(pooled) + (levels**2 * cells.weight).sum(axis=(1, 2))
        dummies = np.array([dummy_of(each) is not None for each in problem.variables])
        ready = Conditioned(scatter, pooled, floor + _DUMMY * squares * dummies, rank, origins)
        least_squares = ready.least_squares(fixed_effects=False)
        if least_squares.is_sharp:
            break

        controls, origins = list(problem.controls), origins.copy()
        for position in np.flatnonzero(~dummies[: len(controls)]).tolist():
            net = least_squares.net_of_earlier(position)
            whole = least_squares.gram[position, position]
            left = net @ least_squares.gram @ net
            # Where storage has rounded the values, what little is left may be that rounding.
            real = position in problem.exact or left > COLLINEAR * whole
            if real and left < _BLURRED * whole and whole > floor[position]:
                controls[position] = Combination.of(net[: len(controls)], problem.controls)
                origins[position] = net[: len(controls)] @ ready.origins
                floor[position] += _SHARPENED * squares[position]
        if tuple(controls) == problem.controls:
            break
        problem = replace(problem, controls=tuple(controls))
    return ready, least_squares


def _floor(absorbed: Absorbed) -> Array:
    """What is left of a variable is judged against what it had before, as it is beside dummies."""
    problem = absorbed.problem
    share = np.full(len(problem.variables), COLLINEAR)
    share[list(problem.exact)] = 0
    floor = _ABSORBED * absorbed.explained + share * absorbed.spread
    outcomes = slice(-len(problem.outcomes), None)
    floor[outcomes] = (EXACT if len(problem.absorbed) == 1 else _UNSOLVED) * absorbed.spread[
        outcomes
    ]
    dummies = [dummy_of(each) is not None for each in problem.variables]
    return floor + np.where(dummies, _DUMMY, _SHARPENED) * absorbed.explained
