"""What the clusters' sizes and treatments say about the design."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.special import chdtrc

from .._core.arrays import Array, ratio
from .._core.rows import Block, Value, sums
from .._core.scatter import Cells
from .._frames.sample import Sample

_SIGNIFICANCE = 0.01


@dataclass(frozen=True)
class Design:
    """With instruments, "the treatment" here is the first of them."""

    sizes: Array  # each cluster's rows
    means: Array  # its treated share, or its mean dose
    spread: Array  # its variance of the treatment
    units: int
    has_arms: bool
    assignment: Literal["random", "partial", "clustered"]
    fewest_with_arm: int  # the clusters that hold the rarer arm, or any dose but 0
    smaller_arms: Array  # the units in the smaller arm, in each cluster that has both
    largest_share: float
    effective_clusters: float  # as many equal clusters would share the weight as unevenly

    @property
    def rows(self) -> int:
        return int(self.sizes.sum())

    @property
    def clusters(self) -> int:
        return len(self.sizes)

    @property
    def one_arm(self) -> int:
        """The clusters in which the treatment does not vary."""
        return int((self.spread == 0).sum())

    @property
    def one_arm_share(self) -> float:
        return float(self.sizes[self.spread == 0].sum() / self.rows)

    @property
    def typical_arm(self) -> float:
        return float(np.median(self.smaller_arms)) if len(self.smaller_arms) else 0.0


def describe_design(sample: Sample, cells: Cells) -> Design:
    problem, sizes = sample.problem, cells.rows.sum(axis=0)
    count = cells.rows
    if problem.units:
        count = np.bincount(problem.units.cell, minlength=count.size).reshape(count.shape)
    if problem.regressor is None:
        nonzero, means = cells.rows[1], cells.rows[1] / sizes
        spread = means * (1 - means)
    else:
        nonzero, means, spread = _moments(sample, sizes)
    fewest = int((nonzero > 0).sum())
    if problem.arms == 2:
        fewest = min(fewest, int((nonzero < sizes).sum()))
        smaller = count.min(axis=0)[count.min(axis=0) > 0]
    else:
        smaller = count[0, spread > 0] / 2
    shares = cells.weight.sum(axis=0) / cells.weight.sum()
    random = problem.plain and _could_be_chance(count)
    return Design(
        sizes=sizes,
        means=means,
        spread=spread,
        has_arms=problem.arms == 2,
        units=int(count.sum()),
        assignment="clustered" if not spread.any() else "random" if random else "partial",
        fewest_with_arm=fewest,
        smaller_arms=smaller,
        largest_share=float(shares.max()),
        effective_clusters=float(1 / (shares**2).sum()),
    )


def _moments(sample: Sample, sizes: Array) -> tuple[Array, Array, Array]:
    assert sample.origins is not None
    assigned = next(iter(sample.origins.assigned.values()))
    offset = getattr(assigned, "offset", 0.0)

    def terms(block: Block) -> list[Value]:
        value = block.keep(assigned(block))
        return [block.count(value != -offset), value, value * value]

    nonzero, total, squares = sums(sample.problem.rows, [sample.problem.clusters], terms)
    spread = squares - total**2 / sizes
    return nonzero, total / sizes + offset, ratio(spread, sizes, spread > 1e-10 * squares)


def _could_be_chance(count: Array) -> bool:
    """Pearson's test that every cluster has the same probability of treatment."""
    size = count.sum(axis=0)
    treated = count[1].sum() / size.sum()
    dispersion = (size * (count[1] / size - treated) ** 2).sum() / (treated * (1 - treated))
    return bool(chdtrc(len(size) - 1, dispersion) >= _SIGNIFICANCE)
