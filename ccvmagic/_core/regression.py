"""Least squares and two-stage least squares, from cell means and within-cell cross-products."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .arrays import Array, ratio
from .problem import Problem
from .rows import Column, Combination
from .scatter import Cells

# A column is collinear when earlier columns leave less than this share of its variance.
COLLINEAR = 1e-10

TREATMENT, RESIDUAL = -2, -1


@dataclass(frozen=True)
class Regression:
    """A fitted regression, as the columns [controls, W̃, Û].

    The controls are orthonormal and all columns are centred (within clusters, under fixed
    effects). A row's value is its cell's mean plus `loadings` @ its deviations from the cell's.
    """

    fixed_effects: bool
    estimate: float
    weight: Array  # (arms, G)
    means: Array  # (columns, arms, G)
    loadings: Array  # (columns, variables)
    within: Array  # (columns, columns): cross-products of the deviations
    treatment_squares: float  # D = Σ ω W̃²
    outcome_squares: float  # Σ ω (Y − Ȳ)²
    dropped: tuple[int, ...]  # positions of the collinear controls

    @property
    def n_controls(self) -> int:
        return len(self.means) - 2

    @property
    def varies_in_cells(self) -> bool:
        return bool(self.loadings[TREATMENT].any())

    def column(self, which: int, problem: Problem, cells: Cells) -> Column:
        """One of the columns, row by row."""
        loadings = self.loadings[which]
        by_cell = self.means[which] - np.tensordot(loadings, cells.mean, 1)
        return Combination.of(loadings, problem.variables, (problem.cells, by_cell.ravel()))


class Space:
    """The variables [controls, instruments, regressor, outcome], centred, and their products."""

    def __init__(
        self, problem: Problem, cells: Cells, scatter: Array, floor: Array, *, fixed_effects: bool
    ) -> None:
        """A variable with no more than its `floor` of squares left is taken to be absorbed."""
        self._fixed_effects, self._weight = fixed_effects, cells.weight
        self._controls, self._instruments = len(problem.controls), len(problem.instruments)
        raw, self._deviation = cells.mean, np.eye(len(cells.mean))
        if problem.regressor is None:  # it is the arm, which does not deviate within a cell
            arm = np.broadcast_to([[0.0], [1.0]], cells.weight.shape)
            raw = np.concatenate([raw[:-1], arm[None], raw[-1:]])
            self._deviation = np.insert(self._deviation, -1, 0, axis=0)
            floor = np.insert(floor, -1, 0)
        self._within = self._deviation @ scatter @ self._deviation.T
        overall = centred(raw, cells.weight, within_clusters=False)
        means = centred(raw, cells.weight, within_clusters=True) if fixed_effects else overall
        self._means = means.reshape(len(means), -1)
        self.gram = (self._means * cells.weight.ravel()) @ self._means.T + self._within
        self._total = (overall**2 * cells.weight).sum(axis=(1, 2)) + np.diag(self._within)
        self._floor = np.maximum(COLLINEAR * np.diag(self.gram), floor + 1e-20 * self._total)
        self.is_sharp = False  # whether the controls are known to be far from collinear
        self._basis, self.dropped = self._orthonormal(
            np.empty((0, len(self.gram))), range(self._controls)
        )

    def regression(self) -> Regression | None:
        """None if the controls absorb the regressor, or leave no instrument that moves it."""
        regressor = treatment = self.residual(TREATMENT, self._basis)
        if self._instruments:
            instruments = self._excluded()
            treatment = (instruments @ self.gram @ regressor) @ instruments
        if treatment @ self.gram @ treatment <= self._floor[TREATMENT]:
            return None
        return self._fit(self._basis, treatment, regressor, self.residual(RESIDUAL, self._basis))

    def first_stages(self) -> list[Regression]:
        """The regressor on each orthonormal instrument, given the others and the controls."""
        instruments = self._excluded()
        found = []
        for number, instrument in enumerate(instruments):
            others = np.vstack([self._basis, np.delete(instruments, number, axis=0)])
            found.append(
                self._fit(others, instrument, instrument, self.residual(TREATMENT, others))
            )
        return found

    def residual(self, position: int, basis: Array) -> Array:
        column = np.zeros(len(self.gram))
        column[position] = 1
        for _ in range(2):  # the second round restores the orthogonality that rounding loses
            column = column - (basis @ (self.gram @ column)) @ basis
        return column

    def net_of_earlier(self, position: int) -> Array:
        """A control less its fit on the controls before it."""
        kept = position - sum(each < position for each in self.dropped)
        return self.residual(position, self._basis[:kept])

    def _fit(self, basis: Array, treatment: Array, regressor: Array, outcome: Array) -> Regression:
        squares = float(treatment @ self.gram @ treatment)
        estimate = float(treatment @ self.gram @ outcome) / squares
        columns = np.vstack([basis, treatment, outcome - estimate * regressor])
        return Regression(
            fixed_effects=self._fixed_effects,
            estimate=estimate,
            weight=self._weight,
            means=(columns @ self._means).reshape(-1, *self._weight.shape),
            loadings=columns @ self._deviation,
            within=columns @ self._within @ columns.T,
            treatment_squares=squares,
            outcome_squares=float(self._total[RESIDUAL]),
            dropped=self.dropped,
        )

    def _excluded(self) -> Array:
        positions = range(self._controls, self._controls + self._instruments)
        return self._orthonormal(self._basis, positions)[0][len(self._basis) :]

    def _by_cholesky(self) -> Array | None:
        """The same basis of the controls at once, where they are far from collinear."""
        size = self._controls
        gram = self.gram[:size, :size]
        if not size or not (np.diag(gram) > self._floor[:size]).all():
            return None
        scale = np.diag(gram) ** -0.5
        try:
            lower = np.linalg.cholesky(gram * np.outer(scale, scale))
        except np.linalg.LinAlgError:
            return None
        if not (np.diag(lower) ** 2 > np.maximum(1e-4, self._floor[:size] * scale**2)).all():
            return None
        self.is_sharp = True
        return np.pad(np.linalg.inv(lower) * scale, ((0, 0), (0, len(self.gram) - size)))

    def _orthonormal(self, basis: Array, positions: range) -> tuple[Array, tuple[int, ...]]:
        """Gram-Schmidt in the formula's order, so that the later of two collinear columns goes."""
        if positions == range(self._controls) and (found := self._by_cholesky()) is not None:
            return found, ()
        dropped = []
        for position in positions:
            column = self.residual(position, basis)
            squares = column @ self.gram @ column
            if squares > self._floor[position]:
                basis = np.concatenate([basis, column[None] / np.sqrt(squares)])
            else:
                dropped.append(position)
        return basis, tuple(dropped)


def centred(means: Array, weight: Array, *, within_clusters: bool) -> Array:
    """Cell means less the mean of their cluster, or of all rows."""
    axes = (-2,) if within_clusters else (-2, -1)
    total = (means * weight).sum(axis=axes, keepdims=True)
    return means - ratio(total, weight.sum(axis=axes, keepdims=True))
