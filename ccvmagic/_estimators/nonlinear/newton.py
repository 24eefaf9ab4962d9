"""Maximise the quasi-likelihood by Newton's method, and see when it has no maximum.

If the regressors predict some outcomes perfectly, the steps never shrink. They come to move those
rows alone, each toward its outcome. Such a step is the proof of separation that Correia, Guimarães
and Zylkin (2019) ask for, and the rows that it moves are the ones to drop.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..._core.rows.interface import Block, Column, Matrix, Stored, Value, sums, weighted
from ..._frames.sample import Sample
from ..._messages.errors import WordError
from .families import Family, floored
from .regressors import Index, Regressor, Regressors

_MOST_STEPS, _MOST_HALVINGS = 100, 60
# After a step that moves no index by more than this, the error is about its square.
_STILL = 1e-4
# The steps of a separated row's index stay larger than this.
_ESCAPING = 0.05


@dataclass(frozen=True)
class Model:
    family: Family
    regressors: Regressors
    outcome: Column
    offset: Column | None
    name: str  # of the outcome

    @classmethod
    def of(cls, sample: Sample, family: Family) -> "Model":
        variables, offset = sample.source.variables, None
        if exposure := variables.exposure:
            shares = Stored(exposure.sources[0])
            logs = variables.backend.computed(lambda x: x.log(shares(x) / exposure.summary.high))
            offset = Stored(variables.backend.source(logs))
        outcome = variables.outcomes[0].column(0, alone=False)
        return cls(family, Regressors(sample), outcome, offset, sample.description.outcomes[0])

    def with_offset(self, block: Block, index: Value) -> Value:
        return block.keep(index + self.offset(block)) if self.offset else index


@dataclass(frozen=True)
class Separation:
    is_kept: Column | None  # 0 in the rows that are predicted perfectly; None if all are
    columns: list[Regressor]  # those that do it, with others perhaps; none if fixed effects do


class _Trial(NamedTuple):
    """An index that was tried, and what the step to it did."""

    loss: float
    moved: float  # the number of rows
    escaping: float  # those that moved far
    opposing: float  # those that moved, and not toward an outcome at the end of its range
    working: Matrix  # the curvature, and the score over that


def maximised(model: Model, advance: Callable[[], Any]) -> Index | Separation:
    """The index, without its offset. `advance` is called after each step."""
    index = _start(model)
    trial = _tried(model, index, index)
    for _ in range(_MOST_STEPS):
        step = _newton_step(model, trial.working)
        # Losses are about 1 in each row, and their sum has rounding error.
        bound, share = trial.loss + 1e-11 * max(abs(trial.loss), 1), 1.0
        whole = trial = _tried(model, index.plus(step), step)
        if not whole.moved:
            return index.plus(step)
        if whole.escaping and not whole.opposing and (separation := _separation(model, step)):
            return separation
        while not trial.loss <= bound and share > 0.5**_MOST_HALVINGS:
            share /= 2
            trial = _tried(model, index.plus(step, share), step)
        index = index.plus(step, share)
        advance()
    raise WordError(
        f"The {model.family.name.lower()} model of {model.name} did not converge in {_MOST_STEPS} "
        "steps. That happens when a regressor has extreme values, or predicts the outcome almost "
        "perfectly. Look for such values, use fewer controls, or leave `family` out.",
        "family",
    )


def _newton_step(model: Model, working: Matrix) -> Index:
    return model.regressors.fit(lambda x: working(x)[0], lambda x: working(x)[1:2])


def _start(model: Model) -> Index:
    """The step from means that lie halfway between each outcome and that of its group."""
    family, groups, rows = model.family, model.regressors.factors[0], model.regressors.rows

    def size(block: Block) -> Value:
        return block.exp(model.offset(block)) if model.offset else 1.0

    total, sizes = sums(rows, [groups], lambda block: [model.outcome(block), size(block)])
    rates = total / np.where(sizes > 0, sizes, 1)

    def working(block: Block) -> list[Value]:
        outcome = model.outcome(block)
        mean = block.keep((outcome + size(block) * block.look_up(groups, rates)) / 2)
        index = block.keep(family.link(block, mean))
        _, score, _, weight = family.likelihood(block, index, outcome)
        target = index + score / weight
        return [weight, target - model.offset(block) if model.offset else target]

    return _newton_step(model, rows.holding(working, groups, passes=4)[1])


def _tried(model: Model, index: Index, step: Index) -> _Trial:
    regressors, family = model.regressors, model.family

    def working(block: Block) -> list[Value]:
        full = model.with_offset(block, regressors.values(block, index)[0])
        loss, score, curvature, _ = family.likelihood(block, full, model.outcome(block))
        weight = block.keep(floored(curvature, score))
        return [weight, score / weight, loss]

    rows, held = regressors.rows.holding(working, regressors.factors[0], passes=4)
    assert rows is regressors.rows

    def sides(block: Block) -> tuple[list[Value], list[Value]]:
        (change,), outcome = regressors.values(block, step), model.outcome(block)
        falls, rises = change < -_STILL, change > _STILL
        opposes = falls & (outcome > 0) | rises & (outcome < min(family.highest, 1e300))
        signs = falls | rises, change * change > _ESCAPING**2, opposes
        return [1.0], [weighted(block, held(block)[2]), *map(block.count, signs)]

    loss, moved, escaping, opposing = rows.cross(None, sides)[0, 0].tolist()
    return _Trial(loss, moved, escaping, opposing, held)


def _separation(model: Model, step: Index) -> Separation | None:
    """None if the other rows determine every coefficient after all, as beside an outlier."""
    regressors = model.regressors
    is_kept = partial(_is_still, regressors.mixture(step).column(0))
    if not regressors.rows.cross(None, lambda block: ([1.0], [is_kept(block)])).item():
        return Separation(None, [_largest(regressors, step)])
    whole, rest = regressors.projection, regressors.projected(regressors.rows.reweighted(is_kept))
    if rest.rank == whole.rank:
        return None
    lost = (each for each in rest.dropped if each not in whole.dropped)
    return Separation(is_kept, [regressors.columns[each] for each in lost])


def _is_still(change: Column, block: Block) -> Value:
    return block.count(change(block) ** 2 <= _STILL**2)


def _largest(regressors: Regressors, step: Index) -> Regressor:
    """The column that has the largest part in the step."""
    sizes = np.linalg.norm(np.linalg.pinv(regressors.projection.loadings), axis=1)
    return regressors.columns[int(np.abs(regressors.coefficients(step)[0] * sizes).argmax())]
