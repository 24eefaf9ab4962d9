"""The closed-form variances and their degrees of freedom, under each small-sample convention."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .cells import Array
from .model import Model

# A cluster variance this far below the robust one is zero by construction, not by luck: the
# estimate rests on a single comparison, and no second one shows how far comparisons vary.
_DEGENERATE = 1e-14


@dataclass(frozen=True)
class Counts:
    """What Stata's small-sample factors count."""

    rows: int
    clusters: int
    parameters: int
    unnested_parameters: int  # leaving out fixed effects that are nested in the clusters


@dataclass(frozen=True)
class Variances:
    """By method. A variance may be NaN or negative; a freedom of infinity means normal."""

    value: dict[str, float]
    at_one: dict[str, float]  # each CCV's other end: V(1) for OLS, robust for fixed effects
    cluster_weight: float  # the cluster variance's weight in each CCV
    freedom: dict[str, float]


def variances(model: Model, *, q: float, p: float, ssc: str, counts: Counts) -> Variances:
    robust = float(model.robust_terms.sum())
    terms = model.cluster_terms
    residual_freedom = float(model.regression.count.sum() - model.regression.n_parameters)
    if ssc == "stata":
        residual_freedom = counts.rows - counts.parameters
        robust *= _factor(counts.rows, residual_freedom)
        terms = terms * (
            _factor(counts.rows - 1, counts.rows - counts.unnested_parameters)
            * _factor(counts.clusters, counts.clusters - 1)
        )
    elif ssc == "cr2":
        robust *= _factor(model.regression.count.sum(), residual_freedom)
        terms = terms if model.cr2 is None else model.cr2.terms
    if model.cluster_terms.sum() <= _DEGENERATE * model.robust_terms.sum():
        terms = np.full_like(terms, np.nan)
    cluster = float(terms.sum())

    if model.split is None or model.splitfree is None:
        weight = 1 - q * model.robust_weight
        at_one = {"ccv": robust}
        by_cluster = np.full(len(terms), weight)
    else:
        weight = 1 - q
        at_one = {
            "ccv": model.split.variance(p),
            "ccv_splitfree": model.splitfree.variance(p, terms),
        }
        by_cluster = weight + q * model.splitfree.whole
    if model.is_exact:
        robust, cluster, at_one = np.nan, np.nan, dict.fromkeys(at_one, np.nan)
    value = {"robust": robust, "cluster": cluster}
    value |= {method: _mix(end, cluster, weight) for method, end in at_one.items()}

    freedom = dict.fromkeys([*value, "tscb"], np.inf)
    if ssc == "stata":
        freedom = dict.fromkeys(freedom, counts.clusters - 1.0) | {"robust": residual_freedom}
    elif ssc == "cr2":
        total = value.get("ccv_splitfree", value["ccv"])
        combined = _satterthwaite(model, terms, by_cluster, total, robust, residual_freedom)
        freedom = dict.fromkeys(freedom, combined) | {
            "robust": residual_freedom,
            "cluster": _cluster_freedom(model),
        }
    return Variances(value, at_one, weight, {key: max(df, 1.0) for key, df in freedom.items()})


def _factor(numerator: float, denominator: float) -> float:
    return float(numerator / denominator) if denominator > 0 else np.nan


def _mix(end: float, cluster: float, weight: float) -> float:
    """The convex combination. A part with no weight plays no role, even if it is undefined."""
    if weight in (0, 1):
        return cluster if weight else end
    return (1 - weight) * end + weight * cluster


def _cluster_freedom(model: Model) -> float:
    return model.cr2.freedom if model.cr2 else 1 / float((model.information**2).sum()) - 1


def _satterthwaite(
    model: Model, terms: Array, weights: Array, total: float, robust: float, residual_freedom: float
) -> float:
    """Degrees of freedom for a CCV that holds each cluster's term with the given weight. Ours.

    A term is taken to be its expectation times χ²(1). That expectation is the cluster's unit-level
    noise plus a share of the rest that grows with the square of its size, as it does when effects
    differ among clusters. So a few large clusters leave few degrees of freedom, but only as far as
    the cluster variance has weight and exceeds the robust one.
    """
    cluster_part = float((weights * terms).sum())
    if not (cluster_part > 0 and total > 0 and residual_freedom > 0):
        return residual_freedom
    squared_size = model.information**2
    excess = max(float(terms.sum()) - robust, 0)
    expected = weights * (model.robust_terms + excess * squared_size / squared_size.sum())
    # One is lost to the estimate, about which the clusters' scores are centred.
    effective = 1 / float(((expected / expected.sum()) ** 2).sum()) - 1
    cluster_freedom = max(min(effective, _cluster_freedom(model)), 1.0)
    share = cluster_part / total
    return 1 / (share**2 / cluster_freedom + (1 - share) ** 2 / residual_freedom)
