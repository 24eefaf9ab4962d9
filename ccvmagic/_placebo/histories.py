"""The rows, arranged by owner and period. An owner is what was assigned: a row, unit or cluster."""

from collections.abc import Iterable

import numpy as np

from .._core.arrays import Array
from .._frames.sample import Sample


class Histories:
    """Each owner's treatment over time. With no `time`, or rows as owners, it has one period."""

    def __init__(self, sample: Sample, *, fills_gaps: bool = False) -> None:
        """With `fills_gaps`, a period that an owner lacks has the treatment of the one before."""
        problem, description, source = sample.problem, sample.description, sample.source
        by_rows = description.assigned_to in (None, "rows")
        self.assignment = "rows" if by_rows else description.assignment
        time = source.variables.time if self.assignment != "rows" else None
        # Of two clusterings, that which was assigned takes the clusters' part.
        ways = source.variables.ways
        way = next((each for each in ways if each.named.name == description.assigned_to), ways[0])
        clusters, self.labels = way.groups.codes.astype(np.intp), way.labels
        rows = np.arange(len(clusters))
        owners = problem.units.groups.codes.astype(np.intp) if problem.units else rows
        self.has_time = time is not None
        self.owners = clusters if self.assignment == "clusters" else owners
        self.periods = np.argsort(time.order)[time.groups.codes] if time else np.zeros_like(rows)
        # One row of each owner in each period, or −1.
        self.examples = np.full((self.owners.max() + 1, self.periods.max() + 1), -1)
        self.examples[self.owners, self.periods] = rows
        self.clusters = clusters[self.examples.max(axis=1)]
        blocks = source.variables.blocks
        self.blocks = None if blocks is None else blocks.groups.codes[self.examples.max(axis=1)]
        cells = self.owners * self.examples.shape[1] + self.periods
        self._in_order, self._counts = np.argsort(cells, kind="stable"), np.bincount(cells)
        self._starts = self._counts.cumsum() - self._counts
        self._ranks = np.argsort(self._in_order) - self._starts[cells]
        # The period whose rows stand for each owner's in each period.
        self._stand_ins = np.broadcast_to(np.arange(self.examples.shape[1]), self.examples.shape)
        if fills_gaps:
            is_seen = self.examples >= 0
            first = is_seen.argmax(axis=1, keepdims=True)
            self._stand_ins = np.maximum.accumulate(
                np.where(is_seen, self._stand_ins, first), axis=1
            )
            self.examples = np.take_along_axis(self.examples, self._stand_ins, axis=1)

    def __len__(self) -> int:
        return len(self.examples)

    @property
    def has_gaps(self) -> Array:
        """Which owners lack a period."""
        return self.examples.min(axis=1) < 0

    def donor_rows(self, donors: Array) -> Array:
        """A row of each row's owner's donor, in the same period."""
        donor = donors[self.owners]
        cells = donor * self.examples.shape[1] + self._stand_ins[donor, self.periods]
        return self._in_order[self._starts[cells] + self._ranks % self._counts[cells]]

    def can_swap(self, columns: Iterable[Array]) -> bool:
        """Whether each owner has one value of them in each period."""
        return _agree(columns, self.examples[self.owners, self.periods])

    def are_alike(self, columns: Iterable[Array]) -> bool:
        """Whether all owners have the same history of them, so that a swap changes nothing."""
        return _agree(columns, self.examples[0, self.periods])

    def are_steady(self, columns: Iterable[Array]) -> bool:
        """Whether each owner keeps one value throughout."""
        return _agree(columns, self.examples[self.owners, 0])


def _agree(columns: Iterable[Array], rows: Array) -> bool:
    return all((each == each[rows]).all() for each in columns)
