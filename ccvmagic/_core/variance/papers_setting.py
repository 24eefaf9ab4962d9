"""The quick path for the paper's setting: least squares, with one binary treatment that was
assigned to unweighted rows. The sums that the paper's estimators take then give every variance.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..arrays import ratio
from ..layout import Layout
from ..linearization import Linearization
from ..paper.lines import Lines
from ..paper.robust_and_cluster import cluster_terms, robust_terms
from ..paper.summing import PaperSums, Plan, paper_sums
from ..paper.sums import Sums
from ..splitfree.formula import SplitFreeCCV, splitfree_ccv, splitfree_terms
from ..splitfree.planes import Slopes
from ..splitfree.summing import splitfree_ccvs
from .components import Components


def in_papers_setting(
    fit: Linearization, layout: Layout, plan: Plan, reusable: dict[str, Any]
) -> list[Components]:
    assert fit.paper is not None
    regression, rows = fit.paper.regression, layout.cells.rows.sum()
    total, of_outcomes = regression.treatment_squares, paper_sums(fit.paper, layout, plan, reusable)
    # With fixed effects, the paper's own CCV needs no sample split.
    needs_none = regression.fixed_effects or fit.plane is None
    ccvs = None if needs_none else _splitfree(fit, layout, of_outcomes, total)
    components = []
    for outcome, own in enumerate(of_outcomes):
        clusters = own.cells.by_cluster()
        by_row = robust_terms(clusters, total)[:, None]
        robust = by_row.sum(keepdims=True)
        squares = max(clusters.squares(u=1).sum(), robust.item() * total * rows)
        components.append(
            Components(
                estimates=fit.estimates[outcome],
                robust=robust,
                unit=robust,
                scores=cluster_terms(clusters, total)[:, None],
                unit_shares=ratio(by_row, robust),
                information=clusters["ww"][:, None] / total,
                effective_units=np.array([rows]),
                is_exact=bool(squares <= fit.rounding[outcome]),
                classical=np.array([[squares / rows / total]]),
                slopes=own.slopes,
                splitfree=ccvs[outcome] if ccvs else None,
                paper=own.kept,
            )
        )
    return components


def _splitfree(
    fit: Linearization, layout: Layout, of_outcomes: Sequence[PaperSums], total: float
) -> list[SplitFreeCCV]:
    assert fit.plane is not None
    if layout.assignment == "clusters" or layout.remaining:  # the cells' sums hold the singletons
        return [each.ccv for each in splitfree_ccvs(fit, layout, {})]
    usual, noise_left = (layout.weight / layout.weight.sum())[:, None, None], fit.plane.noise_left
    slopes = (_slopes(each.cells, each.lines, total) for each in of_outcomes)
    terms = (splitfree_terms(each, usual, layout.kappa, noise_left) for each in slopes)
    return [splitfree_ccv(each).combined(fit.levers) for each in terms]


def _slopes(cells: Sums, lines: Lines, total: float) -> Slopes:
    """Each cluster's line and its noise, where a cell's rows share a leverage. `total` is D."""
    rows, centre, a, d = cells.units, lines.centre, lines.intercept, lines.slope
    lever = cells["w"] - centre * rows
    lever_squares = cells["ww"] - centre * (cells["w"] + lever)
    dof = rows - rows / lines.weight - ratio(lever_squares, lines.spread, lines.has_slopes)
    own = dof > 0.5
    error = {"u": 1, "weight": -a, "w": -d}
    levered_error = {"wu": 1, "u": -centre, "weight": a * centre, "w": d * centre - a, "ww": -d}
    squares = cells.squares(**error)
    # A row that is alone in its arm borrows the noise of that arm in all clusters.
    arm_dof = (dof * own).sum(axis=1, keepdims=True)
    pooled = ratio((squares * own).sum(axis=1, keepdims=True), arm_dof)
    level, both, slope = (
        np.where(own, ratio(summed * rows, dof), borrowed * pooled).sum(axis=0)
        for summed, borrowed in (
            (squares, rows),
            (cells.cross(error, levered_error), lever),
            (cells.squares(**levered_error), lever_squares),
        )
    )
    # With one row a cell throughout an arm, as in matched pairs, there is nothing to borrow.
    has_slopes = lines.has_slopes & (arm_dof > 0).all()
    root, zero = total**0.5, np.zeros(len(d))
    return Slopes(
        scores=cells["wu"].sum(axis=0)[:, None] / root,
        slopes=d[:, None] * root,
        noise=np.moveaxis(np.array([[level, both], [both, slope]]), 2, 0),
        to_scores=np.stack([centre, zero + 1], axis=1)[:, None] / root,
        to_slopes=np.stack([zero, ratio(root, lines.spread)], axis=1)[:, None],
        has_slopes=has_slopes,
    )
