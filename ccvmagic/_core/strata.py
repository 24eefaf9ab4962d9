"""Clusters that were sampled within strata, and the Taylor variance of a survey.

    V = Σ strata n / (n − 1) × Σ clusters (S − mean in the stratum)²

n counts every sampled cluster. One that has no rows left has a score S of zero. A stratum with one
cluster is centred on the mean of all, which is zero.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .arrays import Array, ratio, totals_by


@dataclass(frozen=True, eq=False)
class Strata:
    of_cluster: Array
    sampled: Array  # each stratum's number of clusters, with those that have no rows left
    q: Array | None = None  # each stratum's share of its population's clusters, if one was given

    @cached_property
    def overall_q(self) -> float | None:
        """The share in all strata together. Where they differ, this very number stands for them.

        It is then moved by a last digit, so that no q that a user types for all strata equals it.
        """
        if self.q is None:
            return None
        if not np.ptp(self.q):
            return float(self.q[0])
        population = (self.sampled / self.q).sum() if self.q.all() else np.inf
        return float(np.nextafter(self.sampled.sum() / population, 1))

    def differ_at(self, q: float) -> bool:
        """Whether that q stands for a share in each stratum."""
        return self.q is not None and bool(np.ptp(self.q)) and q == self.overall_q

    def shares_at(self, q: float) -> Array:
        return self.q if self.q is not None and self.differ_at(q) else np.full(len(self.sampled), q)

    @cached_property
    def present(self) -> Array:
        """Each stratum's number of clusters that have rows."""
        return np.bincount(self.of_cluster, minlength=len(self.sampled))

    @property
    def design_dof(self) -> float:
        """The clusters less the strata, among those that have rows."""
        clusters = len(self.of_cluster)
        return float(clusters - np.count_nonzero(self.present) or clusters - 1)

    def taylor(self, scores: Array, unsampled: Array | float = 1.0) -> Array:
        """The covariance matrix. Each stratum's part is multiplied by its share `unsampled`."""
        factor, n = self._factors * unsampled, self.sampled
        means = totals_by(scores, self.of_cluster, len(n)) * ratio(1, n, n > 1)[:, None]
        centred = scores - means[self.of_cluster]
        of_empty = means.T * (factor * (n - self.present)) @ means
        return np.asarray(centred.T * factor[self.of_cluster] @ centred + of_empty)

    def dof(self, expected: Array) -> float:
        """Satterthwaite's degrees of freedom, if the clusters' squares have those expectations."""
        noise = (expected**2 * self._factors[self.of_cluster]).sum()
        return min(float(ratio(expected.sum() ** 2, noise)), self.design_dof)

    @property
    def _factors(self) -> Array:
        return np.asarray(self.sampled / np.maximum(self.sampled - 1, 1))
