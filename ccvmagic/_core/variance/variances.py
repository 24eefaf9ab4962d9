"""The closed-form variances and their degrees of freedom, under each small-sample correction."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..paper.blend import Blend
from ..paper.ccv_fixed_effects import ccv_fixed_effects
from ..paper.ccv_ols import ccv_ols
from .blocks_and_strata import DesignVariance
from .components import Components
from .corrections import (
    DEGENERATE,
    Correction,
    Setting,
    cluster_dof,
    cluster_scores,
    effective_clusters,
)
from .two_way import Largest, two_way


@dataclass(frozen=True)
class Covariances:
    value: dict[str, Array]  # by method
    ccvs: dict[str, Blend]  # what each CCV is made of
    scores: Array  # those whose products are the cluster covariance
    two_way: dict[str, Largest]  # those methods that use a second clustering
    design: DesignVariance | None  # if there are blocks or strata


@dataclass(frozen=True)
class Variances:
    """One effect's variances, by method. One may be NaN or negative."""

    value: dict[str, float]
    at_one: dict[str, float]  # each CCV's other end: V(1), or for fixed effects that by unit
    cluster_weight: dict[str, float]  # the cluster variance's weight in each CCV
    dof: dict[str, float]  # infinite for a normal interval


def covariances(
    components: Components, setting: Setting, *, q: float, p: float, ssc: str
) -> Covariances:
    """Every method's covariance matrix. It is NaN where that is undefined."""
    correction, scores = Correction.of(setting, ssc), cluster_scores(components, setting, ssc)
    robust, cluster = components.robust * correction.robust, scores.T @ scores
    value = {"robust": robust, "ccv": np.full_like(robust, np.nan)}
    both = two_way(components, setting, q=q, ssc=ssc) if components.second else {}
    ccvs, design = {}, None
    if not both or setting.role == "suggested":
        value["cluster"], by_unit = cluster, robust
        if setting.assignment == "units":
            value["unit"] = by_unit = components.unit * correction.unit
        if components.blocks or setting.strata:
            design = DesignVariance(components, setting, q, p, ssc)
            value["cluster"], ccvs = design.cluster, {"ccv_splitfree": design.ccv}
            value |= {"block": design.block} if components.blocks else {}
        else:
            ccvs = _ccvs(components, scores, by_unit, q, p)
        if setting.assignment == "clusters" and not design:
            ccvs = dict.fromkeys(["ccv", *ccvs], Blend(cluster, cluster, cluster_weight=1.0))
    elif setting.role == "assigned":
        ccvs["ccv"] = Blend(both["twoway_max"].covariance, both["unit"].covariance, 1 - q)
    value |= {method: each.covariance for method, each in (ccvs | both).items()}

    is_zero = np.diag(components.unit) <= DEGENERATE * np.diag(components.robust)
    exact = np.where(components.fits_exactly, np.nan, 1.0)
    undefined = np.where(is_zero, np.nan, exact)
    if np.isnan(undefined).any():
        blank = np.outer(undefined, undefined)
        value = {method: each * blank for method, each in value.items()}
        value["robust"] = robust * np.outer(exact, exact)
        ccvs = {method: each._replace(other=each.other * blank) for method, each in ccvs.items()}
    return Covariances(value, ccvs, scores, both, design)


def _ccvs(
    components: Components, scores: Array, by_unit: Array, q: float, p: float
) -> dict[str, Blend]:
    """The CCVs that the components have the parts for, given the cluster variance's scores."""
    cluster, paper, ccvs = scores.T @ scores, components.paper, {}
    if paper and paper.splits:
        ccvs["ccv"] = ccv_ols(cluster, paper.splits, paper.multiples, q, p)
    elif paper:
        ccvs["ccv"] = ccv_fixed_effects(cluster, by_unit, paper.within_variance, q)
    if components.splitfree:
        ccvs["ccv_splitfree"] = Blend(cluster, components.splitfree.covariance(p, scores), 1 - q)
    return ccvs


def variances(
    components: Components, setting: Setting, *, q: float, p: float, ssc: str
) -> Variances:
    """Every method's variance and degrees of freedom, for components with one effect."""
    every = covariances(components, setting, q=q, p=p, ssc=ssc)
    correction = Correction.of(setting, ssc)
    value = {method: each.item() for method, each in every.value.items()}
    row_dof, unit_dof = float(correction.row_dof), float(correction.unit_dof)
    dof = dict.fromkeys([*value, "tscb"], np.inf)
    if ssc == "stata":
        usual = setting.strata.design_dof if setting.strata else setting.stata.clusters - 1.0
        dof = dict.fromkeys(dof, usual)
        if blocks := components.blocks:
            dof["block"] = len(blocks.scores) - 1.0
            dof["ccv_splitfree"] = min(dof["block"], usual)
    elif ssc == "cr2" and every.design:
        dof |= every.design.dof(_noise_dof(components, setting))
    elif ssc == "cr2" and setting.assignment == "clusters":
        dof = dict.fromkeys(dof, cluster_dof(components))
    elif ssc == "cr2":
        noise_dof = row_dof if setting.is_papers else _noise_dof(components, setting)
        terms, by_unit = every.scores[:, 0] ** 2, value.get("unit", value["robust"])
        for method, ccv in every.ccvs.items():
            # The paper's OLS CCV is too noisy to say how much of it is the cluster variance.
            like = "ccv_splitfree" if components.splits else method
            weights: Array | float = ccv.cluster_weight
            if like == "ccv_splitfree" and components.splitfree:
                weights = weights + q * components.splitfree.whole
            dof[method] = dof["tscb"] = _satterthwaite(
                components, terms, weights, value[like], by_unit, noise_dof
            )
        dof["cluster"] = cluster_dof(components)
    if ssc != "none":
        dof |= {"robust": row_dof, "unit": unit_dof}
    dof |= {method: each.dof for method, each in every.two_way.items()}
    return Variances(
        value,
        {method: each.other.item() for method, each in every.ccvs.items()},
        {method: each.cluster_weight for method, each in every.ccvs.items()},
        {method: max(each, 1.0) for method, each in dof.items()},
    )


def _noise_dof(components: Components, setting: Setting) -> float:
    """The degrees of freedom among units, less the parameters of each cluster's plane."""
    groups, units = setting.counts.clusters, setting.counts.units
    effective = components.effective_units
    if components.blocks:
        groups = len(components.blocks.scores)
    if components.blocks and setting.assignment == "clusters":
        units, effective = len(components.scores), np.array(effective_clusters(components))
    used = (1 + setting.assigned_terms) * groups / max(units, 1)
    return float(effective.item() * max(1 - used, 0.5))


def _satterthwaite(
    components: Components,
    terms: Array,
    weights: Array | float,
    total: float,
    by_unit: float,
    noise_dof: float,
) -> float:
    """Degrees of freedom for a CCV that holds each cluster's term with the given weight. Ours.

    A term is taken to be its expectation times χ²(1). That expectation is the cluster's unit-level
    noise plus a share of the rest that grows with the square of its size, as it does when effects
    differ among clusters. So a few large clusters leave few degrees of freedom, but only as far as
    the cluster variance has weight and exceeds the variance by unit.
    """
    cluster_part = float((weights * terms).sum())
    if not (cluster_part > 0 and total > 0 and noise_dof > 0):
        return noise_dof
    squared_size = components.information[:, 0] ** 2
    unit_terms = components.unit_shares[:, 0] * components.unit.item()
    excess = max(float(terms.sum()) - by_unit, 0)
    expected = weights * (unit_terms + excess * squared_size / squared_size.sum())
    if not expected.any():
        return 1.0
    # One is lost to the estimate, about which the clusters' scores are centred.
    effective = 1 / float(((expected / expected.sum()) ** 2).sum()) - 1
    of_clusters = max(min(effective, cluster_dof(components)), 1.0)
    share = cluster_part / total
    return 1 / (share**2 / of_clusters + (1 - share) ** 2 / noise_dof)
