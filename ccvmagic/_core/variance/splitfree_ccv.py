"""The split-free causal cluster variance, for every linear regression. Ours: see docs/methods.md.

It has the target of the paper's CCV, but subtracts the noise of the clusters' estimated effects
where the paper splits the sample. With β = (a, d) a cluster's line and V its sandwich variance:

    g = (Σ ω W̃, Σ ω W̃²)        c = g − (0, Ω[m] D / Ω)        κ = (D / Ω)² Σ_j Ω[j]²

    within = Σ g'Vg        between = Σ (c'β)² − c'Vc        sampling = Σ κ (d² − V[d, d])
"""

from __future__ import annotations

from dataclasses import dataclass

from ..arrays import Array
from .lines import Lines, Noise
from .sums import Sums


@dataclass(frozen=True)
class SplitFreeCCV:
    """Each part is divided by D²."""

    within: float  # unit-level noise
    between: float  # what the clusters' different treated shares add, before flooring at zero
    sampling: float  # the term that 1 − p multiplies, before flooring at zero
    whole: Array  # which clusters enter with their term of the cluster variance

    @classmethod
    def of(
        cls, within: Array, between: Array, sampling: Array, bears: Array, total: float
    ) -> SplitFreeCCV:
        """From each cluster's parts, and which clusters bear a line."""
        parts = (float(part[bears].sum()) / total**2 for part in (within, between, sampling))
        return cls(next(parts), next(parts), next(parts), whole=~bears)

    def variance(self, p: float, cluster_terms: Array) -> float:
        """V(1), given each cluster's term of the cluster variance."""
        whole = float(cluster_terms[self.whole].sum())
        return self.within + max(self.between, 0) + (1 - p) * max(self.sampling, 0) + whole


def splitfree_ccv(clusters: Sums, lines: Lines, noise: Noise, total: float) -> SplitFreeCCV:
    """`total` is D = Σ ω W̃², which with no controls is N W̄ (1 − W̄)."""
    mean_square = total / clusters["weight"].sum()
    g = clusters["w"], clusters["ww"]
    c = clusters["w"], clusters["ww"] - clusters["weight"] * mean_square
    kappa = mean_square**2 * clusters.squares(weight=1)

    within = noise.of(lines, *g)
    between = (c[0] * lines.intercept + c[1] * lines.slope) ** 2 - noise.of(lines, *c)
    sampling = kappa * (lines.slope**2 - noise.of(lines, 0, 1))
    return SplitFreeCCV.of(within, between, sampling, lines.bears & noise.known, total)
