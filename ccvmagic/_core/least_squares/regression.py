"""Least squares, from cell means and within-cell cross-products."""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays import Array, ratio
from ..cells import Cells, group_totals
from ..problem import COLLINEAR, Problem
from ..rows.interface import Column, Combination, Groups
from ..rows.matrices import Mixture

# The error in a sum of products, as a share of the product of the two columns' norms.
_SUMMING = 1e-14
# A fit is exact when it leaves less than this share of the outcome's variance.
EXACT = 1e-22

# The places of W̃ and Û among the columns of a regression that has one outcome.
TREATMENT, RESIDUAL = -2, -1


@dataclass(frozen=True)
class Regression:
    """A fitted regression, as the columns [controls, W̃, Û of each outcome].

    The controls are orthonormal and all columns are centred (within clusters, under fixed
    effects). A row's value is its cell's mean plus `loadings` @ its deviations from the cell's.

    With K assigned terms, the last K − 1 controls and W̃ / √D are Z: an orthonormal basis of those
    terms, net of all else. Each coefficient is then a multiple of Σ ω Z y, given by `influence`.

    With instruments, the regressors are their first stages' fits, and Û is the structural residual.
    """

    fixed_effects: bool
    estimates: Array  # (outcomes, effects)
    weight: Array  # (arms, G)
    means: Array  # (columns, arms, G)
    loadings: Array  # (columns, variables)
    within: Array  # (columns, columns): cross-products of the deviations
    treatment_squares: float  # D = Σ ω W̃²
    rounding: Array  # the most that rounding can leave of each outcome's squares
    dropped: tuple[int, ...]  # positions of the collinear controls
    dropped_instruments: tuple[int, ...]
    influence: Array  # (K, K), for each assigned term
    assigned: tuple[int, ...]  # which of the problem's assigned terms those are
    reported: tuple[int, ...]  # which of the K are the effects

    @property
    def n_controls(self) -> int:
        """The number of controls that were kept. It is also the place of W̃."""
        return len(self.means) - len(self.estimates) - 1

    @property
    def residuals(self) -> range:
        return range(self.n_controls + 1, len(self.means))

    @property
    def effects(self) -> Array:
        """Each effect's influence, (effects, K)."""
        return self.influence[list(self.reported)]

    @property
    def varies_in_cells(self) -> bool:
        return bool(self.loadings[self.n_controls].any())

    @property
    def scale(self) -> Array:
        """What makes W̃ a unit vector like the controls, and leaves every other column as it is."""
        scale = np.ones(len(self.means))
        scale[self.n_controls] = self.treatment_squares**-0.5
        return scale

    def of_outcome(self, outcome: int) -> Regression:
        if len(self.estimates) == 1:
            return self
        kept = [*range(self.n_controls + 1), self.residuals[outcome]]
        return replace(
            self,
            estimates=self.estimates[[outcome]],
            means=self.means[kept],
            loadings=self.loadings[kept],
            within=self.within[np.ix_(kept, kept)],
            rounding=self.rounding[[outcome]],
        )

    def column(self, which: int, problem: Problem, cells: Cells, times: float = 1) -> Combination:
        """One of the columns, row by row."""
        by_cell = problem.cells, times * self.offsets(cells, which).ravel()
        return Combination.of(times * self.loadings[which], problem.variables, by_cell)

    def basis_and_residuals(self, problem: Problem, cells: Cells) -> Mixture:
        """Z, and then each Û."""
        which = range(self.n_controls + 1 - len(self.assigned), len(self.means))
        return Mixture.of([self.column(each, problem, cells, self.scale[each]) for each in which])

    def offsets(self, cells: Cells, which: int | slice = slice(None)) -> Array:
        """What a column has in each cell, besides its loadings on the variables."""
        return np.asarray(self.means[which] - np.tensordot(self.loadings[which], cells.mean, 1))

    def totals(
        self, problem: Problem, cells: Cells, groups: Groups, cluster_of: Array, power: int = 1
    ) -> tuple[Array, Array]:
        """Σ ωᶜ, and Σ ωᶜ × each column, in groups that lie in the clusters `cluster_of`."""
        arms = np.repeat(np.arange(problem.arms, dtype=float), problem.clusters.size)
        is_treated = [Combination((), [(problem.cells, arms)])] if problem.arms == 2 else []
        variables: list[Column] = [*problem.variables, *is_treated]
        rows, power = problem.at_power(power)
        _, weight, totals = group_totals(rows, variables, groups, power)
        offsets = self.offsets(cells)[:, :, cluster_of]
        columns = self.loadings @ totals[: len(cells.mean)] + offsets[:, 0] * weight
        if is_treated:
            columns += (offsets[:, 1] - offsets[:, 0]) * totals[-1]
        return weight, columns


@dataclass(frozen=True)
class Precision:
    """How well each variable is known. That decides which of them are collinear."""

    floor: Array  # with no more than these squares left, it is absorbed
    noise: Array  # the norm of the rounding error in its values
    uncentred: Array  # its norm, if its products are not taken about its means; otherwise 0


class LeastSquares:
    """The variables [controls, instruments, regressor, outcomes], centred, and their products."""

    def __init__(
        self,
        problem: Problem,
        cells: Cells,
        scatter: Array,
        precision: Precision,
        origins: Array,
        *,
        fixed_effects: bool,
    ) -> None:
        """`origins` has each control as multiples of those whose coefficients the user means."""
        self.fixed_effects, self._weight, self._origins = fixed_effects, cells.weight, origins
        self._controls = len(problem.controls)
        self._fits: Array | None = None
        self._assigned = [each.position for each in problem.assigned]
        self._reported = problem.reported
        self.regressor = self._controls + len(problem.instruments)
        self.outcomes = outcomes = [self.regressor + 1 + x for x in range(len(problem.outcomes))]
        raw, self._deviation = cells.mean, np.eye(len(cells.mean))
        known = np.array([precision.floor, precision.noise, precision.uncentred])
        if problem.regressor is None:  # it is the arm, which does not deviate within a cell
            arm = np.broadcast_to([[0.0], [1.0]], cells.weight.shape)
            raw = np.insert(raw, self.regressor, arm, axis=0)
            self._deviation = np.insert(self._deviation, self.regressor, 0, axis=0)
            known = np.insert(known, self.regressor, 0, axis=1)
        floor, self._noise, uncentred = known
        self._within = self._deviation @ scatter @ self._deviation.T
        overall = centred(raw, cells.weight, within_clusters=False)
        means = centred(raw, cells.weight, within_clusters=True) if fixed_effects else overall
        self._means = means.reshape(len(means), -1)
        self.gram = (self._means * cells.weight.ravel()) @ self._means.T + self._within
        self._total = (overall**2 * cells.weight).sum(axis=(1, 2)) + np.diag(self._within)
        self.floor = np.maximum(COLLINEAR * np.diag(self.gram), floor + 1e-20 * self._total)
        self.floor[outcomes] = floor[outcomes] + EXACT * self._total[outcomes]
        self.floor += self._noise**2
        self._norms = np.maximum(np.sqrt(np.abs(np.diag(self.gram))), uncentred)
        self.is_sharp = False  # whether the controls are known to be far from collinear
        no_basis = np.empty((0, len(self.gram)))
        self.basis, self.dropped = self.orthonormal(no_basis, range(self._controls))

    def regression(self) -> Regression | None:
        """The fit; None if the controls absorb the regressor, or a wanted control."""
        treatment = self.residual(self.regressor, self.basis)
        if not self._is_left(self.regressor, treatment) or self.unidentified:
            return None
        assigned = [n for n, each in enumerate(self._assigned) if each not in self.dropped]
        basis, squares = self._rotated(assigned), float(treatment @ self.gram @ treatment)
        outcomes = [self.residual(position, basis) for position in self.outcomes]
        slopes = [float(treatment @ self.gram @ outcome) / squares for outcome in outcomes]
        residuals = np.array([y - by * treatment for y, by in zip(outcomes, slopes, strict=True)])

        influence, estimates = np.array([[squares**-0.5]]), np.array(slopes)[:, None]
        positions = [self._assigned[each] for each in assigned]
        reported = [positions.index(each) for each in (None, *self._reported)]
        if len(assigned) > 1:
            own = np.vstack([basis[1 - len(assigned) :], treatment * squares**-0.5])
            influence = self._coefficients(own, assigned)
            # A residual is its outcome less each term times that term's coefficient.
            estimates = -self._coefficients(residuals, assigned)[reported].T
        regressors = np.vstack([basis, treatment])
        if self._fits is not None:
            regressors = regressors @ self._fits
        fit = self.of_columns(regressors, residuals, squares, self.floor[self.outcomes])
        return replace(
            fit,
            estimates=estimates,
            influence=influence,
            assigned=tuple(assigned),
            reported=tuple(reported),
        )

    def of_columns(
        self, regressors: Array, residuals: Array, treatment_squares: float, rounding: Array
    ) -> Regression:
        """The regression that has those combinations of the variables, and estimates of 0."""
        columns = np.vstack([regressors, residuals])
        return Regression(
            fixed_effects=self.fixed_effects,
            estimates=np.zeros((len(residuals), 1)),
            weight=self._weight,
            means=(columns @ self._means).reshape(-1, *self._weight.shape),
            loadings=columns @ self._deviation,
            within=columns @ self._within @ columns.T,
            treatment_squares=treatment_squares,
            rounding=rounding,
            dropped=self.dropped,
            dropped_instruments=(),
            influence=np.ones((1, 1)),
            assigned=(0,),
            reported=(0,),
        )

    def on_fits(self, fits: Array) -> LeastSquares:
        """The same, where each variable stands for that row of `fits`, but in the residuals."""
        other = copy(self)
        other.gram, other._fits = fits @ self.gram @ fits.T, fits
        for cached in ("unidentified", "_sizes", "_ties"):
            vars(other).pop(cached, None)
        other.basis, other.dropped = other.orthonormal(self.basis[:0], range(self._controls))
        return other

    def as_written(self, position: int) -> Array:
        """A variable as the user wrote it, in terms of those that may have been sharpened."""
        column = np.zeros(len(self.gram))
        column[position] = 1
        if position < self._controls:
            column[: self._controls] = np.linalg.inv(self._origins)[position]
        return column

    @cached_property
    def unidentified(self) -> list[int]:
        """The reported controls that are collinear with others, and so have no coefficient."""
        if not (self._reported and self.dropped):
            return []
        tied = {each for position in self.dropped for each in (position, *self._ties[position])}
        return [each for each in self._reported if each in tied]

    def tied_to(self, position: int) -> list[int]:
        """The other controls that are collinear with one, in whatever order they come."""
        sets = ([dropped, *earlier] for dropped, earlier in self._ties.items())
        return sorted({each for own in sets if position in own for each in own} - {position})

    @cached_property
    def _sizes(self) -> Array:
        """The squares of the controls as the user wrote them."""
        controls, back = slice(self._controls), np.linalg.inv(self._origins)
        return np.asarray((back @ self.gram[controls, controls] * back).sum(axis=1))

    @cached_property
    def _ties(self) -> dict[int, list[int]]:
        """The earlier controls that determine each dropped one."""
        controls, sizes = slice(self._controls), self._sizes
        ties: dict[int, list[int]] = {each: [] for each in self.dropped}
        for position in (each for each in self.dropped if sizes[each] > self.floor[each]):
            parts = (self.net_of_earlier(position)[controls] @ self._origins) ** 2 * sizes
            ties[position] = np.flatnonzero(parts > 1e-8 * sizes[position]).tolist()
        return ties

    def explaining(self, position: int) -> list[int] | None:
        """The controls that a variable is collinear with; None if something is left of it."""
        column = self.residual(position, self.basis)
        if self._is_left(position, column):
            return None
        parts = (column[: self._controls] @ self._origins) ** 2 * self._sizes
        is_gone = self.gram[position, position] <= self.floor[position]
        explains = parts > 1e-8 * self.gram[position, position]
        return [] if is_gone else np.flatnonzero(explains).tolist()

    def residual(self, position: int, basis: Array) -> Array:
        column = np.zeros(len(self.gram))
        column[position] = 1
        for _ in range(2):  # the second round restores the orthogonality that rounding loses
            column = column - (basis @ (self.gram @ column)) @ basis
        return column

    def summing_error(self, column: Array) -> float:
        """How far off the squares of a combination of the variables may be, as `gram` has them."""
        return _SUMMING * float(np.abs(column) @ self._norms) ** 2

    def noise_in(self, column: Array) -> float:
        """The squares that rounding in the variables' values can give to such a combination."""
        return float(np.abs(column) @ self._noise) ** 2

    def _is_left(self, position: int, residual: Array) -> bool:
        """Whether a variable's residual is more than the errors of all that went into it."""
        error = self.summing_error(residual) + self.noise_in(residual)
        return bool(residual @ self.gram @ residual > max(self.floor[position], error))

    def net_of_earlier(self, position: int) -> Array:
        """A control less its fit on the controls before it."""
        kept = position - sum(each < position for each in self.dropped)
        return self.residual(position, self.basis[:kept])

    def _coefficients(self, columns: Array, assigned: Sequence[int]) -> Array:
        """The multiple of each of those assigned terms that each column holds: (terms, columns)."""
        controls = columns[:, : self._controls] @ self._origins
        positions = (self._assigned[each] for each in assigned)
        regressor = columns[:, self.regressor]
        return np.array([regressor if each is None else controls[:, each] for each in positions])

    def _rotated(self, assigned: Sequence[int]) -> Array:
        """The controls' basis, rotated so that only its last rows hold the assigned ones."""
        others = [each for each in assigned if self._assigned[each] is not None]
        if not others:
            return self.basis
        turn = np.linalg.qr(self._coefficients(self.basis, others).T, mode="complete")[0]
        return np.asarray(turn.T[::-1] @ self.basis)

    def _by_cholesky(self) -> Array | None:
        """The same basis of the controls at once, where they are far from collinear."""
        size = self._controls
        gram = self.gram[:size, :size]
        if not size or not (np.diag(gram) > self.floor[:size]).all():
            return None
        scale = np.diag(gram) ** -0.5
        try:
            lower = np.linalg.cholesky(gram * np.outer(scale, scale))
        except np.linalg.LinAlgError:
            return None
        if not (np.diag(lower) ** 2 > np.maximum(1e-4, self.floor[:size] * scale**2)).all():
            return None
        self.is_sharp = True
        return np.pad(np.linalg.inv(lower) * scale, ((0, 0), (0, len(self.gram) - size)))

    def orthonormal(self, basis: Array, positions: range) -> tuple[Array, tuple[int, ...]]:
        """Gram-Schmidt in the formula's order, so that the later of two collinear columns goes."""
        if positions == range(self._controls) and (whole := self._by_cholesky()) is not None:
            return whole, ()
        dropped = []
        for position in positions:
            column = self.residual(position, basis)
            if self._is_left(position, column):
                squares = column @ self.gram @ column
                basis = np.concatenate([basis, column[None] / np.sqrt(squares)])
            else:
                dropped.append(position)
        return basis, tuple(dropped)


def centred(means: Array, weight: Array, *, within_clusters: bool) -> Array:
    """Cell means less the mean of their cluster, or of all rows."""
    axes = (-2,) if within_clusters else (-2, -1)
    total = (means * weight).sum(axis=axes, keepdims=True)
    return means - ratio(total, weight.sum(axis=axes, keepdims=True))
