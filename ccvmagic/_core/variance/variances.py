"""The closed-form variances and their degrees of freedom, under each small-sample correction."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..least_squares.counts import Counts
from .components import Components
from .corrections import DEGENERATE, Correction, Setting, cluster_freedom, cluster_scores
from .two_way import Estimator, two_way


class End(NamedTuple):
    """A CCV is a convex combination of the cluster variance and another."""

    at_one: Array  # that other: V(1), or for fixed effects the variance by unit
    weight: float  # of the cluster variance
    by_cluster: Array | float  # the weight of each cluster's term, those in V(1) included

    def mixed(self, cluster: Array) -> Array:
        """A part with no weight plays no role, even if it is undefined."""
        if self.weight in (0, 1):
            return cluster if self.weight else self.at_one
        return (1 - self.weight) * self.at_one + self.weight * cluster


@dataclass(frozen=True)
class Covariances:
    value: dict[str, Array]  # by method
    ends: dict[str, End]
    scores: Array  # those whose products are the cluster covariance
    two_way: dict[str, Estimator]  # those methods that use a second clustering


@dataclass(frozen=True)
class Variances:
    """By method. A variance may be NaN or negative; a freedom of infinity means normal."""

    value: dict[str, float]
    at_one: dict[str, float]  # each CCV's other end: V(1), or for fixed effects that by unit
    cluster_weight: dict[str, float]  # the cluster variance's weight in each CCV
    freedom: dict[str, float]


def covariances(
    components: Components, setting: Setting, *, q: float, p: float, ssc: str
) -> Covariances:
    correction, paper = Correction.of(setting, ssc), components.paper
    robust = components.robust * correction.robust
    scores = cluster_scores(components, setting, ssc)
    cluster = scores.T @ scores
    value = {"robust": robust, "cluster": cluster}
    if setting.assignment == "units":
        value["unit"] = components.unit * correction.unit

    # The paper's own CCVs take one assigned term.
    ends = {"ccv": End(np.full_like(cluster, np.nan), 1.0, np.nan)}
    if components.splitfree is not None:
        own = End(
            components.splitfree.covariance(p, scores),
            1 - q,
            1 - q + q * components.splitfree.whole,
        )
    if paper and paper.split is not None:
        at_one = np.outer(paper.multiples, paper.multiples) * paper.split.variance(p)
        ends["ccv"] = End(at_one, 1 - q, own.by_cluster)
    elif paper:
        weight = 1 - q * paper.robust_weight
        ends["ccv"] = End(value.get("unit", robust), weight, weight)
    if components.splitfree is not None:
        ends["ccv_splitfree"] = own
    if setting.assignment == "clusters":
        ends = dict.fromkeys(ends, End(cluster, 1.0, 1.0))
    elif not paper:
        value["ccv"] = ends.pop("ccv").at_one
    value |= {method: end.mixed(cluster) for method, end in ends.items()}
    both = two_way(components, setting, q=q, ssc=ssc) if components.second else {}
    if both and setting.role != "found":
        value, ends = {"robust": robust, "ccv": np.full_like(cluster, np.nan)}, {}
    value |= {method: each.covariance for method, each in both.items()}
    if "ccv" in both:
        ends = {"ccv": End(value["unit"], 1 - q, 1 - q)}

    is_zero = np.diag(components.unit) <= DEGENERATE * np.diag(components.robust)
    exact = np.where(components.fits_exactly, np.nan, 1.0)
    undefined = np.where(is_zero, np.nan, exact)
    if np.isnan(undefined).any():
        blank = np.outer(undefined, undefined)
        value = {method: each * blank for method, each in value.items()}
        value["robust"] = robust * np.outer(exact, exact)
        ends = {method: end._replace(at_one=end.at_one * blank) for method, end in ends.items()}
    return Covariances(value, ends, scores, both)


def variances(
    components: Components, setting: Setting, *, q: float, p: float, ssc: str
) -> Variances:
    """For components with one effect."""
    found = covariances(components, setting, q=q, p=p, ssc=ssc)
    correction = Correction.of(setting, ssc)
    value = {method: each.item() for method, each in found.value.items()}
    row_freedom, unit_freedom = float(correction.row_freedom), float(correction.unit_freedom)
    freedom = dict.fromkeys([*value, "tscb"], np.inf)
    if ssc == "stata":
        freedom = dict.fromkeys(freedom, setting.stata.clusters - 1.0)
    elif ssc == "cr2" and setting.assignment == "clusters":
        freedom = dict.fromkeys(freedom, cluster_freedom(components))
    elif ssc == "cr2":
        noise_freedom = row_freedom if setting.plain else _noise_freedom(components, setting.counts)
        terms, by_unit = found.scores[:, 0] ** 2, value.get("unit", value["robust"])
        for method, end in found.ends.items():
            # The paper's OLS CCV is too noisy to say how much of it is the cluster variance.
            total = value[method if components.split is None else "ccv_splitfree"]
            freedom[method] = freedom["tscb"] = _satterthwaite(
                components, terms, end.by_cluster, total, by_unit, noise_freedom
            )
        freedom["cluster"] = cluster_freedom(components)
    if ssc != "none":
        freedom |= {"robust": row_freedom, "unit": unit_freedom}
    freedom |= {method: each.freedom for method, each in found.two_way.items()}
    return Variances(
        value,
        {method: end.at_one.item() for method, end in found.ends.items()},
        {method: end.weight for method, end in found.ends.items()},
        {method: max(each, 1.0) for method, each in freedom.items()},
    )


def _noise_freedom(components: Components, counts: Counts) -> float:
    """Of the variance among units, less the parameters of each cluster's plane."""
    used = (1 + len(components.regression.assigned)) * counts.clusters / max(counts.units, 1)
    return float(components.effective_units.item() * max(1 - used, 0.5))


def _satterthwaite(
    components: Components,
    terms: Array,
    weights: Array | float,
    total: float,
    by_unit: float,
    noise_freedom: float,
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
    squared_size = components.information[:, 0] ** 2
    unit_terms = components.unit_shares[:, 0] * components.unit.item()
    excess = max(float(terms.sum()) - by_unit, 0)
    expected = weights * (unit_terms + excess * squared_size / squared_size.sum())
    # One is lost to the estimate, about which the clusters' scores are centred.
    effective = 1 / float(((expected / expected.sum()) ** 2).sum()) - 1
    of_clusters = max(min(effective, cluster_freedom(components)), 1.0)
    share = cluster_part / total
    return 1 / (share**2 / of_clusters + (1 - share) ** 2 / noise_freedom)
