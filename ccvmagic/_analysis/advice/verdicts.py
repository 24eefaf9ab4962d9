"""For which q the recommended interval excludes a value."""

from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

from ..view import View
from .anderson_rubin import has_anderson_rubin, p_value_of
from .choosing import advise
from .instruments import is_doubtful

_STEPS = 20


class Verdicts(NamedTuple):
    excludes_at_zero: bool
    edges: list[float]  # the values of q at which that changes, from the smallest


def is_doubted(view: View) -> bool:
    """Whether at some q the instruments spoil the usual interval."""
    ends = (replace(view, q=q, q_given=True, pending=True) for q in (0.0, 1.0))
    return bool(view.fitted.first_stages) and any(map(is_doubtful, ends))


def verdicts(view: View, null: float, *, halvings: int) -> Verdicts | None:
    """Where the interval excludes `null`; None if at some q there is no reliable one.

    Where the instruments spoil the usual interval, it is the Anderson-Rubin set.
    """
    by_anderson_rubin = is_doubted(view)
    if by_anderson_rubin and not has_anderson_rubin(view):
        return None

    def excludes(q: float) -> bool | None:
        advice = advise(moved := replace(view, q=q, q_given=True, pending=True))
        includes = advice.answer.conf_low <= null <= advice.answer.conf_high
        if by_anderson_rubin:
            includes = not p_value_of(moved, null) < 1 - view.confidence
        return not includes if advice.is_trusted else None

    on_grid = {step / _STEPS: excludes(step / _STEPS) for step in range(_STEPS + 1)}
    if None in on_grid.values():
        return None
    edges = []
    for (low, before), (high, after) in pairwise(on_grid.items()):
        if before != after:
            for _ in range(halvings):
                middle = (low + high) / 2
                low, high = (middle, high) if excludes(middle) == before else (low, middle)
            edges.append((low + high) / 2)
    return Verdicts(bool(on_grid[0]), edges)
