"""Each outcome's mean in the control group, and its spread, for the foot of a table."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._core.cells import Cells
from .._core.rows.interface import Block, Value, offset_of, weighted
from .._core.rows.matrices import times
from .._core.rows.totals import Totals, named_sums
from .._frames.sample import Sample


@dataclass(frozen=True)
class Baseline:
    mean: float
    # Each variable with its level in the control group. Empty if the mean is that of all rows.
    group: tuple[tuple[str, str], ...]
    spread: float = np.nan  # the standard deviation in all rows; known only in a table


def outcome_totals(sample: Sample) -> Totals | None:
    """The sums that the baselines need; None if the cells' means will do."""
    problem, is_table = sample.problem, sample.description.is_table
    if problem.regressor is None and sample.description.kind == "binary" and not is_table:
        return None
    is_control, _ = sample.source.control_group

    def terms(block: Block) -> Iterator[tuple[str, Value]]:
        weight = weighted(block, is_control(block) if is_control else 1.0)
        yield "control weight", weight
        for value in (outcome(block) for outcome in problem.outcomes):
            yield "control total", times(weight, value)
            if is_table:
                yield "total", weighted(block, value)
                yield "squares", weighted(block, value * value)

    return named_sums(problem.rows, problem.clusters, terms)


def baselines_of(sample: Sample, cells: Cells, totals: Totals | None) -> list[Baseline]:
    offsets = np.array([offset_of(each) for each in sample.problem.outcomes])
    group = () if sample.is_simulated else sample.source.control_group[1]
    spreads = np.full(len(offsets), np.nan)
    with np.errstate(divide="ignore", invalid="ignore"):  # no row may be free of all treatments
        if totals is None:
            means = (cells.mean[-1:, 0] * cells.weight[0]).sum(axis=1) / cells.weight[0].sum()
        else:
            means = totals.each("control total").sum(axis=1) / totals["control weight"].sum()
    if totals and sample.description.is_table:
        mean = totals.each("total").sum(axis=1) / cells.weight.sum()
        square = totals.each("squares").sum(axis=1) / cells.weight.sum()
        spreads = np.sqrt(np.maximum(square - mean**2, 0))
    pairs = zip((means + offsets).tolist(), spreads.tolist(), strict=True)
    return [Baseline(mean, group, spread) for mean, spread in pairs]
