"""The paper's causal cluster variance for fixed effects (section 5)."""

from ..arrays import Array
from .blend import Blend


def ccv_fixed_effects(cluster: Array, robust: Array, within_variance: Array, q: float) -> Blend:
    """V_CCV = λ V_cluster + (1 − λ) V_robust,    λ = 1 − q (mean of a[m])² / (mean of a[m]²).

    a[m] is the treatment's variance within cluster m, which for a binary one is W̄[m] (1 − W̄[m]).
    """
    evenness = min(float(within_variance.mean() ** 2 / (within_variance**2).mean()), 1.0)
    return Blend(cluster, robust, cluster_weight=1 - q * evenness)
