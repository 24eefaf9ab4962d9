"""The split-free CCV with blocks or strata. Ours: docs/extensions.md.

    V(q) = (1 − q) × the variance from sampling + q × V(1)

V(1) is taken by block. The variance from sampling is taken by cluster, and within strata if there
are any. Where blocks contain several clusters, it is taken by block. q may differ by stratum.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array, ratio
from ..paper.blend import Blend
from .components import Components
from .corrections import DEGENERATE, Setting, cluster_dof, cluster_scores, is_degenerate

# An intercept and an effect hide under 3 clusters' worth of the variance from the residuals.
_USUAL_LOSS, _MUCH_LOSS = 3, 0.1


def uses_up_strata(components: Components) -> bool:
    """Whether the fit takes so much from the residuals that Taylor's variance is too small.

    So it is with the strata's fixed effects and a treatment of whole clusters. With two clusters in
    each stratum, Taylor's variance is then zero.
    """
    if components.cr2 is None:
        return False
    expected = components.cr2.expectations
    loss = 1 - ratio(np.diag(expected.unadjusted), np.diag(expected.true))
    usual = _USUAL_LOSS * (components.information**2).sum(axis=0)
    return bool((loss > np.maximum(usual, _MUCH_LOSS)).any())


@dataclass(frozen=True)
class DesignVariance:
    """The variances of one set of components at one q, p and correction."""

    components: Components
    setting: Setting
    q: float
    p: float
    ssc: str

    @cached_property
    def cluster(self) -> Array:
        """The cluster covariance, which with strata is Taylor's."""
        return self._unless_zero(self._by_cluster(1.0))

    @cached_property
    def block(self) -> Array:
        return self._unless_zero(self._scores.T @ self._scores)

    @cached_property
    def ccv(self) -> Blend:
        components, q, splitfree = self.components, self.q, self.components.splitfree
        if splitfree is None:  # whole clusters were assigned, with no blocks
            return Blend(self.cluster, self.cluster, 1.0)
        if (shares := self._shares) is None:
            sampling = self.block if self._samples_blocks else self.cluster
            own = self._unless_zero(splitfree.covariance(self.p, self._scores))
            return Blend(sampling, own, 1 - q)
        assert self.setting.strata is not None
        assert components.splitfree_by_stratum is not None
        sampling = self._by_cluster(1 - self.setting.strata.shares_at(q))
        if self._samples_blocks:
            sampling = self._scores.T * (1 - shares) @ self._scores
        scores = self._scores * np.sqrt(shares)[:, None]
        own = components.splitfree_by_stratum.covariance(self.p, scores)
        # The shares are in both parts already, so the CCV is their sum.
        return Blend(2 * sampling, 2 * own, 0.5)

    def dof(self, noise_dof: float) -> dict[str, float]:
        """The degrees of freedom under cr2, for one effect. The planes' noise has `noise_dof`."""
        blocks, splitfree, ccv = self.components.blocks, self.components.splitfree, self.ccv
        dof = {"cluster": self._cluster_dof(0.0), "block": blocks.cr2.dof if blocks else np.inf}
        if splitfree is None or not ccv.covariance.item() > 0:
            return dof | {"ccv_splitfree": dof["cluster"]}
        of_sampling = dof["block"] if self._samples_blocks else self._cluster_dof(self.q)
        shares = self.q if self._shares is None else self._shares
        information = (blocks or self.components).information[:, 0] * shares * splitfree.whole
        of_whole = float(ratio(information.sum() ** 2, np.asarray(information @ information)))
        of_whole = min(of_whole, dof["block"]) if blocks else of_whole
        if blocks and splitfree.whole.all():
            of_whole = dof["block"]
        sampling = ccv.cluster_weight * ccv.cluster.item() if ccv.cluster_weight else 0.0
        whole = (self._scores[:, 0] ** 2 * shares)[splitfree.whole].sum()
        sampling, whole = np.array([sampling, whole]) / ccv.covariance.item()
        # Both of the first two parts are made of the same scores, so their errors add up.
        noise = (sampling / max(of_sampling, 1) ** 0.5 + whole / max(of_whole, 1) ** 0.5) ** 2
        noise += (1 - sampling - whole) ** 2 / max(noise_dof, 1)
        return dof | {"ccv_splitfree": 1 / noise}

    @cached_property
    def _samples_blocks(self) -> bool:
        blocks = self.components.blocks
        is_coarser = blocks is not None and len(blocks.scores) < len(self.components.scores)
        return blocks is not None and blocks.holds_clusters and is_coarser

    @cached_property
    def _scores(self) -> Array:
        """The scores of the groups by which V(1) is taken."""
        if blocks := self.components.blocks:
            return blocks.adjusted(self.ssc)
        return cluster_scores(self.components, self.setting, self.ssc)

    @cached_property
    def _shares(self) -> Array | None:
        """The q of each of those groups; None if all have the same."""
        strata, blocks = self.setting.strata, self.components.blocks
        if strata is None or not strata.differ_at(self.q):
            return None
        return blocks.q if blocks else strata.shares_at(self.q)[strata.of_cluster]

    def _by_cluster(self, unsampled: Array | float) -> Array:
        components, strata = self.components, self.setting.strata
        if strata is None:
            scores = cluster_scores(components, self.setting, self.ssc)
            return np.asarray(scores.T @ scores)
        if self.ssc == "cr2" and self.setting.strata_are_used_up:
            scores = cluster_scores(components, self.setting, self.ssc)
            shares = np.broadcast_to(unsampled, len(strata.sampled))[strata.of_cluster]
            return np.asarray(scores.T * shares @ scores)
        blank = np.where(is_degenerate(components), np.nan, 1.0)
        return strata.taylor(components.scores * blank, unsampled)

    def _unless_zero(self, covariance: Array) -> Array:
        """It is NaN for an effect whose variance is zero by construction."""
        is_zero = np.diag(covariance) <= DEGENERATE * np.diag(self.components.robust)
        blank = np.where(is_zero, np.nan, 1.0)
        return np.asarray(covariance * np.outer(blank, blank))

    def _cluster_dof(self, q: float) -> float:
        """Within strata, a cluster's square is noise plus a part that grows with its size²."""
        components, strata = self.components, self.setting.strata
        if strata is None or self.setting.strata_are_used_up:
            return cluster_dof(components)
        size = components.information[:, 0]
        noise = components.unit.item()
        excess = max(np.nan_to_num(self.cluster.item()) - noise, 0)
        expected = noise * size + excess * size**2 / (size**2).sum()
        unsampled = 1 - strata.shares_at(q)[strata.of_cluster]
        return min(strata.dof(expected * unsampled), cluster_dof(components))
