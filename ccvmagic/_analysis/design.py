"""What the clusters' sizes and treatments say about the design."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.special import chdtrc

from .._core.arrays import Array, ratio
from .._core.fit.counts import Remaining
from .._core.fit.scatter import Cells
from .._core.rows.interface import Block, Value, sums
from .._frames.sample import Sample

_SIGNIFICANCE = 0.01


@dataclass(frozen=True)
class Design:
    """With instruments, "the treatment" here is all of them together."""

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
    singletons: int  # the rows that are alone in a fixed effect, if there are enough to matter
    emptied: int  # the clusters that have no other rows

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


def describe_design(sample: Sample, cells: Cells, left: Remaining | None) -> Design:
    """Singletons, which `left` lacks, are no part of any arm or share."""
    problem, sizes = sample.problem, cells.rows.sum(axis=0)
    rows = count = cells.rows if left is None else left.cells
    if problem.units:
        count = np.bincount(problem.units.cell, minlength=count.size).reshape(count.shape)
    if problem.regressor is None:
        nonzero, means = cells.rows[1], cells.rows[1] / sizes
        spread = means * (1 - means)
    else:
        nonzero, means, spread = _moments(sample, sizes)
    counts = rows.any(axis=0)
    fewest = int((nonzero > 0)[counts].sum())
    if problem.arms == 2:
        fewest = min(fewest, int((nonzero < sizes)[counts].sum()))
        smaller = count.min(axis=0)[count.min(axis=0) > 0]
    else:
        smaller = count[0, counts & (spread > 0)] / 2
    weight = (cells.weight * ratio(rows, cells.rows)).sum(axis=0)
    shares = weight / weight.sum()
    random = problem.plain and _could_be_chance(count[:, counts])
    return Design(
        sizes=sizes,
        means=means,
        spread=spread,
        units=problem.units.groups.size if problem.units else int(sizes.sum()),
        has_arms=problem.arms == 2,
        assignment="clustered" if not spread.any() else "random" if random else "partial",
        fewest_with_arm=fewest,
        smaller_arms=smaller,
        largest_share=float(shares.max()),
        effective_clusters=float(1 / (shares**2).sum()),
        singletons=int(sizes.sum() - rows.sum()),
        emptied=int((~counts).sum()),
    )


def _moments(sample: Sample, sizes: Array) -> tuple[Array, Array, Array]:
    """By cluster: how often what was assigned is not zero, its mean, and its variance."""
    source, problem = sample.source, sample.problem
    assert source is not None
    assigned = [*source.assigned.values()]
    # Several instruments have no one mean, so the regressor's is shown.
    columns = assigned + [source.regressor] * (len(problem.instruments) > 1)
    offsets = [getattr(each, "offset", 0.0) for each in columns]

    def terms(block: Block) -> Iterator[Value]:
        for column, offset in zip(columns, offsets, strict=True):
            value = block.keep(column(block))
            yield from (block.count(value != -offset), value, value * value)

    found = sums(problem.rows, [problem.clusters], terms).reshape(len(columns), 3, -1)
    nonzero, total, squares = found[: len(assigned)].swapaxes(0, 1)
    spread = squares - total**2 / sizes
    spread = np.where(spread > 1e-10 * squares, spread / sizes, 0.0)
    return nonzero.max(axis=0), found[-1, 1] / sizes + offsets[-1], spread.sum(axis=0)


def _could_be_chance(count: Array) -> bool:
    """Pearson's test that every cluster has the same probability of treatment."""
    size = count.sum(axis=0)
    treated = count[1].sum() / size.sum()
    if not 0 < treated < 1:
        return False
    dispersion = (size * (count[1] / size - treated) ** 2).sum() / (treated * (1 - treated))
    return bool(chdtrc(len(size) - 1, dispersion) >= _SIGNIFICANCE)
