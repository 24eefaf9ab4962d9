"""One outcome's scores by block, where treatment was randomised within blocks."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array, ratio
from .cr2 import CR2, Expectations
from .cr2_dof import SharesModel

_NO_RESIDUAL = 1e-9


@dataclass(frozen=True)
class ByBlock:
    scores: Array  # (blocks, effects)
    information: Array  # each block's share of Σ weight × lever²
    cr2: CR2
    holds_clusters: bool  # whether each cluster lies in one block
    q: Array | None  # each block's share, if the strata have their own

    def adjusted(self, ssc: str) -> Array:
        """The scores, under a small-sample correction."""
        if ssc == "stata":
            return np.asarray(self.scores * (len(self.scores) / (len(self.scores) - 1)) ** 0.5)
        return self.cr2.scores if ssc == "cr2" else self.scores

    def combined(self, weights: Array, information: Array) -> ByBlock:
        scores, cr2 = self.scores @ weights.T, self.cr2.combined(weights)
        return replace(self, scores=scores, information=information, cr2=cr2)


def cr2_by_shares(scores: Array, information: Array) -> CR2:
    """CR2 where a block's leverage is its share of the information, as with no controls.

    For P equal pairs that gives the factor P / (P − 1), and P − 1 degrees of freedom.
    """
    raised = ratio(1, 1 - information, information < 1 - _NO_RESIDUAL)
    alike = np.eye(scores.shape[1])
    model = SharesModel(information, information * np.maximum(raised, 1))
    return CR2(scores * np.sqrt(raised), model, Expectations(alike, alike, alike))
