"""The paper's robust and cluster variances (section 3.2; with fixed effects, section 5).

W̃ is W less its mean: that of the sample, or with fixed effects that of its cluster. D is Σ W̃².
"""

from ..arrays import Array
from .sums import Sums


def robust_terms(clusters: Sums, total: float) -> Array:
    """Each cluster's part of V_robust = Σ_i (W̃[i] Û[i])² / D². `total` is D."""
    return clusters.squares(wu=1) / total**2


def cluster_terms(clusters: Sums, total: float) -> Array:
    """What is squared for each cluster in V_cluster = Σ_m (Σ_{i in m} W̃[i] Û[i] / D)²."""
    return clusters["wu"] / total
