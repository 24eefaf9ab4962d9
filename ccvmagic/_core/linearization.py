"""What every variance needs of an estimator: its error, as a sum over the rows.

    estimate − target ≈ Σ rows (weight × lever × residual + own)

A row's term of that sum is its score. For least squares the lever is W̃ / Σ ω W̃², where W̃ is the
treatment net of all else, and there is no own term.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from .arrays import Array
from .paper.sums import OneTreatment
from .problem import Assigned
from .rows.interface import Block, Column, Matrix, Terms, Value, weighted
from .rows.matrices import times


@dataclass(frozen=True, eq=False)
class Plane:
    """The mark of an estimator whose basis Z is orthonormal, and spans the assigned terms.

    Each cluster's effects then show in a regression of its residuals on Z, which is its plane.
    """

    assigned: Sequence[Assigned]
    influence: Array  # (K, K): each assigned term's lever, as multiples of Z
    noise_left: float = 1.0  # the share of the noise that the controls leave in the residuals
    # Whether Z and the residuals are the data's own columns, up to a plane in each cluster.
    is_bare: bool = False
    # If the levers are no multiples of Z, the plane has its own Z and residuals. `influence` then
    # has each effect as multiples of the slopes on Z. The units must have periods.
    columns: Matrix | None = None
    # With a working weight: what that would be if the row's treatment were drawn afresh.
    usual_weight: Column | None = None


@dataclass(frozen=True, eq=False)
class Linearization:
    estimates: Array  # (outcomes, effects)
    columns: Matrix  # a basis Z of K columns for the levers, and then each outcome's residual
    levers: Array  # (effects, K): each effect's lever, as multiples of Z
    rounding: Array  # the most that rounding can leave of each outcome's squared residuals
    working_weight: Column | None = None  # multiplies the sampling weight, in scores alone
    own: Terms | None = None  # for each outcome in turn, a column for each effect
    plane: Plane | None = None  # without one, every cluster enters the split-free CCV whole
    paper: OneTreatment | None = None  # without one, the paper's CCV and TSCB are not offered

    def weight(self, block: Block) -> Value:
        if self.working_weight is None:
            return weighted(block)
        return block.keep(weighted(block, self.working_weight(block)))

    def basis_and_residuals(self, block: Block) -> tuple[Sequence[Value], Sequence[Value]]:
        values, width = self.columns(block), self.levers.shape[1]
        return values[:width], values[width:]

    def scores(self, block: Block) -> Iterator[Value]:
        """The rows' scores: for each outcome in turn, a column for each effect."""
        basis, residuals = self.basis_and_residuals(block)
        return self.scores_from(block, self._weighted(block, basis), residuals)

    def weighted_levers(self, block: Block) -> list[Value]:
        return self._weighted(block, self.basis_and_residuals(block)[0])

    def _weighted(self, block: Block, basis: Sequence[Value]) -> list[Value]:
        weight = self.weight(block)
        return [times(weight, each) for each in block.mix(self.levers, basis)]

    def scores_from(
        self, block: Block, weighted_levers: Sequence[Value], residuals: Sequence[Value]
    ) -> Iterator[Value]:
        """The same, for a caller that has computed their factors."""
        scores = (lever * residual for residual in residuals for lever in weighted_levers)
        if self.own is None:
            return scores
        return (score + own for score, own in zip(scores, self.own(block), strict=True))
