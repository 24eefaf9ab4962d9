"""Least squares and two-stage least squares, from cell means and within-cell cross-products."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array, ratio
from ..rows.interface import Column, Combination, Groups
from .problem import Problem
from .scatter import Cells, group_totals

# A column is collinear when earlier columns leave less than this share of its variance.
COLLINEAR = 1e-10
# A fit is exact when it leaves less than this share of the outcome's variance.
EXACT = 1e-22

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
    rounding: float  # the most that rounding can leave of the outcome's squares
    dropped: tuple[int, ...]  # positions of the collinear controls
    dropped_instruments: tuple[int, ...]

    @property
    def n_controls(self) -> int:
        return len(self.means) - 2

    @property
    def varies_in_cells(self) -> bool:
        return bool(self.loadings[TREATMENT].any())

    def column(self, which: int, problem: Problem, cells: Cells) -> Column:
        """One of the columns, row by row."""
        by_cell = problem.cells, self.offsets(cells, which).ravel()
        return Combination.of(self.loadings[which], problem.variables, by_cell)

    def offsets(self, cells: Cells, which: int | slice = slice(None)) -> Array:
        """By cell, what a column has besides its loadings on the variables."""
        return np.asarray(self.means[which] - np.tensordot(self.loadings[which], cells.mean, 1))

    def totals(
        self, problem: Problem, cells: Cells, groups: Groups, home: Array, power: int = 1
    ) -> tuple[Array, Array]:
        """Σ ωᶜ, and Σ ωᶜ × each column, in groups that lie in the clusters `home`."""
        arms = np.repeat(np.arange(problem.arms, dtype=float), problem.clusters.size)
        is_treated = [Combination((), [(problem.cells, arms)])] * (problem.arms - 1)
        variables: list[Column] = [*problem.variables, *is_treated]
        _, weight, totals = group_totals(problem.rows, variables, groups, power)
        offsets = self.offsets(cells)[:, :, home]
        found = self.loadings @ totals[: len(cells.mean)] + offsets[:, 0] * weight
        if is_treated:
            found += (offsets[:, 1] - offsets[:, 0]) * totals[-1]
        return weight, found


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
        self._floor[RESIDUAL] = floor[RESIDUAL] + EXACT * self._total[RESIDUAL]
        self.is_sharp = False  # whether the controls are known to be far from collinear
        self._basis, self.dropped = self._orthonormal(
            np.empty((0, len(self.gram))), range(self._controls)
        )

    def regression(self) -> Regression | None:
        """None if the controls absorb the regressor, or leave no instrument that moves it."""
        regressor = treatment = self.residual(TREATMENT, self._basis)
        if self._instruments:
            instruments = self._excluded[0]
            treatment = (instruments @ self.gram @ regressor) @ instruments
        if treatment @ self.gram @ treatment <= self._floor[TREATMENT]:
            return None
        return self._fit(self._basis, treatment, regressor, RESIDUAL)

    def first_stage(self) -> Regression:
        """The regressor on orthonormal instruments, turned so that W̃ is the direction of its fit.

        The other directions, whose coefficients are zero, are the last of the controls.
        """
        instruments = self._excluded[0]
        fit = instruments @ self.gram[:, TREATMENT]
        index, *others = np.linalg.qr(fit[:, None], mode="complete")[0].T @ instruments
        return self._fit(np.vstack([self._basis, *others]), index, index, TREATMENT)

    @property
    def n_instruments(self) -> int:
        return len(self._excluded[0])

    def explaining(self, position: int) -> list[int] | None:
        """The controls that a variable is collinear with; None if something is left of it."""
        column = self.residual(position, self._basis)
        if column @ self.gram @ column > self._floor[position]:
            return None
        parts = (column**2 * np.diag(self.gram))[: self._controls]
        is_gone = self.gram[position, position] <= self._floor[position]
        return (
            [] if is_gone else np.flatnonzero(parts > 1e-8 * self.gram[position, position]).tolist()
        )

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

    def _fit(self, basis: Array, treatment: Array, regressor: Array, left: int) -> Regression:
        """`left` is the position of the variable on the left side."""
        outcome = self.residual(left, basis)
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
            rounding=float(self._floor[left]),
            dropped=self.dropped,
            dropped_instruments=self._excluded[1],
        )

    @cached_property
    def _excluded(self) -> tuple[Array, tuple[int, ...]]:
        """The orthonormal instruments, and which of them were dropped."""
        positions = range(self._controls, self._controls + self._instruments)
        basis, dropped = self._orthonormal(self._basis, positions)
        return basis[len(self._basis) :], tuple(each - self._controls for each in dropped)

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
