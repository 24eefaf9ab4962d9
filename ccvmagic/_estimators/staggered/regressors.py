"""The fixed effects and controls of a formula, without its treatment."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass

from ..._core.least_squares.projection import Projection
from ..._core.rows.interface import Block, Column, Groups, Rows, Value
from ..._frames.columns.terms import term_text
from ..._frames.description import Control
from ..._frames.panel.finding import PanelFinder
from ..._frames.sample import Sample


@dataclass(frozen=True)
class Regressors:
    factors: Sequence[Groups]
    controls: Sequence[Column]
    # For each control:
    described: Sequence[Control]
    positions: Sequence[int]  # among the description's
    rounding: Sequence[float]
    is_by_level: Sequence[bool]  # whether it is a trend or a dummy, and so like a fixed effect

    @classmethod
    def of(
        cls, sample: Sample, finder: PanelFinder, as_controls: Collection[str] = ()
    ) -> Regressors:
        """`as_controls` names factors whose dummies are to be controls."""
        problem, description = sample.problem, sample.description
        factors = {name: x.groups for name, x in finder.factors.items() if name not in as_controls}
        others = {term_text(sample.source.variables.terms.effect), *factors}
        own = {place: x for place, x in enumerate(description.controls) if x.term not in others}
        return cls(
            factors=list(factors.values()),
            controls=[problem.controls[each] for each in own],
            described=list(own.values()),
            positions=list(own),
            rounding=[problem.rounding_of(each) for each in own],
            is_by_level=[x.may_overlap or x.term in description.dummies for x in own.values()],
        )

    def fitted_on(self, rows: Rows) -> Projection:
        return Projection(rows, self.factors, self.controls, self.rounding)

    def is_imputed(self, fit: Projection) -> Column:
        """0 in the rows whose fixed effects or trends the fit does not determine, and else 1."""
        unknown, trends = fit.is_unknown(), [x for x in fit.dropped if self.is_by_level[x]]
        unpredicted = fit.is_unpredicted(trends) if trends else lambda block: []

        def imputed(block: Block) -> Value:
            signs = [*unpredicted(block), *([unknown(block)] if unknown else [])]
            return block.count(sum(signs[1:], signs[0]) == 0) if signs else 1.0

        return imputed

    def only_among_treated(self, fit: Projection, rows: Rows, imputed: Column) -> Control | None:
        """A control that is collinear with the rest among the untreated, and not in all `rows`."""
        if not (suspects := [each for each in fit.dropped if not self.is_by_level[each]]):
            return None
        unpredicted = fit.is_unpredicted(suspects)
        ((counts,),) = rows.cross(None, lambda block: ([imputed(block)], unpredicted(block)))
        return self.described[suspects[counts.argmax()]] if counts.any() else None
