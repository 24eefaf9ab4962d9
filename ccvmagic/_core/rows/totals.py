"""Sums over the rows that are asked for, and read back, by name."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from .interface import Block, Groups, Rows, Value, sums

NamedTerms = Callable[[Block], Iterable[tuple[str, Value]]]


@dataclass(frozen=True)
class Totals:
    names: Sequence[str]
    sums: Array  # a row for each of the names

    def __getitem__(self, name: str) -> Array:
        """The first sum that has this name."""
        return np.asarray(self.sums[self.names.index(name)])

    def each(self, name: str) -> Array:
        """All the sums that have this name, in the order in which they were asked for."""
        places = [place for place, own in enumerate(self.names) if own == name]
        return self[name][None] if len(places) == 1 else self.sums[places]


def named_sums(rows: Rows, groups: Groups, terms: NamedTerms) -> Totals:
    """Each term's total in each group. Several terms may share a name."""
    names: dict[int, str] = {}

    def values(block: Block) -> Iterator[Value]:
        for place, (name, value) in enumerate(terms(block)):
            names[place] = name
            yield value

    totals = sums(rows, [groups], values)
    return Totals(list(names.values()), totals)
