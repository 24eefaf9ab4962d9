"""What the clusters' sizes and treatments say about the design."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import chdtrc

from .._core.arrays import Array, ratio
from .._core.cells import Cells
from .._core.layout import Layout
from .._core.rows.interface import Block, Column, Value, offset_of
from .._core.rows.totals import Totals, named_sums
from .._frames.sample import Sample

_SIGNIFICANCE = 0.01
# Shares treated look fixed by design if independent draws are so rarely as even, in many clusters.
_TOO_EVEN, _FEWEST_BLOCKS = 1e-4, 5


@dataclass(frozen=True)
class Design:
    """How one treatment lies over the clusters. With instruments, that is all of them together."""

    sizes: Array  # each cluster's rows
    weights: Array  # its total weight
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
    looks_blocked: bool = False  # whether the shares treated vary far less than by chance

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


class Treated(NamedTuple):
    """What each cluster has of one column that was assigned."""

    nonzero: Array  # the rows in which it is not 0
    mean: Array
    spread: Array  # its variance


def describe_designs(sample: Sample, layout: Layout, totals: Totals | None) -> list[Design]:
    """A design for each wanted coefficient. Singletons are no part of any arm or share."""
    problem, cells, sizes = sample.problem, layout.cells, layout.cells.rows.sum(axis=0)
    rows = units = layout.remaining.cells if layout.remaining else cells.rows
    if problem.units:
        units = np.bincount(problem.units.cell, minlength=rows.size).reshape(rows.shape)
    is_left, weight = rows.any(axis=0), (cells.weight * ratio(rows, cells.rows)).sum(axis=0)
    shares, weights, designs = weight / weight.sum(), cells.weight.sum(axis=0), []
    chance = _chance_of_dispersion(units[:, is_left]) if problem.is_papers_design else 0.0
    is_random = chance >= _SIGNIFICANCE
    for place, (nonzero, means, spread) in enumerate(_treated(sample, cells, totals)):
        has_arms, is_by_cell = problem.arms == 2, not (place or _targets(sample))
        if not is_by_cell:
            has_arms = sample.description.coefficients[place].contrast is not None
        if has_arms and is_by_cell:
            smaller = units.min(axis=0)[units.min(axis=0) > 0]
        else:
            share = np.minimum(means, 1 - means) if has_arms else 0.5
            smaller = (share * units.sum(axis=0))[is_left & (spread > 0)]
        sides = [nonzero, sizes - nonzero] if has_arms else [nonzero]
        design = Design(
            sizes=sizes,
            weights=weights,
            means=means,
            spread=spread,
            units=problem.units.groups.size if problem.units else int(sizes.sum()),
            has_arms=has_arms,
            clustering="clustered" if not spread.any() else "random" if is_random else "partial",
            fewest_with_arm=min(int((each > 0)[is_left].sum()) for each in sides),
            smaller_arms=smaller,
            largest_share=float(shares.max()),
            effective_clusters=float(1 / (shares**2).sum()),
            singletons=int(sizes.sum() - rows.sum()),
            emptied=int((~is_left).sum()),
            looks_blocked=chance > 1 - _TOO_EVEN and is_left.sum() >= _FEWEST_BLOCKS,
        )
        designs.append(design)
    return designs


def most_fragile(designs: Sequence[Design]) -> Design:
    """The design that a combination of their coefficients is judged by.

    The variance of a part that one cluster alone gives is borrowed from the other parts.
    """
    shared = [each for each in designs if each.fewest_with_arm > 1]
    return min(shared or designs, key=lambda x: (x.clustering != "clustered", x.fewest_with_arm))


def treatment_totals(sample: Sample) -> Totals | None:
    """The sums of what was assigned, by cluster; None if the cells' sizes will do."""
    columns = _assigned_columns(sample)

    def terms(block: Block) -> Iterator[tuple[str, Value]]:
        for place, (column, is_binary) in enumerate(columns):
            yield f"total {place}", (value := block.keep(column(block)))
            if not is_binary:
                yield f"nonzero {place}", block.count(value != -offset_of(column))
                yield f"squares {place}", value * value

    return named_sums(sample.problem.rows, sample.problem.clusters, terms) if columns else None


def _targets(sample: Sample) -> Sequence[Column]:
    return () if sample.is_simulated else sample.source.targets


def _assigned_columns(sample: Sample) -> list[tuple[Column, bool]]:
    """The assigned columns besides the cells' arm, and whether each is known to be 0 or 1."""
    if targets := _targets(sample):
        return [(each, True) for each in targets]
    if sample.problem.regressor is None:
        return [] if sample.is_simulated else sample.source.further_effects
    source = sample.source
    if not source.regressors.instruments:
        return [(source.regressor, False), *source.further_effects]
    # Several have no one mean, so the regressor's is shown.
    shown = [source.regressor] if _has_several_instruments(sample) else []
    return [(each, False) for each in (*source.assigned.values(), *shown)]


def _has_several_instruments(sample: Sample) -> bool:
    """A wanted control counts as its own instrument."""
    if sample.is_simulated or not (instruments := sample.source.regressors.instruments):
        return False
    return len(instruments) > 1 or len(sample.source.assigned) > 1


def _treated(sample: Sample, cells: Cells, totals: Totals | None) -> list[Treated]:
    sizes = cells.rows.sum(axis=0)

    def summary(total: Array, nonzero: Array, squares: Array, offset: float = 0) -> Treated:
        spread = squares - total**2 / sizes
        variance = np.where(spread > 1e-10 * squares, spread / sizes, 0.0)
        return Treated(nonzero, total / sizes + offset, variance)

    is_by_cell = sample.problem.regressor is None and not _targets(sample)
    treated = [summary(*[cells.rows[1]] * 3)] if is_by_cell else []
    for place, (column, is_binary) in enumerate(_assigned_columns(sample)):
        assert totals is not None
        names = ["total"] * 3 if is_binary else ["total", "nonzero", "squares"]
        total, nonzero, squares = (totals[f"{name} {place}"] for name in names)
        treated.append(summary(total, nonzero, squares, offset_of(column)))
    if _has_several_instruments(sample):
        *instruments, regressor = treated
        nonzero = np.max([each.nonzero for each in instruments], axis=0)
        spread = np.sum([each.spread for each in instruments], axis=0)
        return [Treated(nonzero, regressor.mean, spread)] * len(sample.source.regressors.wanted)
    return treated


def _chance_of_dispersion(count: Array) -> float:
    """The p-value of Pearson's test that every cluster has the same probability of treatment."""
    size = count.sum(axis=0)
    treated = count[1].sum() / size.sum()
    if not 0 < treated < 1:
        return 0.0
    dispersion = (size * (count[1] / size - treated) ** 2).sum() / (treated * (1 - treated))
    return float(chdtrc(len(size) - 1, dispersion))
