"""Make a problem ready to solve: absorb its effects, and sharpen nearly collinear controls.

Cross-products square the condition number, so year³ looks collinear with year and year². Such a
control is replaced by its residual on the earlier ones, which spans the same space, and is summed
again.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from ..cells import Cells, cell_means
from ..problem import Problem
from ..rows.interface import Combination, offset_of
from ..rows.net_dummies import dummy_of
from .absorb import Absorbed, absorb
from .regression import EXACT, LeastSquares, Precision
from .scatter import Scatter

_BLURRED = 1e-7
_ROUNDS = 6
# What rounding can leave of a variable, as a share of its squares: in computing its values, and of
# a dummy, whose products are not taken about its means.
_COMPUTED, _DUMMY = 1e-29, 1e-11
# What the solver for several factors can leave of an outcome that they fit exactly.
_UNSOLVED = 1e-17
# A control is sharp once what is left of it is this many times the error in that.
_MARGIN = 1e4
# With so many absorbed levels, it pays to look whether the cells' means are zero by construction.
_MANY_LEVELS = 1 << 16


@dataclass(frozen=True)
class Conditioned:
    scatter: Scatter
    pooled: Array
    precision: Precision
    rank: int  # of the absorbed effects, with the intercept
    origins: Array  # each control, as multiples of those that the problem came with
    absorbed: Absorbed | None

    def least_squares(self, *, fixed_effects: bool) -> LeastSquares:
        problem, cells = self.scatter.problem, self.scatter.cells
        known = self.pooled, self.precision, self.origins
        return LeastSquares(problem, cells, *known, fixed_effects=fixed_effects)


def condition(
    problem: Problem, cells: Cells, *, by_cluster: bool, absorbed: Absorbed | None = None
) -> tuple[Conditioned, LeastSquares]:
    """The problem made ready, and its least squares without the clusters' fixed effects.

    `absorbed` has its variables net of its absorbed effects, if those are known already.
    """
    offsets = np.array([offset_of(each) for each in problem.variables])
    if problem.absorbed:
        absorbed = absorbed or absorb(problem)
        problem = problem.with_variables(absorbed.variables)
        cells = _net_means(problem, cells)
    count, original = len(problem.controls), None
    origins, rank = np.eye(count), absorbed.rank if absorbed else 1
    dummies = np.array([dummy_of(each) is not None for each in problem.variables])
    for _ in range(_ROUNDS):
        scatter = Scatter(problem, cells)
        pooled = scatter.pooled(keep=by_cluster)
        if original is None:
            original = _precision(problem, cells, np.diag(pooled), offsets, dummies, absorbed)
            floor = original.floor.copy()
        noise = np.append(np.abs(origins) @ original.noise[:count], original.noise[count:])
        precision = replace(original, floor=floor.copy(), noise=noise)
        ready = Conditioned(scatter, pooled, precision, rank, origins, absorbed)
        least_squares = ready.least_squares(fixed_effects=False)
        if least_squares.is_sharp:
            break
        controls, origins = list(problem.controls), origins.copy()
        means = (cells.mean[:count] * cells.weight).sum(axis=(1, 2)) / cells.weight.sum()
        for position in np.flatnonzero(~dummies[:count]).tolist():
            net = least_squares.net_of_earlier(position)
            whole, left = least_squares.gram[position, position], net @ least_squares.gram @ net
            error = least_squares.summing_error(net)
            least = max(floor[position], problem.rounding_of(position) * whole)
            may_be_real = min(whole, left + error) > max(least, least_squares.noise_in(net))
            if may_be_real and left < max(_BLURRED * whole, _MARGIN * error):
                # A large mean would bring its own rounding into the next sums.
                centre = problem.cells, np.full(problem.cells.size, -net[:count] @ means)
                controls[position] = Combination.of(net[:count], problem.controls, centre)
                origins[position], floor[position] = net[:count] @ ready.origins, least
        if tuple(controls) == problem.controls:
            break
        problem = replace(problem, controls=tuple(controls))
        cells = _net_means(problem, cells)
    return ready, least_squares


def _net_means(problem: Problem, cells: Cells) -> Cells:
    """The cells, with the means of variables that have changed."""
    if _has_effects_within_cells(problem):  # each variable is net of its means in those
        return replace(cells, mean=np.zeros((len(problem.variables), *cells.rows.shape)))
    return cell_means(problem, problem.variables)


def _has_effects_within_cells(problem: Problem) -> bool:
    """Whether the levels of the largest absorbed factor are known to lie within the cells."""
    largest = max(problem.absorbed, key=lambda each: each.groups.size, default=None)
    if largest is None or largest.cluster_of is None:
        return False
    if problem.arms == 2 and problem.units and largest.groups.size >= _MANY_LEVELS:
        return problem.rows.nesting(largest.groups, problem.cells)[1] is not None
    return problem.arms == 1


def _precision(
    problem: Problem,
    cells: Cells,
    within: Array,
    offsets: Array,
    dummies: Array,
    absorbed: Absorbed | None,
) -> Precision:
    """The precision of the variables as they came. `within` has their squares within cells."""
    squares = within + ((cells.mean + offsets[:, None, None]) ** 2 * cells.weight).sum(axis=(1, 2))
    floor, noise = np.zeros(len(squares)), np.zeros(len(squares))
    if absorbed:
        # What is left of a variable is judged against what it had before, as beside dummies.
        outcomes = slice(-len(problem.outcomes), None)
        shares = np.array([problem.rounding_of(each) for each in range(len(squares))])
        shares[outcomes] = EXACT if len(problem.absorbed) == 1 else _UNSOLVED
        floor, squares = shares * absorbed.spread, squares + absorbed.explained
        noise = absorbed.error * absorbed.explained
        noise[outcomes] = 100 * _COMPUTED * absorbed.explained[outcomes]
    floor = floor + _DUMMY * squares * dummies
    return Precision(floor, np.sqrt(noise + _COMPUTED * squares), np.sqrt(squares) * dummies)
