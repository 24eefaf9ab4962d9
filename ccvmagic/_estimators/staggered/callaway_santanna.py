"""The estimator of Callaway and Sant'Anna (2021).

Each comparison is a cohort's mean change since its last untreated period, less what a regression in
the comparison group predicts from the controls of that base period. An effect is the mean of its
comparisons, weighted by their cohorts' sizes. So it is imputation, on the stacked changes.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._core.arrays import Array
from ..._core.least_squares.projection import Projection
from ..._core.linearization import Linearization
from ..._core.rows.interface import Block, Column, Groups, Value
from .adoption import Panel
from .comparisons import Changes
from .method import FittedPart, less_estimates, linearization
from .regressors import Regressors

# A direction of the controls with less than this share of their usual spread has none.
_NO_SPREAD = 1e-7
_MOST_WIDTH = 5000


@dataclass
class NoOverlap(Exception):
    """A cohort differs from its comparison group in a way that no one in that group shows."""

    row: int  # one of the cohort's, in the period of that comparison
    compared: int  # the size of the group


class CallawaySantAnna:
    def __init__(self, panel: Panel, regressors: Regressors, changes: Changes) -> None:
        self._panel, self._changes, rows = panel, changes, panel.untreated_rows
        # The linearization splits each unit's score among its rows by the residuals of this fit.
        self.untreated_fit = Projection(rows, [panel.units.groups, panel.periods])
        controls = Projection(rows, [panel.periods], regressors.controls, regressors.rounding)
        self.dropped_controls = controls.dropped
        weight, count = panel.weights[changes.base], int(changes.effect.max()) + 1
        self.parameters = self.untreated_fit.rank + len(controls.loadings) + count

        values = panel.values(controls.basis).reshape(-1, len(panel.period))
        self._basis = _orthonormal(
            changes, weight, values * np.sqrt(panel.weights[~panel.treated].sum())
        )
        self._compared_weight = weight * ~changes.in_cohort
        target = weight * changes.in_cohort
        target /= np.bincount(changes.effect, target)[changes.effect]
        self._levers = target - self._compared_weight * (self._basis @ (self._basis.T @ target))
        self.levers = self._by_row(self._levers, changes.now)
        self.levers -= self._by_row(self._levers, changes.base)
        self.levers /= panel.weights

    def linearized(self, outcomes: Sequence[Column]) -> Linearization:
        panel, changes = self._panel, self._changes
        values = panel.values(lambda block: [each(block) for each in outcomes])
        residuals = panel.values(self.untreated_fit.residuals(outcomes))
        estimates, own_terms = np.empty((len(outcomes), len(self.levers))), []
        for number, outcome in enumerate(values):
            change = outcome[changes.now] - outcome[changes.base]
            change -= self._basis @ (self._basis.T @ (self._compared_weight * change))
            estimates[number] = np.bincount(changes.effect, self._levers * change)
            change -= estimates[number, changes.effect] * changes.in_cohort
            (by_row,) = residuals[[number]] = less_estimates(
                residuals[[number]], estimates[[number]], panel
            )
            change -= by_row[changes.now] - by_row[changes.base]
            own_terms += list(self._by_row(self._levers * change, changes.now))

        def own(block: Block) -> Iterator[Value]:
            return map(block.read, own_terms)

        return linearization(self, panel, outcomes, estimates, residuals, own)

    def fitted_width(self, clusters: Groups) -> int | None:
        codes, changes = clusters.codes, self._changes
        if (codes[changes.now] != codes[changes.base]).any():
            return None
        return int(self._basis.shape[1]) + len(self.levers)

    def is_affordable(self, width: int) -> bool:
        return width <= _MOST_WIDTH

    def fitted_part(self, clusters: Groups) -> FittedPart:
        from scipy import sparse

        changes, count, rows = self._changes, len(self.levers), len(self._panel.period)
        cluster, ones = clusters.codes[changes.now].astype(np.intp), np.ones(len(changes.now))
        differences = _one_each(ones, changes.now, rows) - _one_each(ones, changes.base, rows)
        levers = _one_each(self._levers, changes.effect, count)
        of_effects = _one_each(changes.in_cohort * 1.0, changes.effect, count)
        compared = sparse.diags_array(self._compared_weight) @ self._basis
        of_parameters = differences.T @ sparse.hstack([compared, levers], format="csr")
        # A column for each cluster and effect.
        by_cluster = _one_each(
            self._levers, cluster * count + changes.effect, clusters.size * count
        )
        loadings = by_cluster.T @ sparse.hstack([self._basis, of_effects], format="csr")
        shared = (differences.T @ by_cluster).T @ of_parameters
        shape = clusters.size, count, -1
        loadings, shared = (x.toarray().reshape(shape).swapaxes(1, 2) for x in (loadings, shared))
        return FittedPart(loadings, shared, of_parameters.T @ of_parameters)

    def _by_row(self, values: Array, rows: Array) -> Array:
        """Totals over the changes, by effect and by one of their two rows."""
        shape = int(self._changes.effect.max()) + 1, len(self._panel.period)
        places = self._changes.effect * shape[1] + rows
        return np.bincount(places, values, shape[0] * shape[1]).reshape(shape)


def _orthonormal(changes: Changes, weight: Array, controls: Array) -> Any:
    """Each comparison's intercept and controls, orthonormal in its comparison group.

    It is a sparse matrix with a row for each change. `controls` have a variance of 1.
    """
    from scipy import sparse

    width, count = 1 + len(controls), int(changes.comparison[-1]) + 1
    compared_weight = np.bincount(changes.comparison, weight * ~changes.in_cohort)
    basis = np.zeros((len(weight), width))
    basis[:, 0] = compared_weight[changes.comparison] ** -0.5
    ends = np.searchsorted(changes.comparison, np.arange(count + 1))
    for number in range(count) if len(controls) else ():
        own = slice(ends[number], ends[number + 1])
        in_cohort, values = changes.in_cohort[own], controls[:, changes.base[own]].T
        share = weight[own][~in_cohort] / compared_weight[number]
        values = values - share @ values[~in_cohort]
        _, spread, directions = np.linalg.svd(np.sqrt(share)[:, None] * values[~in_cohort], False)
        directions, spread = directions[spread > _NO_SPREAD], spread[spread > _NO_SPREAD]
        along = values @ directions.T
        if np.abs(values - along @ directions)[in_cohort].max() > 100 * _NO_SPREAD:
            raise NoOverlap(int(changes.now[own][0]), len(share))
        basis[own, 1 : 1 + len(spread)] = along / spread * basis[own, :1]
    columns = (width * changes.comparison[:, None] + np.arange(width)).ravel()
    starts = np.arange(0, basis.size + 1, width)
    return sparse.csr_array((basis.ravel(), columns, starts), shape=(len(basis), width * count))


def _one_each(values: Array, columns: Array, width: int) -> Any:
    """A sparse matrix with one value in each row."""
    from scipy import sparse

    return sparse.csr_array((values, columns, np.arange(len(values) + 1)), (len(values), width))
