"""What is kept of an instrumented regression's first stages, and of its reduced form."""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array, ratio
from ..splitfree.formula import SplitFreeCCV, SplitFreeTerms, splitfree_ccv
from .components import Components, SecondWay
from .cr2 import CR2


@dataclass(frozen=True)
class Instruments:
    """The excluded instruments, made orthonormal and rotated so that only one has a coefficient."""

    count: int  # less those that the other instrumented terms need
    # The variances of the other coefficients, summed, with no small-sample factor.
    robust: float = 0.0
    unit: float = 0.0
    cluster: float = 0.0


@dataclass(frozen=True)
class FirstStage:
    name: str  # of the instrumented term
    place: int | None  # among the wanted coefficients, if it is one
    components: Components  # of that one instrument's coefficient
    instruments: Instruments
    endogeneity: float  # the slope of the outcome's residual in this stage's


@dataclass(frozen=True)
class ReducedForm:
    """The instruments' coefficients for three outcomes: the residual U, scale × d, and their sum.

    Scores are linear in the outcome and variances quadratic, so those three give any mix.
    """

    of_residual: Components
    of_term: Components  # of d itself
    of_sum: Components
    scale: float

    def of_mix(self, residual: float, term: float) -> Components:
        """The components for the outcome residual × U + term × d."""
        mix = _Mix(residual, term, self.scale)
        return mix.components(self.of_residual, self.of_term, self.of_sum)


@dataclass(frozen=True)
class _Mix:
    residual: float
    term: float
    scale: float

    def linear(self, of_residual: Array, of_term: Array) -> Array:
        return self.residual * of_residual + self.term * of_term

    def quadratic(self, of_residual: Array, of_term: Array, of_sum: Array) -> Array:
        between = (of_sum - of_residual) / self.scale - self.scale * of_term
        squares = self.residual**2 * of_residual + self.term**2 * of_term
        return np.asarray(squares + self.residual * self.term * between)

    def components(self, u: Components, d: Components, both: Components) -> Components:
        by_unit = (each.unit_shares * np.diag(each.unit) for each in (u, d, both))
        unit_terms, second, blocks = np.maximum(self.quadratic(*by_unit), 0), None, None
        if u.second and d.second and both.second:
            ways = u.second, d.second, both.second
            by_pair = self.quadratic(*(each.by_pair for each in ways))
            second = SecondWay(
                self.components(*(x.components for x in ways)), by_pair, ways[0].pairs
            )
        if u.blocks and d.blocks:
            scores = self.linear(u.blocks.scores, d.blocks.scores)
            blocks = replace(u.blocks, scores=scores, cr2=self.cr2(u.blocks.cr2, d.blocks.cr2))
        return replace(
            u,
            estimates=self.linear(u.estimates, d.estimates),
            robust=self.quadratic(u.robust, d.robust, both.robust),
            unit=self.quadratic(u.unit, d.unit, both.unit),
            classical=self.quadratic(u.classical, d.classical, both.classical),
            scores=self.linear(u.scores, d.scores),
            unit_shares=ratio(unit_terms, unit_terms.sum(axis=0)),
            splitfree=self.splitfree(u.splitfree, d.splitfree, both.splitfree),
            splitfree_by_stratum=self.splitfree(*(x.splitfree_by_stratum for x in (u, d, both))),
            cr2=u.cr2 and d.cr2 and self.cr2(u.cr2, d.cr2),
            second=second,
            blocks=blocks,
        )

    def cr2(self, u: CR2, d: CR2) -> CR2:
        return replace(u, scores=self.linear(u.scores, d.scores))

    def splitfree(self, *three: SplitFreeCCV | None) -> SplitFreeCCV | None:
        """The floors are no quadratic, so they are taken afresh."""
        terms = [each.unfloored for each in three if each and each.unfloored]
        if not terms:  # every cluster enters whole
            return three[0]
        within, between, sampling, of_whole = self.quadratic(*(each.matrices for each in terms))
        return splitfree_ccv(SplitFreeTerms(within, between, sampling, of_whole, terms[0].whole))
