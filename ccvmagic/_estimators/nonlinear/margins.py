"""Average marginal effects. Each is the mean of the rows' own effects m, so its error is

    Σ rows ω (lever × score + (m − mean of m) / Ω)

The lever is the fit, under the working weights, of the effect's gradient by all coefficients.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..._core.arrays import Array
from ..._core.linearization import Linearization, Plane
from ..._core.problem import Assigned
from ..._core.rows.interface import Block, Matrix, Value, weighted
from ..._core.rows.matrices import Mixture, times
from ..._core.variance.components import Components
from ..._core.variance.cr2 import CR2
from ..._design.study import Study
from .contrasts import Contrasts, Setting
from .working import Maximum, WorkingLeverage

_LEAST_APART = 1e-10


@dataclass(frozen=True)
class _RowEffects:
    maximum: Maximum
    settings: Sequence[Setting]

    def means(self, block: Block) -> Iterator[tuple[Value, Value, dict[int, Value]]]:
        """Under each setting: its multiple of the mean and of its derivative, and its changes."""
        coefficients, real = self.maximum.coefficients.tolist(), self.maximum.index(block)
        for setting in self.settings:
            changes = {place: each(block) for place, each in setting.changes.items()}
            index = sum((coefficients[place] * each for place, each in changes.items()), real)
            mean, slope = self.maximum.model.family.mean(block, block.keep(index))
            yield setting.multiple * mean, setting.multiple * slope, changes

    def effect(self, block: Block) -> Value:
        first, *others = (mean for mean, _, _ in self.means(block))
        return sum(others, first)

    def by_index(self, block: Block) -> Value:
        """The effect's derivative by the row's index."""
        first, *others = (slope for _, slope, _ in self.means(block))
        return sum(others, first)

    def sides(self, block: Block) -> tuple[list[Value], list[Value]]:
        """The weight; and 1, the effect, and what the changes add to its gradient."""
        effect, gradient = 0.0, [0.0] * len(self.maximum.coefficients)
        for mean, slope, changes in self.means(block):
            effect = effect + mean
            for place, change in changes.items():
                gradient[place] = gradient[place] + times(slope, change)
        return [weighted(block)], [1.0, effect, *gradient]


def average_effects(
    study: Study, maximum: Maximum, contrasts: Contrasts, coefficients: Linearization
) -> tuple[Linearization, Matrix]:
    """The effects' linearization, and their levers."""
    rows, regressors = study.layout.rows, maximum.model.regressors
    effects = [_RowEffects(maximum, contrasts.settings(each)) for each in contrasts.terms]
    readers = (partial(rows.cross, None, each.sides) for each in effects)
    totals = np.array(rows.together(*readers))[:, 0, 0]
    weight, wanted = float(totals[0, 0]), coefficients.estimates.shape[1]
    estimates = totals[:wanted, 1] / weight

    def targets(block: Block) -> list[Value]:
        return block.keep_all(each.by_index(block) / maximum.weight(block) for each in effects)

    fits = regressors.fit(maximum.weight, targets, totals[:, 2:])
    levers = regressors.mixture(fits).mixed(np.eye(len(effects)) / weight)
    basis, influence = _orthonormal(levers, rows.products(None, levers, (1,))[0, 0])
    plane = None
    if coefficients.plane and influence is not None:
        assigned = [Assigned(None, each) for each in range(len(effects))]
        plane = Plane(assigned, influence, coefficients.plane.noise_left)

    def own(block: Block) -> list[Value]:
        pairs = zip(effects, estimates.tolist(), strict=False)
        return [weighted(block, (each.effect(block) - mean) / weight) for each, mean in pairs]

    linearization = Linearization(
        estimates=estimates[None],
        columns=lambda block: [*basis(block), maximum.score(block)],
        levers=(np.eye(len(effects)) if influence is None else influence)[:wanted],
        rounding=np.array([1e-20 * weight]),
        own=own,
        plane=plane,
    )
    return linearization, levers.mixed(np.eye(len(effects))[:wanted])


def _orthonormal(levers: Mixture, gram: Array) -> tuple[Mixture, Array | None]:
    """A basis, and the levers as multiples of it. If they are collinear, they and None."""
    sizes = np.sqrt(np.diag(gram))
    if not sizes.all() or np.linalg.eigvalsh(gram / np.outer(sizes, sizes))[0] < _LEAST_APART:
        return levers, None
    lower = np.linalg.cholesky(gram / np.outer(sizes, sizes))
    return levers.mixed(np.linalg.inv(lower) / sizes), lower * sizes[:, None]


@dataclass
class MarginsLeverage(WorkingLeverage):
    """CR2 adjusts the part of each lever that lies along the assigned terms."""

    levers: Matrix

    def cr2(self, of_outcomes: Sequence[Components]) -> list[CR2] | None:
        (components,), solved = of_outcomes, self.solved
        problem, regression = solved.problem, solved.regression
        columns = regression.basis_and_residuals(problem, solved.ready.scatter.cells)

        def sides(block: Block) -> tuple[list[Value], list[Value]]:
            *basis, residual = columns(block)
            return [weighted(block, each) for each in basis], [*self.levers(block), residual]

        products = problem.rows.cross(problem.clusters, sides)
        along = products[..., :-1].sum(axis=0).T
        scores = products[..., -1] @ along.T
        regression = replace(regression, influence=along, reported=tuple(range(len(along))))
        along_terms = WorkingLeverage(replace(solved, regression=regression), self.maximum)
        adjusted = along_terms.cr2([replace(components, scores=scores)])
        if adjusted is None:
            return None
        rest = (components.scores - scores) * np.sqrt(len(scores) / (len(scores) - 1))
        return [replace(each, scores=each.scores + rest) for each in adjusted]
