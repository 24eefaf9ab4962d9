"""One outcome's effects, with all that their variances need at any q and p. It holds no rows."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array, ratio
from ..paper.ccv_ols import SampleSplits
from ..paper.summing import Paper
from ..splitfree.formula import SplitFreeCCV
from .by_block import ByBlock
from .cr2 import CR2

# A robust variance that is this far below the classical one is rounding error.
_ROUNDING = 1e-13


@dataclass(frozen=True)
class SecondWay:
    """What a second clustering adds. It cuts across the first, or lies above it."""

    components: Components  # the same regression, clustered by it
    by_pair: Array  # the covariance matrix by the pairs of clusters that occur
    pairs: int

    def combined(self, weights: Array) -> SecondWay:
        by_pair = weights @ self.by_pair @ weights.T
        return SecondWay(self.components.combined(weights), by_pair, self.pairs)


@dataclass(frozen=True)
class Components:
    """The sums that variances are made of. Arrays by cluster are (G, effects)."""

    estimates: Array
    robust: Array  # the covariance matrix by row
    unit: Array  # and by unit
    scores: Array  # by cluster: their products are the cluster covariance
    unit_shares: Array  # each cluster's share of the variance by unit
    information: Array  # each cluster's share of Σ weight × lever²
    slopes: Array  # each cluster's effect less the estimate; NaN where it has no plane
    effective_units: Array  # as many equal units would share the noise
    is_exact: bool  # whether the residuals are nothing but rounding error
    classical: Array  # the covariance matrix if all errors had the same variance
    splitfree: SplitFreeCCV | None = None
    paper: Paper | None = None
    cr2: CR2 | None = None
    second: SecondWay | None = None
    blocks: ByBlock | None = None  # with them, the split-free CCV is by block
    splitfree_by_stratum: SplitFreeCCV | None = None  # with each part times its stratum's q

    @property
    def splits(self) -> SampleSplits | None:
        return self.paper.splits if self.paper else None

    @property
    def fits_exactly(self) -> Array:
        """Whether the rows that each effect compares have nothing but rounding error."""
        is_rounding = np.diag(self.robust) <= _ROUNDING * np.diag(self.classical)
        return np.asarray(self.is_exact | is_rounding)

    def combined(self, weights: Array) -> Components:
        """The components of the effects weights @ estimates.

        The clusters' shares serve only degrees of freedom and warnings. Those of a combination are
        the mean of its parts', weighted by the variance that each part brings.
        """
        brought = weights**2 * np.where(np.diag(self.unit) > 0, np.diag(self.unit), 1)
        brought = ratio(brought, brought.sum(axis=1, keepdims=True)).T
        used = np.flatnonzero(weights.any(axis=0))  # a cell of a wide table needs one column
        some, brought = weights[:, used], brought[used]
        paper = self.paper and replace(self.paper, multiples=weights @ self.paper.multiples)
        blocks, by_stratum = self.blocks, self.splitfree_by_stratum
        return replace(
            self,
            estimates=weights @ self.estimates,
            robust=weights @ self.robust @ weights.T,
            unit=weights @ self.unit @ weights.T,
            classical=weights @ self.classical @ weights.T,
            scores=self.scores[:, used] @ some.T,
            unit_shares=self.unit_shares[:, used] @ brought,
            information=self.information[:, used] @ brought,
            slopes=self.slopes[:, used] @ some.T,
            effective_units=ratio(1, 1 / self.effective_units[used] @ brought),
            splitfree=self.splitfree and self.splitfree.combined(weights),
            paper=paper,
            cr2=self.cr2 and self.cr2.combined(weights),
            second=self.second and self.second.combined(weights),
            blocks=blocks and blocks.combined(weights, blocks.information[:, used] @ brought),
            splitfree_by_stratum=by_stratum and by_stratum.combined(weights),
        )
