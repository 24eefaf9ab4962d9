"""What the counts of treated and control rows say about the design."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.special import chdtrc

from .._core.cells import Array

_SIGNIFICANCE = 0.01


@dataclass(frozen=True)
class Design:
    rows: int
    clusters: int
    assignment: Literal["random", "partial", "clustered"]
    one_arm: int  # clusters in which the treatment does not vary
    one_arm_share: float  # their share of the rows
    fewest_with_arm: int  # the number of clusters that hold the rarer arm
    smaller_arms: Array  # the size of the smaller arm, in each cluster that has both
    largest_share: float
    effective_clusters: float  # as many equal clusters would share the rows as unevenly

    @property
    def typical_arm(self) -> float:
        return float(np.median(self.smaller_arms)) if len(self.smaller_arms) else 0.0


def describe_design(count: Array) -> Design:
    size = count.sum(axis=0)
    both = (count > 0).all(axis=0)
    shares = size / size.sum()
    treated = count[1].sum() / size.sum()
    # Pearson's test that every cluster has the same probability of treatment.
    dispersion = (size * (count[1] / size - treated) ** 2).sum() / (treated * (1 - treated))
    varies = chdtrc(len(size) - 1, dispersion) < _SIGNIFICANCE
    return Design(
        rows=int(size.sum()),
        clusters=len(size),
        assignment="clustered" if not both.any() else "partial" if varies else "random",
        one_arm=int((~both).sum()),
        one_arm_share=float(shares[~both].sum()),
        fewest_with_arm=int((count > 0).sum(axis=1).min()),
        smaller_arms=count.min(axis=0)[both],
        largest_share=float(shares.max()),
        effective_clusters=float(1 / (shares**2).sum()),
    )
