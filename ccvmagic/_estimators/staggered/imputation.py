"""The imputation estimator (Borusyak, Jaravel and Spiess, 2024; Gardner, 2022).

    estimate = Σ t × (Y − fit)

The fit is that of the fixed effects and controls X on the untreated rows, and t is the target's
weight on each treated row. The weighted lever is t there, and −ωX(X₀'ωX₀)⁻X't on the untreated.
The leads are the coefficients of their dummies, in the regression on the untreated rows alone.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from ..._core.arrays import transposed
from ..._core.least_squares.projection import Projection
from ..._core.linearization import Linearization
from ..._core.rows.interface import Block, Column, Dummy, Groups, Stored, Value, weighted
from .adoption import Panel
from .method import FittedPart, less_estimates, linearization
from .regressors import Regressors

# A lead has no coefficient when the rest of the regression leaves less than this share of it.
_COLLINEAR = 1e-9
_MOST_WIDTH, _MOST_PRODUCTS = 500, 2e10


class NoReference(Exception):
    """The leads leave no untreated period to compare them with."""


class Imputation:
    def __init__(self, panel: Panel, regressors: Regressors, untreated_fit: Projection) -> None:
        """The panel's effects are its leads, and then its lags."""
        self._panel, self._regressors, self.untreated_fit = panel, regressors, untreated_fit
        count = panel.effect.max() + 1
        self._leads = int(panel.effect[panel.treated & (panel.effect >= 0)].min())
        effects = Groups(panel.effect + 1, count + 1)
        self._dummies = [Dummy(effects, each + 1) for each in range(count)]
        totals = np.bincount(effects.codes, panel.weights)[1:, None]
        self.levers = np.empty((count, len(panel.effect)))
        self.parameters, self.dropped_controls = untreated_fit.rank + count, untreated_fit.dropped

        leads, lags = slice(self._leads), slice(self._leads, None)
        balancing = untreated_fit.balancing(self._dummies[lags], panel.rows)
        self.levers[lags] = panel.values(balancing) * (-1.0 * ~panel.treated)
        targets = np.flatnonzero(panel.effect >= self._leads)
        self.levers[panel.effect[targets], targets] = 1
        self.levers[lags] /= totals[lags]

        self._net_leads = np.empty((0, len(panel.effect)))
        if self._leads:
            self._net_leads = panel.values(untreated_fit.residuals(self._dummies[leads]))
            self._net_leads *= ~panel.treated
            gram = self._net_leads * panel.weights @ self._net_leads.T
            if np.linalg.eigvalsh(gram / np.sqrt(totals[leads] * totals[leads].T))[0] < _COLLINEAR:
                raise NoReference
            self.levers[leads] = np.linalg.inv(gram) @ self._net_leads

    def linearized(self, outcomes: Sequence[Column]) -> Linearization:
        panel, leads = self._panel, self._leads
        residuals = panel.values(self.untreated_fit.residuals(outcomes))
        estimates = residuals * panel.weights @ self.levers.T
        of_leads = [Stored(each) for each in -estimates[:, :leads] @ self._net_leads]

        def own(block: Block) -> Iterator[Value]:
            """The leads' regression has its own residuals: the same, less the fitted leads."""
            levers = [weighted(block, block.read(each)) for each in lead_levers]
            for fitted in of_leads:
                yield from (lever * fitted(block) for lever in levers)
                yield from [0.0] * (len(self.levers) - leads)

        lead_levers, residuals = (
            list(self.levers[:leads]),
            less_estimates(residuals, estimates, panel),
        )
        return linearization(self, panel, outcomes, estimates, residuals, own if leads else None)

    def fitted_width(self, clusters: Groups) -> int:
        crossing = sum(each.size for each in self._split(clusters)[1])
        return crossing + len(self._regressors.controls) + len(self.levers)

    def is_affordable(self, width: int) -> bool:
        return width <= _MOST_WIDTH and len(self._panel.period) * width**2 <= _MOST_PRODUCTS

    def fitted_part(self, clusters: Groups) -> FittedPart:
        """Effects that lie within a cluster take nothing out of its score, which sums over them."""
        panel, regressors, (nested, crossing) = self._panel, self._regressors, self._split(clusters)
        dummies = [Dummy(each, level) for each in crossing for level in range(each.size)]
        columns: list[Column] = [*dummies, *regressors.controls]
        rounding = [*np.zeros(len(dummies)), *regressors.rounding]
        fit = Projection(panel.untreated_rows, nested, columns, rounding)
        levers, net_leads = list(self.levers), list(self._net_leads)
        untreated = panel.untreated_rows.weights

        def weighted_levers(block: Block) -> list[Value]:
            return [weighted(block, block.read(each)) for each in levers]

        def regressors_of(block: Block) -> list[Value]:
            lags = (each(block) for each in self._dummies[self._leads :])
            return [*fit.basis(block), *map(block.read, net_leads), *lags]

        def levers_of_parameters(block: Block) -> list[Value]:
            weight = block.read(untreated)
            return [*(weight * each for each in fit.basis(block)), *weighted_levers(block)]

        def sides(block: Block) -> tuple[list[Value], list[Value]]:
            return weighted_levers(block), [*regressors_of(block), *levers_of_parameters(block)]

        loadings, shared = np.split(transposed(panel.rows.cross(clusters, sides)), 2, axis=1)
        # The fitted leads are no part of the lags' residuals.
        first_lead = len(fit.loadings)
        loadings[:, first_lead : first_lead + self._leads, self._leads :] = 0
        ((gram,),) = panel.rows.products(None, levers_of_parameters, (0,))
        return FittedPart(loadings, shared, gram)

    def _split(self, clusters: Groups) -> tuple[list[Groups], list[Groups]]:
        """The factors that are nested in the clusters, and the others."""
        nested, crossing = [], []
        for each in self._regressors.factors:
            if (
                each.size >= clusters.size
                and self._panel.rows.nesting(each, clusters)[1] is not None
            ):
                nested.append(each)
            else:
                crossing.append(each)
        return nested, crossing
