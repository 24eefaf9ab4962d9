"""The closed-form variances and their degrees of freedom, under each small-sample convention."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np

from ..arrays import Array
from ..fit.counts import Counts
from .model import Model

Level = Literal["rows", "units", "clusters"]

# A cluster variance this far below the robust one is zero by construction, not by luck: the
# estimate rests on a single comparison, and no second one shows how far comparisons vary.
_DEGENERATE = 1e-14


@dataclass(frozen=True)
class Setting:
    """What the variances need to know besides the model's sums."""

    level: Level  # what was assigned
    plain: bool  # one binary treatment, assigned to unweighted rows
    counts: Counts
    stata: Counts  # as other programs count, which do not look for redundant fixed effects


@dataclass(frozen=True)
class Variances:
    """By method. A variance may be NaN or negative; a freedom of infinity means normal."""

    value: dict[str, float]
    at_one: dict[str, float]  # each CCV's other end: V(1), or for fixed effects that by unit
    cluster_weight: dict[str, float]  # the cluster variance's weight in each CCV
    freedom: dict[str, float]


@dataclass(frozen=True)
class Convention:
    """What multiplies each sandwich variance. Under cr2, the cluster variance is CR2 instead."""

    robust: float
    unit: float
    cluster: float
    row_freedom: float
    unit_freedom: float

    @classmethod
    def of(cls, setting: Setting, ssc: str) -> Convention:
        counts = setting.stata if ssc == "stata" else setting.counts
        rows, row_freedom = counts.rows, counts.freedom
        if ssc == "stata":
            unit = _stata_factor(rows, counts.unit_parameters, counts.units)
            cluster = _stata_factor(rows, counts.unnested_parameters, counts.clusters)
            return cls(_factor(rows, row_freedom), unit, cluster, row_freedom, counts.units - 1)
        # Controls that vary within units cost the units no freedom, so the clusters' effects are
        # the most that is counted.
        unit_freedom = counts.units - min(counts.unit_parameters, counts.clusters + 1)
        factors = _factor(rows, row_freedom), _factor(counts.units, unit_freedom)
        return cls(*(factors if ssc == "cr2" else (1.0, 1.0)), 1.0, row_freedom, unit_freedom)


def variances(model: Model, setting: Setting, *, q: float, p: float, ssc: str) -> Variances:
    counts, convention = setting.counts, Convention.of(setting, ssc)
    row_freedom, unit_freedom = float(convention.row_freedom), float(convention.unit_freedom)
    robust = float(model.robust_terms.sum()) * convention.robust
    unit = float(model.unit_terms.sum()) * convention.unit
    terms = model.cluster_terms * convention.cluster
    if ssc == "cr2" and model.cr2:
        terms = model.cr2.terms
    if model.cluster_terms.sum() <= _DEGENERATE * model.robust_terms.sum():
        terms = np.full_like(terms, np.nan)
    cluster = float(terms.sum())
    value = {"robust": robust, "cluster": cluster}
    if setting.level == "units":
        value["unit"] = unit
    by_unit = value.get("unit", robust)

    # Each CCV's other end, the cluster variance's weight in it, and that of each cluster's term.
    if model.split is None:
        weight = 1 - q * model.robust_weight
        ends = {"ccv": (by_unit, weight, np.full(len(terms), weight))}
    if model.splitfree is not None:
        own = (model.splitfree.variance(p, terms), 1 - q, 1 - q + q * model.splitfree.whole)
        if model.split is not None:
            ends = {"ccv": (model.split.variance(p), 1 - q, own[2])}
        ends["ccv_splitfree"] = own
    if setting.level == "clusters":
        ends = dict.fromkeys(ends, (cluster, 1.0, np.ones(len(terms))))
    at_one = {method: end for method, (end, _, _) in ends.items()}
    weights = {method: weight for method, (_, weight, _) in ends.items()}
    value |= {method: _mix(end, cluster, weights[method]) for method, end in at_one.items()}
    if model.is_exact:
        value["robust"] = np.nan
    if model.is_exact or model.unit_terms.sum() <= _DEGENERATE * model.robust_terms.sum():
        value = dict.fromkeys(value, np.nan) | {"robust": value["robust"]}
        at_one = dict.fromkeys(at_one, np.nan)

    freedom = dict.fromkeys([*value, "tscb"], np.inf)
    if ssc == "stata":
        freedom = dict.fromkeys(freedom, setting.stata.clusters - 1.0)
    elif ssc == "cr2" and setting.level == "clusters":
        freedom = dict.fromkeys(freedom, _cluster_freedom(model))
    elif ssc == "cr2":
        noise_freedom = row_freedom if setting.plain else _noise_freedom(model, counts)
        for method, (_, _, by_cluster) in ends.items():
            # The paper's OLS CCV is too noisy to say how much of it is the cluster variance.
            total = value[method if model.split is None else "ccv_splitfree"]
            freedom[method] = freedom["tscb"] = _satterthwaite(
                model, terms, by_cluster, total, by_unit, noise_freedom
            )
        freedom["cluster"] = _cluster_freedom(model)
    if ssc != "none":
        freedom |= {"robust": row_freedom, "unit": unit_freedom}
    return Variances(value, at_one, weights, {key: max(df, 1.0) for key, df in freedom.items()})


def _factor(numerator: float, denominator: float) -> float:
    return float(numerator / denominator) if denominator > 0 else np.nan


def _stata_factor(rows: int, parameters: int, groups: int) -> float:
    return _factor(rows - 1, rows - parameters) * _factor(groups, groups - 1)


def _mix(end: float, cluster: float, weight: float) -> float:
    """The convex combination. A part with no weight plays no role, even if it is undefined."""
    if weight in (0, 1):
        return cluster if weight else end
    return (1 - weight) * end + weight * cluster


def _cluster_freedom(model: Model) -> float:
    return model.cr2.freedom if model.cr2 else 1 / float((model.information**2).sum()) - 1


def _noise_freedom(model: Model, counts: Counts) -> float:
    """Of the variance among units, less the two parameters of each cluster's line."""
    return model.effective_units * max(1 - 2 * counts.clusters / max(counts.units, 1), 0.5)


def _satterthwaite(
    model: Model, terms: Array, weights: Array, total: float, by_unit: float, noise_freedom: float
) -> float:
    """Degrees of freedom for a CCV that holds each cluster's term with the given weight. Ours.

    A term is taken to be its expectation times χ²(1). That expectation is the cluster's unit-level
    noise plus a share of the rest that grows with the square of its size, as it does when effects
    differ among clusters. So a few large clusters leave few degrees of freedom, but only as far as
    the cluster variance has weight and exceeds the variance by unit.
    """
    cluster_part = float((weights * terms).sum())
    if not (cluster_part > 0 and total > 0 and noise_freedom > 0):
        return noise_freedom
    squared_size = model.information**2
    excess = max(float(terms.sum()) - by_unit, 0)
    expected = weights * (model.unit_terms + excess * squared_size / squared_size.sum())
    # One is lost to the estimate, about which the clusters' scores are centred.
    effective = 1 / float(((expected / expected.sum()) ** 2).sum()) - 1
    cluster_freedom = max(min(effective, _cluster_freedom(model)), 1.0)
    share = cluster_part / total
    return 1 / (share**2 / cluster_freedom + (1 - share) ** 2 / noise_freedom)
