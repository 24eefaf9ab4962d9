"""True large-sample variances, and the limits of the robust and cluster estimators.

These are the paper's v (section 3) and ṽ (section 5): variances of √N times the estimate. Each
function gives its terms, as (true, robust limit, cluster limit).
"""

import numpy as np

from .._core.arrays import Array
from .scheme import Scheme

Terms = dict[str, tuple[float, float, float]]


def ols_terms(y0: Array, y1: Array, sizes: Array, scheme: Scheme) -> Terms:
    p, q = scheme.p, scheme.q
    chance, weight = scheme.distribution()
    mean = weight @ chance
    spread = weight @ (chance - mean) ** 2
    u0, u1 = y0 - y0.mean(), y1 - y1.mean()
    effect, level = u1 - u0, u1 / mean + u0 / (1 - mean)

    noise = np.mean(u1**2 / mean + u0**2 / (1 - mean))
    unit_effects = -p * np.mean(effect**2)
    unit_assignment = -p * spread * np.mean(level**2)
    cluster_effects = p * (cluster_sums(effect, sizes) ** 2).sum() / len(y0)
    assignment = p * spread * (cluster_sums(level, sizes) ** 2).sum() / len(y0)
    return {
        "unit noise": (noise, noise, noise),
        "unit effects": (unit_effects, 0, unit_effects),
        "unit assignment": (unit_assignment, 0, unit_assignment),
        "cluster sampling": ((1 - q) * cluster_effects, 0, cluster_effects),
        "cluster assignment": (assignment, 0, assignment),
    }


def fixed_effects_terms(y0: Array, y1: Array, sizes: Array, scheme: Scheme) -> Terms:
    p, q = scheme.p, scheme.q
    chance, weight = scheme.distribution()
    mixing = chance * (1 - chance)
    first, second = weight @ mixing, weight @ mixing**2
    means0, means1 = cluster_sums(y0, sizes) / sizes, cluster_sums(y1, sizes) / sizes
    e0, e1 = y0 - means0.repeat(sizes), y1 - means1.repeat(sizes)
    gaps = (means1 - means0 - np.mean(y1 - y0)) ** 2
    by_unit, by_pair = sizes @ gaps / len(y0), sizes.astype(float) ** 2 @ gaps / len(y0)

    noise = weight @ (mixing * (1 - chance)) * np.mean(e1**2)
    noise += weight @ (mixing * chance) * np.mean(e0**2)
    unit_effects = -p * second * np.mean((e1 - e0) ** 2)
    own = first - (5 + p) * second
    terms = {
        "unit noise": (noise, noise, noise),
        "unit effects": (unit_effects, 0, unit_effects),
        "cluster effects, by unit": (
            (own + 2 * q * first**2) * by_unit,
            (first - 3 * second) * by_unit,
            own * by_unit,
        ),
        "cluster effects, by cluster": (
            p * (second - q * first**2) * by_pair,
            0,
            p * second * by_pair,
        ),
    }
    # Fully clustered assignment leaves nothing to compare within a cluster.
    scale = first**-2 if first > 0 else np.nan
    return {name: (a * scale, b * scale, c * scale) for name, (a, b, c) in terms.items()}


def cluster_sums(values: Array, sizes: Array) -> Array:
    return np.add.reduceat(values, sizes.cumsum() - sizes)
