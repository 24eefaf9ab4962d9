"""For which q the recommended interval excludes a value."""

from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

from ..view import View
from .choosing import advise

_STEPS = 20


class Verdicts(NamedTuple):
    excludes_at_zero: bool
    edges: list[float]  # the values of q at which that changes, from the smallest


def verdicts(view: View, null: float, *, halvings: int) -> Verdicts | None:
    """Where the interval excludes `null`; None if at some q no standard error is reliable."""

    def excludes(q: float) -> bool | None:
        advice = advise(replace(view, q=q, q_given=True, pending=True))
        includes = advice.answer.conf_low <= null <= advice.answer.conf_high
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
