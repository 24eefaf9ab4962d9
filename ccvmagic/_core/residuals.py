"""Sums of powers of the two residuals, by cell.

W̃ is the treatment's residual on the controls (and fixed effects) and Û is the regression's
residual. Each is a cell mean plus a deviation, dw or du, so any sum Σ W̃ᵃ Ûᵇ follows from the sums
Σ dwᵃ duᵇ. Without controls dw is zero, and only the count, Σ du and Σ du² remain.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from math import comb

import numpy as np

from .cells import Array, Power, ratio

# In each list a power comes after those it is the product of.
PLAIN_POWERS: tuple[Power, ...] = ((0, 0), (0, 1), (0, 2))
SANDWICH_POWERS = tuple((a, b) for a in range(3) for b in range(3))
LINE_POWERS = (*SANDWICH_POWERS, (3, 0), (3, 1), (4, 0))


@dataclass(frozen=True)
class Residuals:
    treatment: Array  # the cell means of W̃
    outcome: Array  # the cell means of Û
    deviations: Mapping[Power, Array]  # Σ dwᵃ duᵇ; a power that is absent is zero

    def cell_sum(self, a: int, b: int) -> Array:
        """Σ W̃ᵃ Ûᵇ in each cell."""
        return np.asarray(
            sum(
                comb(a, i) * comb(b, j) * self.treatment ** (a - i) * self.outcome ** (b - j) * sums
                for (i, j), sums in self.deviations.items()
                if i <= a and j <= b
            )
        )

    def cluster_sum(self, a: int, b: int) -> Array:
        return self.cell_sum(a, b).sum(axis=-2)

    def line(self, *, pooled: bool = False) -> tuple[Array, Array]:
        """Intercept and slope of Û on W̃, in each cluster or in all together.

        Without controls a cluster's slope is its effect less the pooled one. A cluster with one
        arm has slope 0.
        """
        axes = (-2, -1) if pooled else (-2,)
        n, w, u, ww, wu = (
            self.cell_sum(*power).sum(axis=axes, keepdims=True)
            for power in ((0, 0), (1, 0), (0, 1), (2, 0), (1, 1))
        )
        spread = ww - ratio(w * w, n)
        arms = (
            self.deviations[0, 0].sum(axis=-1, keepdims=True) if pooled else self.deviations[0, 0]
        )
        defined = (arms > 0).all(axis=-2, keepdims=True) & (spread > 1e-12 * ww)
        slope = ratio(wu - ratio(w * u, n), spread, defined)
        return ratio(u - slope * w, n), slope

    def net_of(self, intercept: Array, slope: Array) -> Residuals:
        """The same sums with Û − intercept − slope W̃ in the place of Û."""
        deviations = {
            (a, b): np.asarray(
                sum(
                    comb(b, k) * (-slope) ** k * self.deviations[a + k, b - k]
                    for k in range(b + 1)
                    if (a + k, b - k) in self.deviations
                )
            )
            for a, b in self.deviations
        }
        outcome = self.outcome - intercept - slope * self.treatment
        return Residuals(self.treatment, outcome, deviations)
