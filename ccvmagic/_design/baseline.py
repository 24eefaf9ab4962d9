"""Each outcome's mean in the control group, and its spread, for the foot of a table."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._core.arrays import Array
from .._core.least_squares.scatter import Cells
from .._core.rows.interface import Block, Value, weighted
from .._frames.sample import Sample


@dataclass(frozen=True)
class Baseline:
    mean: float
    # Each variable with its level in the control group. Empty if the mean is that of all rows.
    group: tuple[tuple[str, str], ...]
    spread: float = np.nan  # the standard deviation in all rows; known only in a table


class Baselines:
    """Its `terms` are summed along with others, so that it costs no pass of its own."""

    def __init__(self, sample: Sample) -> None:
        self._problem = sample.problem
        self._is_table = len(sample.problem.outcomes) > 1 or sample.description.is_table
        self._is_control, self._group = sample.source.control_group if sample.source else (None, ())
        self._in_cells = self._problem.regressor is None and sample.description.kind == "binary"
        self.needs_rows = self._is_table or not self._in_cells

    def terms(self, block: Block) -> Iterator[Value]:
        if not self.needs_rows:
            return
        weight = weighted(block, self._is_control(block) if self._is_control else 1.0)
        for value in (1.0, *(outcome(block) for outcome in self._problem.outcomes)):
            yield weight * value
            yield from (weighted(block, each) for each in (value, value * value) if self._is_table)

    def of(self, totals: Array, cells: Cells) -> list[Baseline]:
        offsets = [getattr(each, "offset", 0.0) for each in self._problem.outcomes]
        if not self.needs_rows:
            mean = np.average(cells.mean[-1, 0], weights=cells.weight[0])
            return [Baseline(float(mean) + offsets[0], self._group)]
        weight, *found = totals.sum(axis=1).reshape(len(offsets) + 1, -1)
        with np.errstate(divide="ignore", invalid="ignore"):  # no row may be free of all treatments
            means = np.array(found) / weight
        spreads = (
            np.sqrt(np.maximum(means[:, 2] - means[:, 1] ** 2, 0))
            if self._is_table
            else means[:, 0] * np.nan
        )
        return [
            Baseline(float(x), self._group, float(y))
            for x, y in zip(means[:, 0] + offsets, spreads, strict=True)
        ]
