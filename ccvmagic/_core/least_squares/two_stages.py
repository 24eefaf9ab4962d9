"""Two-stage least squares, its first stages and its reduced form, from the same cross-products."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ..arrays import Array, ratio
from ..problem import Problem
from .regression import LeastSquares, Regression


class TwoStages:
    def __init__(self, problem: Problem, least_squares: LeastSquares) -> None:
        self._whole, self._gram, controls = least_squares, least_squares.gram, len(problem.controls)
        positions = [least_squares.regressor if x is None else x for x in problem.instrumented]
        self._kept = [each not in least_squares.dropped for each in positions]
        self._positions = [x for x, kept in zip(positions, self._kept, strict=True) if kept]
        among_controls = sum(each < controls for each in self._positions)
        exogenous = least_squares.basis[: len(least_squares.basis) - among_controls]
        if None not in problem.instrumented:
            exogenous, _ = least_squares.orthonormal(exogenous, _only(least_squares.regressor))
        every, dropped = least_squares.orthonormal(
            exogenous, range(controls, least_squares.regressor)
        )
        self._exogenous, self._instruments = exogenous, every[len(exogenous) :]  # both orthonormal
        self._dropped = tuple(each - controls for each in dropped)

    @property
    def n_instruments(self) -> int:
        return len(self._instruments)

    @property
    def terms(self) -> list[int]:
        """Which of the problem's instrumented columns are in the regression."""
        return [number for number, is_kept in enumerate(self._kept) if is_kept]

    @cached_property
    def regression(self) -> Regression | None:
        """None if a wanted term is collinear, or the instruments do not move each term apart."""
        whole, every = self._whole, np.vstack([self._exogenous, self._instruments])
        if whole.explaining(whole.regressor) is not None:
            return None
        fits = np.eye(len(self._gram))
        fits[self._positions] = self._gram[self._positions] @ every.T @ every
        second = whole.on_fits(fits)
        if second.dropped != whole.dropped or (regression := second.regression()) is None:
            return None
        return replace(regression, dropped_instruments=self._dropped)

    def first_stage(self, number: int) -> Regression:
        """That of one term, given the others, as Sanderson and Windmeijer (2016) have it.

        The orthonormal instruments are rotated so that W̃ is the direction of the term's own fit.
        The directions that no term's fit has, whose coefficients are zero, are the last controls.
        """
        variable = self._given_the_others(number)
        fits = np.delete(self._written, number, axis=0) @ self._gram @ self._instruments.T
        own = self._instruments @ self._gram @ variable
        turned = np.linalg.qr(np.vstack([fits, own]).T, mode="complete")[0].T @ self._instruments
        others = np.delete(turned, len(fits), axis=0)
        length = float(np.linalg.norm(own))
        regressors = np.vstack([self._exogenous, others, own @ self._instruments / length])
        rounding = self._whole.floor[[self._positions[number]]]
        stage = self._whole.of_columns(regressors, self._unexplained(variable[None]), 1.0, rounding)
        return replace(stage, estimates=np.array([[length]]))

    def endogeneity(self, number: int) -> Array:
        """The slope of each outcome's residual in that first stage's."""
        (stage,) = self._unexplained(self._given_the_others(number)[None])
        return ratio(self._residuals @ self._gram @ stage, np.asarray(stage @ self._gram @ stage))

    def reduced_form(self) -> Regression:
        """The regressions on all the instruments that give that of y − b d at any b.

        They are those of each outcome's residual U, of each U + scale × d, and last that of d.
        """
        (term,), residuals = self._written, self._residuals
        outcomes = np.vstack([residuals, residuals + self.scales[:, None] * term, term])
        regressors, count = np.vstack([self._exogenous, self._instruments]), self.n_instruments
        rounding = self._whole.floor[[*self._whole.outcomes * 2, *self._positions]]
        return replace(
            self._whole.of_columns(regressors, self._unexplained(outcomes), 1.0, rounding),
            estimates=outcomes @ self._gram @ self._instruments.T,
            influence=np.eye(count),
            assigned=tuple(range(count)),
            reported=tuple(range(count)),
        )

    @cached_property
    def scales(self) -> Array:
        """For each outcome, a multiple of the one instrumented term that is as large as U."""
        (term,), residuals = self._net(self._written, self._exogenous), self._residuals
        squares = np.einsum("ij,ij->i", residuals @ self._gram, residuals)
        return np.where(squares > 0, np.sqrt(np.abs(squares) / (term @ self._gram @ term)), 1.0)

    @cached_property
    def _written(self) -> Array:
        return np.array([self._whole.as_written(each) for each in self._positions])

    @cached_property
    def _residuals(self) -> Array:
        """Each outcome's structural one."""
        on_instruments = self._gram @ self._instruments.T
        outcomes = np.array([self._whole.as_written(each) for each in self._whole.outcomes])
        slopes = _coefficients(self._written @ on_instruments, outcomes @ on_instruments)
        return self._net(outcomes - slopes @ self._written, self._exogenous)

    def _given_the_others(self, number: int) -> Array:
        own, others = self._written[number], np.delete(self._written, number, axis=0)
        on_instruments = self._gram @ self._instruments.T
        return np.asarray(
            own - _coefficients(others @ on_instruments, own @ on_instruments) @ others
        )

    def _unexplained(self, columns: Array) -> Array:
        return self._net(columns, np.vstack([self._exogenous, self._instruments]))

    def _net(self, columns: Array, basis: Array) -> Array:
        for _ in range(2):  # the second round restores the orthogonality that rounding loses
            columns = columns - columns @ self._gram @ basis.T @ basis
        return columns


def _coefficients(regressors: Array, outcomes: Array) -> Array:
    """Of least squares, where each row is a variable. The regressors may differ greatly in size."""
    sizes = np.linalg.norm(regressors, axis=1)
    return np.asarray(outcomes @ np.linalg.pinv(regressors / sizes[:, None]) / sizes)


def _only(position: int) -> range:
    return range(position, position + 1)
