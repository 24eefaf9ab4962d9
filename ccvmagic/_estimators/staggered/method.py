"""What both estimators share. Each is linear in the outcomes, and compares with untreated rows."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..._core.arrays import Array, ratio
from ..._core.least_squares.projection import Projection
from ..._core.linearization import Linearization
from ..._core.rows.interface import Block, Column, Groups, Stored, Terms, Value
from .adoption import Panel


@dataclass(frozen=True)
class FittedPart:
    """What the fitted parameters φ = Ψ'Y take out of each cluster's scores: loadings' φ."""

    loadings: Array  # (G, parameters, effects)
    shared: Array  # the same shape: each cluster's Ψ'a, for its weighted levers a
    gram: Array  # Ψ'Ψ


class Method(Protocol):
    levers: Array  # (effects, rows)
    untreated_fit: Projection
    parameters: int
    dropped_controls: list[int]  # among the regressors' controls

    def linearized(self, outcomes: Sequence[Column]) -> Linearization: ...

    def fitted_width(self, clusters: Groups) -> int | None:
        """The number of parameters in `fitted_part`; None if those clusters have none."""

    def is_affordable(self, width: int) -> bool:
        """Whether a `fitted_part` with so many parameters takes no more than some seconds."""

    def fitted_part(self, clusters: Groups) -> FittedPart: ...


def linearization(
    method: Method,
    panel: Panel,
    outcomes: Sequence[Column],
    estimates: Array,
    residuals: Array,
    own: Terms | None,
) -> Linearization:
    """The linearization, with a basis in which each lever has a length of 1."""
    lengths = np.sqrt(np.einsum("ki,ki,i->k", method.levers, method.levers, panel.weights))
    levers, scales = [Stored(each) for each in method.levers], ratio(1, lengths).tolist()
    stored = [Stored(each) for each in residuals]

    def columns(block: Block) -> list[Value]:
        basis = [lever(block) * scale for lever, scale in zip(levers, scales, strict=True)]
        return [*basis, *(each(block) for each in stored)]

    squares = panel.values(lambda block: [each(block) ** 2 for each in outcomes]) @ panel.weights
    rounding = method.untreated_fit.tolerance * squares
    return Linearization(estimates, columns, np.diag(lengths), rounding, own=own)


def less_estimates(residuals: Array, estimates: Array, panel: Panel) -> Array:
    """The residuals, less each treated row's effect."""
    with_none = np.pad(estimates, ((0, 0), (0, 1)))
    return np.asarray(residuals - with_none[:, np.where(panel.treated, panel.effect, -1)])
