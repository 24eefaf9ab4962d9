"""At its maximum the model is one weighted least-squares step, which gives all the variances."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._core.arrays import Array
from ..._core.cells import cell_means
from ..._core.rows.interface import Block, Column, Combination, Stored, Value, sums, weighted
from ..._core.variance.components import Components
from ..._core.variance.cr2 import CR2
from ..._design.study import Study
from ..._frames.sample import Sample
from ..linear.solved import Solved
from .families import floored
from .newton import Model
from .regressors import Index


@dataclass(frozen=True)
class Maximum:
    """A fitted model. Its columns can be read in any of the sample's rows."""

    model: Model
    coefficients: Array  # of the model's columns
    index: Column  # with the offset
    score: Column
    weight: Column  # the working weight

    @classmethod
    def of(cls, sample: Sample, model: Model, solution: Index) -> Maximum:
        backend, linear = sample.source.variables.backend, model.regressors.mixture(solution)

        def stored(column: Column) -> Column:
            return Stored(backend.source(backend.computed(column)))

        index = stored(lambda block: model.with_offset(block, linear.column(0)(block)))
        score = stored(lambda x: model.family.likelihood(x, index(x), model.outcome(x)).score)

        def weight(block: Block) -> Value:
            own = model.family.likelihood(block, index(block), model.outcome(block))
            return floored(own.information, own.score)

        (coefficients,) = model.regressors.coefficients(solution)
        return cls(model, coefficients, index, score, stored(weight))

    def working_outcome(self, block: Block) -> Value:
        outcome = self.index(block) + self.score(block) / self.weight(block)
        return outcome - self.model.offset(block) if self.model.offset else outcome

    def step(self, study: Study) -> Study:
        """The study of that least-squares step. Its design keeps the sampling weights."""
        problem, weight = study.sample.problem, self.weight
        by_power = {1: problem.rows.reweighted(weight)}
        if problem.rows.weighted:
            by_power[0] = problem.rows.reweighted(lambda block: weight(block) / block.weight)
            by_power[2] = problem.rows.reweighted(lambda block: weight(block) * block.weight)
        problem = replace(
            problem,
            rows=by_power[1],
            by_power=by_power,
            variance=lambda block: self.model.family.variance(block, self.index(block)),
            outcomes=(self.working_outcome,),
            is_papers_design=False,
        )
        cells = cell_means(problem, () if problem.absorbed else problem.variables)
        layout = replace(study.layout, rows=problem.rows, cells=cells)
        return replace(study, sample=replace(study.sample, problem=problem), layout=layout)

    def usual_weight(self, study: Study) -> Column:
        """Each row's working weight, if its treatment were drawn from that of all rows.

        Two points stand for the treatment's part of the index. They have its first three moments.
        """
        columns, assigned = self.model.regressors.columns, study.sample.source.regressors.assigned
        own = self.coefficients * [each.parts in assigned for each in columns]
        if not own.any():
            return self.weight
        part, rows = Combination.of(own, [each.column for each in columns]), study.layout.rows

        def powers(block: Block) -> tuple[list[Value], list[Value]]:
            value = part(block)
            return [weighted(block)], [1.0, value, value * value, value * value * value]

        totals = rows.cross(None, powers)[0, 0]
        mean, square, cube = totals[1:] / totals[0]
        if not (variance := square - mean**2) > 1e-9 * max(square, 1):
            return self.weight
        lean = (cube - 3 * mean * square + 2 * mean**3) / (2 * variance)
        low, high = lean + np.array([-1, 1]) * np.sqrt(lean**2 + variance)
        points = [(mean + low, high / (high - low)), (mean + high, low / (low - high))]

        def usual(block: Block) -> Value:
            rest, likelihood = (
                block.keep(self.index(block) - part(block)),
                self.model.family.likelihood,
            )
            first, second = (
                float(chance) * likelihood(block, rest + float(point), 0.0).information
                for point, chance in points
            )
            return first + second

        return usual


@dataclass
class WorkingLeverage:
    """That of the least-squares step, for any clustering."""

    solved: Solved
    maximum: Maximum

    def __post_init__(self) -> None:
        self.counts, self.stata = self.solved.counts, self.solved.stata
        self.used_up, self.cr2_too_costly = self.solved.used_up, self.solved.cr2_too_costly

    def cr2(self, of_outcomes: Sequence[Components]) -> list[CR2] | None:
        adjusted = self.solved.cr2(of_outcomes)
        if adjusted is None or self.maximum.model.family.highest == 1:
            return adjusted
        # Real counts vary far more than Poisson's do, and the large ones most of all.
        problem, regression = self.solved.problem, self.solved.regression
        columns = regression.basis_and_residuals(problem, self.solved.ready.scatter.cells)

        def squares(block: Block) -> list[Value]:
            *basis, residual = columns(block)
            return [
                weighted(block, x * residual) ** 2 for x in block.mix(regression.effects, basis)
            ]

        by_row = sums(problem.rows, [problem.clusters], squares).T
        return [replace(each, by_row=by_row) for each in adjusted]

    def stages(self) -> None:
        return None

    def regrouped(self, study: Study) -> WorkingLeverage:
        return replace(self, solved=self.solved.regrouped(self.maximum.step(study)))
