"""Least squares from cell means and within-cell cross-products."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .cells import Array, Cells, ratio

# A column is collinear when earlier columns leave less than this share of its variance.
_COLLINEAR = 1e-10
# The same for what fixed effects leave, which is computed by subtraction of means, not of squares.
_ABSORBED = 1e-24

TREATMENT, RESIDUAL = -2, -1


@dataclass(frozen=True)
class Regression:
    """A fitted regression, as the columns [controls, W̃, Û].

    The controls are orthonormal and all columns are centred (within clusters, under fixed
    effects). A row's value is its cell's mean plus `loadings` @ its deviations.
    """

    fixed_effects: bool
    estimate: float
    count: Array  # (2, G)
    means: Array  # (columns, 2, G)
    loadings: Array  # (columns, variables)
    within: Array  # (columns, columns): cross-products of the deviations
    treatment_squares: float  # D = Σ W̃²
    outcome_squares: float  # Σ (Y − Ȳ)²
    dropped: tuple[int, ...]  # positions of the collinear controls

    @property
    def n_controls(self) -> int:
        return len(self.means) - 2

    @property
    def n_parameters(self) -> int:
        return 1 + self.n_controls + (self.count.shape[1] if self.fixed_effects else 1)


def regress(cells: Cells, scatter: Array, *, fixed_effects: bool) -> Regression | None:
    """Fit the outcome on the treatment and controls; None if they absorb the treatment."""
    count = cells.count
    n_controls = len(cells.mean) - 1
    arm = np.broadcast_to([[0.0], [1.0]], count.shape)
    raw = np.concatenate([cells.mean[1:], arm[None], cells.mean[:1]])
    # How [controls, treatment, outcome] deviate in a cell. The treatment does not.
    deviation = np.zeros((n_controls + 2, n_controls + 1))
    deviation[:n_controls, 1:] = np.eye(n_controls)
    deviation[RESIDUAL, 0] = 1
    within = deviation @ scatter @ deviation.T

    overall = centred(raw, count, within_clusters=False)
    means = centred(raw, count, within_clusters=True) if fixed_effects else overall
    flat = means.reshape(len(means), -1)
    gram = (flat * count.ravel()) @ flat.T + within
    total = (overall**2 * count).sum(axis=(1, 2)) + np.diag(within)
    floor = np.maximum(_COLLINEAR * np.diag(gram), _ABSORBED * total)

    basis, dropped = _orthonormal_controls(gram, floor)
    treatment = _project_out(TREATMENT, basis, gram)
    squares = float(treatment @ gram @ treatment)
    if squares <= floor[TREATMENT]:
        return None
    outcome = _project_out(RESIDUAL, basis, gram)
    estimate = float(treatment @ gram @ outcome) / squares
    columns = np.vstack([basis, treatment, outcome - estimate * treatment])
    return Regression(
        fixed_effects=fixed_effects,
        estimate=estimate,
        count=count,
        means=(columns @ flat).reshape(-1, *count.shape),
        loadings=columns @ deviation,
        within=columns @ within @ columns.T,
        treatment_squares=squares,
        outcome_squares=float(total[RESIDUAL]),
        dropped=dropped,
    )


def centred(means: Array, count: Array, *, within_clusters: bool) -> Array:
    """Cell means less the mean of their cluster, or of all rows."""
    axes = (-2,) if within_clusters else (-2, -1)
    total = (means * count).sum(axis=axes, keepdims=True)
    return means - total / np.maximum(count.sum(axis=axes, keepdims=True), 1)


def within_cluster_effects(cells: Cells) -> Array:
    """Each cluster's difference in mean outcomes, NaN where it has one arm."""
    difference = cells.mean[0, 1] - cells.mean[0, 0]
    return np.where((cells.count > 0).all(axis=0), difference, np.nan)


def treated_shares(count: Array) -> Array:
    return ratio(count[1], count.sum(axis=0))


def _orthonormal_controls(gram: Array, floor: Array) -> tuple[Array, tuple[int, ...]]:
    """Gram-Schmidt in the formula's order, so that the later of two collinear controls goes."""
    basis = np.empty((0, len(gram)))
    dropped = []
    for position in range(len(gram) - 2):
        column = _project_out(position, basis, gram)
        squares = column @ gram @ column
        if squares > floor[position]:
            basis = np.vstack([basis, column / np.sqrt(squares)])
        else:
            dropped.append(position)
    return basis, tuple(dropped)


def _project_out(position: int, basis: Array, gram: Array) -> Array:
    column = np.zeros(len(gram))
    column[position] = 1
    for _ in range(2):  # the second round restores the orthogonality that rounding loses
        column = column - (basis @ (gram @ column)) @ basis
    return column
