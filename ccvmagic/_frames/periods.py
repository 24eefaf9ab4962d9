"""Which of the formula's variables is time, where a unit's treatment changes."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping

from .._core.rows import Column, Groups, Rows
from .._spec.terms import Variable
from .columns.fixed_effects import effect_of
from .columns.layout import Categories, Numbers, Read
from .columns.terms import Terms
from .units import squares_within

_MOST_PERIODS = 10_000_000  # in all clusters together
_MOST_RANGE = 100


def periods_of(
    rows: Rows, units: Groups, assigned: Column, candidates: Iterable[Groups]
) -> Groups | None:
    """The candidate that says most about the treatment; None if each unit keeps its own."""
    if not squares_within(rows, units, assigned):
        return None
    return min(candidates, key=lambda each: squares_within(rows, each, assigned), default=None)


def crossing(
    terms: Terms,
    read: Read,
    factors: Mapping[str, Categories],
    as_factor: Callable[[Variable], Groups],
    rows: Rows,
    clusters: Groups,
) -> Iterator[Groups]:
    """The factors that cut across the clusters; if there are none, whole numbers such as `post`."""
    # Either factor of post:treat may be the time.
    assigned = [term[0] for term in (terms.effect, *terms.instruments) if len(term) == 1]
    others = {each: found for each, found in read.items() if each not in assigned}
    categories = (
        each for each in (*factors.values(), *others.values()) if isinstance(each, Categories)
    )
    groups = [
        each.groups for each in categories if each.groups.size * clusters.size <= _MOST_PERIODS
    ]
    groups = [each for each in groups if effect_of(rows, each, clusters).home is None]
    yield from groups
    for variable, found in () if groups else others.items():
        summary = found.summary if isinstance(found, Numbers) and len(found.sources) == 1 else None
        if summary and summary.whole and summary.high - summary.low <= _MOST_RANGE:
            yield as_factor(variable)
