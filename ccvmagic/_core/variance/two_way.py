"""Two clusterings at once: each one-way variance, the usual two-way one, and the largest of them.

The largest is that of MacKinnon, Nielsen and Webb (2024). The CCV for a design in which one way was
sampled and the other assigned is ours.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..layout import Layout
from ..linearization import Linearization
from ..rows.interface import Groups
from .components import Components
from .corrections import (
    DEGENERATE,
    MUCH_WIDER,
    Correction,
    Setting,
    cluster_dof,
    cluster_scores,
    effective_clusters,
    factor,
    is_degenerate,
    stata_factor,
)

# A period with this share of the information is one whole side of a comparison over time.
_ONE_PERIOD = 0.49


def by_pair(fit: Linearization, layout: Layout, other: Groups) -> tuple[int, Array]:
    """The number of pairs of a cluster and another group, and each outcome's covariance by pair."""
    return layout.rows.among_pairs(other, layout.clusters, fit.scores, len(fit.levers))


class Largest(NamedTuple):
    """A variance that is, in each direction, the largest that any of the candidates has."""

    candidates: list[Array]
    dof: float

    @property
    def covariance(self) -> Array:
        """The first candidate that is a covariance matrix, scaled to the largest variances."""
        if len(self.candidates) == 1:
            return self.candidates[0]
        largest = np.max([np.diag(each) for each in self.candidates], axis=0)
        shape = next(filter(_is_covariance, self.candidates), self.candidates[-1])
        with np.errstate(divide="ignore", invalid="ignore"):
            scale = np.sqrt(largest / np.diag(shape))
            scaled = np.asarray(shape * np.outer(scale, scale))
        np.fill_diagonal(scaled, largest)
        return scaled


@dataclass(frozen=True)
class _Way:
    components: Components
    setting: Setting

    def covariance(self, ssc: str) -> Array:
        if ssc == "cr2" and not way_has_cr2(self.components, self.setting):
            ssc = "stata"
        scores = cluster_scores(self.components, self.setting, ssc)
        return scores.T @ scores

    def dof(self, ssc: str) -> float:
        if ssc != "cr2":
            return self.setting.stata.clusters - 1.0 if ssc == "stata" else np.inf
        if way_has_cr2(self.components, self.setting):
            return cluster_dof(self.components)
        return effective_clusters(self.components) - 1


def way_has_cr2(components: Components, setting: Setting) -> bool:
    """Whether a way uses CR2. Stata's factor stands in for an approximate one of like size."""
    if (cr2 := components.cr2) is None:
        return False
    stata = Correction.of(setting, "stata").cluster
    return cr2.inflation is None or cr2.inflation > MUCH_WIDER**2 * stata


def rests_on_one_period(components: Components, setting: Setting) -> Array:
    """Whether each effect does. If so, clustering by period says nothing of its variance."""
    is_alone = is_degenerate(components) | (components.information.max(axis=0) >= _ONE_PERIOD)
    return np.asarray(setting.by_period & is_alone)


def two_way(components: Components, setting: Setting, *, q: float, ssc: str) -> dict[str, Largest]:
    """The methods that use the second clustering. Which they are depends on its role."""
    assert components.second is not None
    assert setting.second is not None
    ways = _Way(components, setting), _Way(components.second.components, setting.second)
    first, second = (Largest([way.covariance(ssc)], way.dof(ssc)) for way in ways)
    idle = [rests_on_one_period(way.components, way.setting) for way in ways]
    one_way = []
    for way, each, is_idle in zip(ways, (first, second), idle, strict=True):
        gone = is_idle & is_degenerate(way.components)
        one_way.append(np.where(np.logical_or.outer(gone, gone), 0, each.covariance))
    usual = _usual(ways, one_way, ssc)
    counted = [x for x, gone in zip((first, second), idle, strict=True) if not gone.any()]
    dof = min(x.dof for x in (counted if counted and ssc == "cr2" else (first, second)))
    # Of the one-way ones, that which is more often the larger gives the better shape.
    robust = np.diag(components.robust).clip(1e-300)
    one_way.sort(key=lambda each: -np.nansum(np.diag(each) / robust))
    largest = Largest([usual, *one_way], dof)
    if setting.role == "suggested":
        return {"twoway_max": largest}
    if setting.role == "assigned":
        ccv = _mixed(second, largest, q)
        return {"cluster": first, "unit": second, "twoway_max": largest, "ccv": ccv}
    is_zero = np.abs(np.diag(usual)) <= DEGENERATE * np.diag(components.robust)
    usual = np.where(np.logical_or.outer(is_zero, is_zero), np.nan, usual)
    both = Largest([usual], dof)
    return {"cluster": both, "first": first, "second": second, "twoway_max": largest}


def _usual(ways: Sequence[_Way], one_way: Sequence[Array], ssc: str) -> Array:
    """V_a + V_b − V_ab. Under stata it has one factor, as in `reghdfe` and pyfixest."""
    second, (a, b) = ways[0].components.second, (way.setting.stata for way in ways)
    assert second is not None
    if ssc == "cr2":
        for way, other in zip(ways, one_way[::-1], strict=True):
            if second.pairs == len(way.components.scores):  # it is nested in the other
                return other
        parameters = max(way.setting.counts.unnested_parameters for way in ways)
        by_pair = second.by_pair * factor(a.rows - 1, ways[0].setting.counts.rows - parameters)
        return one_way[0] + one_way[1] - by_pair
    scores = (way.components.scores for way in ways)
    unscaled = sum((each.T @ each for each in scores), -second.by_pair)
    if ssc == "none":
        return np.asarray(unscaled)
    nested_in_b = sum(extra for name, extra in a.unnested if name not in dict(b.unnested))
    parameters = a.unnested_parameters - nested_in_b
    return np.asarray(unscaled * stata_factor(a.rows, parameters, min(a.clusters, b.clusters)))


def _mixed(assigned: Largest, largest: Largest, q: float) -> Largest:
    """q V_b + (1 − q) V_largest. Each part's degrees of freedom count as far as it has weight."""
    if q in (0, 1):
        return assigned if q else largest
    own = q * assigned.covariance
    candidates = [own + (1 - q) * each for each in largest.candidates]
    with np.errstate(divide="ignore", invalid="ignore"):
        share = np.nan_to_num(np.diag(own) / np.diag(own + (1 - q) * largest.covariance)).mean()
        noise = share / max(assigned.dof, 1) + (1 - share) / max(largest.dof, 1)
        return Largest(candidates, float(1 / noise))


def _is_covariance(matrix: Array) -> bool:
    variance = np.diag(matrix)
    if not (np.isfinite(matrix).all() and (variance > 0).all()):
        return False
    return bool(np.linalg.eigvalsh(matrix / np.sqrt(np.outer(variance, variance)))[0] > -1e-10)
