"""Sum the rows' scores by row, by unit and by cluster. It serves every estimator."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import islice

import numpy as np

from ..arrays import Array, ratio, transposed
from ..layout import Layout
from ..linearization import Linearization
from ..rows.interface import Block, Rows, Value, weighted
from ..rows.matrices import grams, times
from ..rows.totals import named_sums
from .components import Components


def sum_scores(fit: Linearization, layout: Layout) -> list[Components]:
    """Each outcome's components, but for those of the CCVs."""
    (outcomes, effects), rows = fit.estimates.shape, layout.rows
    by_rows = layout.assignment == "rows"

    def terms(block: Block) -> Iterator[tuple[str, Value]]:
        (basis, residuals), weight = fit.basis_and_residuals(block), fit.weight(block)
        for residual in residuals:
            yield "residual squared", times(weight, residual * residual)
        weighted_levers = []
        for lever in block.mix(fit.levers, basis):
            weighted_levers.append(weighted_lever := times(weight, lever))
            yield "information", (noise := weighted_lever * lever)
            # Under CR2's working model, a unit's score has a variance in proportion to this.
            if rows.weighted and layout.assignment != "clusters":
                yield "noise", (noise := weighted_lever * weighted(block, lever))
            if by_rows:
                yield "noise squared", noise * noise
        for score in fit.scores_from(block, weighted_levers, residuals):
            yield "score", score
            if by_rows or effects == 1:
                yield "score squared", score * score

    totals, robust = rows.together(
        partial(named_sums, rows, layout.groups, terms),
        lambda: _robust_covariances(fit, rows) if effects > 1 else None,
    )

    def by_outcome(name: str) -> Array:
        """(outcomes, groups, effects)"""
        return transposed(totals.each(name).reshape(outcomes, effects, -1))

    scores, information = by_outcome("score"), totals.each("information").T
    noise = totals.each("noise").T if "noise" in totals.names else information
    noise_squared = totals.each("noise squared").T if by_rows else noise**2
    effective_units = ratio(noise.sum(axis=0) ** 2, noise_squared.sum(axis=0))
    if robust is None:
        robust = by_outcome("score squared").sum(axis=1, keepdims=True)
    unit_terms = by_outcome("score squared") if by_rows else scores**2
    squares = totals.each("residual squared").sum(axis=1)
    classical = fit.levers @ fit.levers.T / layout.cells.rows.sum()
    information = _shares(layout.by_cluster(information))
    return [
        Components(
            estimates=fit.estimates[outcome],
            robust=robust[outcome],
            unit=scores[outcome].T @ scores[outcome] if layout.units else robust[outcome],
            scores=layout.by_cluster(scores[outcome]),
            unit_shares=_shares(layout.by_cluster(unit_terms[outcome])),
            information=information,
            effective_units=effective_units,
            is_exact=bool(squares[outcome] <= fit.rounding[outcome]),
            classical=classical * squares[outcome],
            slopes=np.broadcast_to(np.nan, information.shape),
        )
        for outcome in range(outcomes)
    ]


def _robust_covariances(fit: Linearization, rows: Rows) -> Array:
    """Σ s s' over the rows, for each outcome."""
    outcomes, effects = fit.estimates.shape

    def factored(block: Block) -> tuple[list[Value], Sequence[Value]]:
        (basis, residuals), weight = fit.basis_and_residuals(block), fit.weight(block)
        return [times(weight, each) ** 2 for each in residuals], basis

    def both_sides(outcome: int, block: Block) -> tuple[list[Value], list[Value]]:
        scores = list(islice(fit.scores(block), outcome * effects, (outcome + 1) * effects))
        return scores, scores

    if fit.own is None:  # all outcomes then share the products of the basis
        (products,) = grams(rows, None, factored, outcomes, fit.levers.shape[1])
        return np.asarray(fit.levers @ products @ fit.levers.T)
    each_outcome = (partial(rows.cross, None, partial(both_sides, x)) for x in range(outcomes))
    return np.concatenate(rows.together(*each_outcome))


def _shares(values: Array) -> Array:
    return ratio(values, values.sum(axis=0))
