"""Which of the formula's variables is time, where a unit's treatment changes."""

from collections.abc import Callable, Iterator, Sequence

from .._core.rows.interface import Column, Groups
from .._spec.terms import Variable
from .columns.variables import Categories, Numbers, Variables
from .units import squares_within
from .values.times import holds_dates, is_named_as_time

MOST_PERIODS = 10_000_000  # in all clusters together
_MOST_RANGE = 100


def periods_of(
    variables: Variables,
    units: Groups,
    assigned: Sequence[Column],
    as_factor: Callable[[Variable], Groups] | None,
) -> Groups | None:
    """The candidate that says most about the treatment; None if each unit keeps its own."""
    in_units = squares_within(variables.rows, units, assigned)
    if not (changes := in_units > 0).any():
        return None

    def left(periods: Groups) -> float:
        in_periods = squares_within(variables.rows, periods, assigned)
        return float((in_periods[changes] / in_units[changes]).sum())

    candidates = list(possible_periods(variables, as_factor))
    return min(candidates, key=left) if len(candidates) > 1 else next(iter(candidates), None)


def has_too_many_periods(variables: Variables) -> bool:
    """Whether a factor of time is too fine to give each cluster an intercept for each period."""
    factors = {x.name: reading for x, reading in variables.read.items()} | dict(variables.factors)
    return any(
        isinstance(reading, Categories)
        and reading.groups.size * variables.clusters.size > MOST_PERIODS
        and (is_named_as_time(name) or holds_dates(reading.labels))
        and _cuts_across(variables, reading.groups)
        for name, reading in factors.items()
    )


def _cuts_across(variables: Variables, groups: Groups) -> bool:
    clusters = variables.clusters
    return groups.size < clusters.size or variables.rows.nesting(groups, clusters)[1] is None


def possible_periods(
    variables: Variables, as_factor: Callable[[Variable], Groups] | None
) -> Iterator[Groups]:
    """The factors that cut across the clusters; if there are none, whole numbers such as `post`."""
    terms, clusters = variables.terms, variables.clusters
    # Either factor of post:treat may be the time.
    assigned = [term[0] for term in (*terms.effects, *terms.instruments) if len(term) == 1]
    others = {each: reading for each, reading in variables.read.items() if each not in assigned}
    groups = [
        each.groups
        for each in (*variables.factors.values(), *others.values())
        if isinstance(each, Categories) and each.groups.size * clusters.size <= MOST_PERIODS
    ]
    groups = [x for x in groups if _cuts_across(variables, x)]
    yield from groups
    for variable, reading in () if groups else others.items():
        summary = None
        if isinstance(reading, Numbers) and len(reading.sources) == 1:
            summary = reading.summary
        if as_factor and summary and summary.whole and summary.high - summary.low <= _MOST_RANGE:
            yield as_factor(variable)
