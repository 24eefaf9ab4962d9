"""What the clusters' sizes and treatments say about the design."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from scipy.special import chdtrc

from .._core.arrays import Array, ratio
from .._core.least_squares.counts import Remaining
from .._core.least_squares.scatter import Cells
from .._core.rows.interface import Block, Value, sums
from .._frames.sample import Sample
from .baseline import Baseline, Baselines

_SIGNIFICANCE = 0.01


@dataclass(frozen=True)
class Design:
    """With instruments, "the treatment" here is all of them together."""

    sizes: Array  # each cluster's rows
    means: Array  # its treated share, or its mean dose
    spread: Array  # its variance of the treatment
    units: int
    has_arms: bool
    clustering: Literal["random", "partial", "clustered"]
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


def describe_designs(
    sample: Sample, cells: Cells, moments: Moments, left: Remaining | None
) -> tuple[list[Design], list[Baseline]]:
    """For each wanted coefficient, and for each outcome. Singletons, which `left` lacks, are no
    part of any arm or share.
    """
    problem, sizes = sample.problem, cells.rows.sum(axis=0)
    rows = count = cells.rows if left is None else left.cells
    if problem.units:
        count = np.bincount(problem.units.cell, minlength=count.size).reshape(count.shape)
    ((nonzero, means, spread), *further), baselines = moments.of(cells)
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
    first = Design(
        sizes=sizes,
        means=means,
        spread=spread,
        units=problem.units.groups.size if problem.units else int(sizes.sum()),
        has_arms=problem.arms == 2,
        clustering="clustered" if not spread.any() else "random" if random else "partial",
        fewest_with_arm=fewest,
        smaller_arms=smaller,
        largest_share=float(shares.max()),
        effective_clusters=float(1 / (shares**2).sum()),
        singletons=int(sizes.sum() - rows.sum()),
        emptied=int((~counts).sum()),
    )
    designs = [first]
    for (nonzero, means, spread), description in zip(
        further, sample.description.coefficients[1:], strict=True
    ):
        has_arms, varies = description.contrast is not None, counts & (spread > 0)
        sides = [nonzero, sizes - nonzero] if has_arms else [nonzero]
        share = np.minimum(means, 1 - means) if has_arms else 0.5
        own = replace(first, means=means, spread=spread, has_arms=has_arms)
        designs.append(
            replace(
                own,
                clustering="partial" if spread.any() else "clustered",
                fewest_with_arm=min(int((each > 0)[counts].sum()) for each in sides),
                smaller_arms=(share * count.sum(axis=0))[varies],
            )
        )
    return designs, baselines


def most_fragile(designs: Sequence[Design]) -> Design:
    """The design that a combination of their coefficients is judged by.

    The variance of a part that one cluster alone gives is borrowed from the other parts.
    """
    shared = [each for each in designs if each.fewest_with_arm > 1]
    return min(shared or designs, key=lambda x: (x.clustering != "clustered", x.fewest_with_arm))


class Moments:
    """Of what was assigned, and of the outcomes. Making one may read the rows."""

    def __init__(self, sample: Sample) -> None:
        source, problem = sample.source, sample.problem
        columns = source.further_effects if source else []
        if source and problem.regressor is not None:
            assigned = [*source.assigned.values()] if problem.instruments else [source.regressor]
            # Several instruments have no one mean, so the regressor's is shown.
            assigned += [source.regressor] * (len(problem.instruments) > 1)
            columns = [*((each, False) for each in assigned), *columns]
        self._problem, self._columns, self._baselines = problem, columns, Baselines(sample)
        needs_rows = columns or self._baselines.needs_rows
        self._totals = sums(problem.rows, [problem.clusters], self._terms) if needs_rows else ()

    def of(self, cells: Cells) -> tuple[list[Any], list[Baseline]]:
        """By coefficient and cluster: how often its column is not 0, its mean, and its variance."""
        problem, sizes, totals = self._problem, cells.rows.sum(axis=0), iter(self._totals)

        def summarised(total: Array, nonzero: Array, squares: Array, offset: float = 0) -> Any:
            spread = squares - total**2 / sizes
            variance = np.where(spread > 1e-10 * squares, spread / sizes, 0.0)
            return nonzero, total / sizes + offset, variance

        found = [summarised(*[cells.rows[1]] * 3)] if problem.regressor is None else []
        for column, is_binary in self._columns:
            total: Array = next(totals)
            more = (total, total) if is_binary else (next(totals), next(totals))
            found.append(summarised(total, *more, getattr(column, "offset", 0.0)))
        if len(problem.instruments) > 1:
            nonzero, _, spread = np.swapaxes(found[:-1], 0, 1)
            found = [(nonzero.max(axis=0), found[-1][1], spread.sum(axis=0))]
        return found, self._baselines.of(np.array(list(totals)), cells)

    def _terms(self, block: Block) -> Iterator[Value]:
        for column, is_binary in self._columns:
            yield (value := block.keep(column(block)))
            if not is_binary:
                yield from (block.count(value != -getattr(column, "offset", 0.0)), value * value)
        yield from self._baselines.terms(block)


def _could_be_chance(count: Array) -> bool:
    """Pearson's test that every cluster has the same probability of treatment."""
    size = count.sum(axis=0)
    treated = count[1].sum() / size.sum()
    if not 0 < treated < 1:
        return False
    dispersion = (size * (count[1] / size - treated) ** 2).sum() / (treated * (1 - treated))
    return bool(chdtrc(len(size) - 1, dispersion) >= _SIGNIFICANCE)
