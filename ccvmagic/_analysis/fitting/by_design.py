"""Sum a fit for a design that the paper does not have: blocks, strata, or no clusters at all."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ..._core.arrays import Array, ratio, totals_by
from ..._core.linearization import Linearization
from ..._core.paper.summing import Plan
from ..._core.rows.interface import Block, Value, sums
from ..._core.splitfree.summing import SplitFree, splitfree_ccvs
from ..._core.variance.by_block import ByBlock, cr2_by_shares
from ..._core.variance.components import Components
from ..._core.variance.cr2 import CR2
from ..._core.variance.summing import components_of
from ..._design.blocks import Blocks
from ..._design.study import Study, study_of
from ..._estimators.interface import Facts, Fit, FitName
from ..._frames.crossing import clustered_by
from ..._frames.description import Description

# Controls that number under this share of the units give no block a leverage that matters, unless a
# block has that share of the information.
_FEW_CONTROLS, _HEAVY = 0.005, 0.1


def facts_in(description: Description, facts: Facts) -> Facts:
    """What the words need to know of the fit in such a design."""
    if not description.is_beyond_paper:
        return facts
    what, why = "a design with no clusters", "They need clusters."
    if description.blocks:
        what = "blocks"
        why = "They assume that treatment was assigned independently, and not within blocks."
    elif description.strata:
        what = "survey strata"
        why = "They assume that clusters were sampled independently, and not within strata."
    programs = facts.programs
    if description.strata:
        programs = "" if facts.citation else "Stata (svy) and R (survey)"
    return replace(facts, programs=programs, beyond_paper=what, why_no_paper=why)


def components_by_design(fit: Fit, study: Study, name: FitName) -> list[Components]:
    """Each outcome's components, with V(1) by block or by stratum and none of the paper's."""
    whole, layout, blocks = fit.linearization, study.layout, study.blocks
    is_quick = whole.paper is not None and whole.paper.is_papers_setting
    bare = replace(whole, plane=None, paper=whole.paper if is_quick else None)
    summed, ccvs = layout.rows.together(
        partial(components_of, bare, layout, Plan(), {}), partial(_ccvs, fit, study)
    )
    summed = [replace(each, paper=None, splitfree=None) for each in summed]
    if blocks:
        summed = _with_blocks(fit, study, name, blocks, summed)
    if not ccvs:
        return summed
    return [
        replace(
            each,
            splitfree=own.ccv,
            splitfree_by_stratum=own.by_share,
            slopes=each.slopes if blocks else own.slopes,
        )
        for each, own in zip(summed, ccvs, strict=True)
    ]


def between_blocks(fit: Linearization, study: Study) -> float:
    """The share of the information that compares blocks whose shares treated differ."""
    if study.blocks is None or not study.blocks.between:
        return 0.0

    def terms(block: Block) -> list[Value]:
        weight, levers = fit.weight(block), block.mix(fit.levers, fit.basis_and_residuals(block)[0])
        return [weight, *(weight * each for each in levers), *(weight * x * x for x in levers)]

    weight, *rest = sums(study.layout.rows, [study.blocks.groups], terms)
    totals, squares = np.split(np.array(rest), 2)
    return float(((totals**2 / weight).sum(axis=1) / squares.sum(axis=1)).max())


def _ccvs(fit: Fit, study: Study) -> list[SplitFree]:
    """Each outcome's V(1), by block if there are any. Clusters assigned alone have none."""
    whole, strata, blocks = fit.linearization, study.layout.strata, study.blocks
    if blocks is None:
        if strata is None or study.layout.assignment == "clusters":
            return []
        shares = None if strata.q is None else strata.q[strata.of_cluster]
        return splitfree_ccvs(whole, study.layout, {}, shares)
    plane, layout, count = whole.plane, blocks.layout, blocks.groups.size
    if not (plane and layout) or plane.columns and not (layout.units and layout.units.periods):
        return [SplitFree.all_whole(count, len(whole.levers))] * len(whole.estimates)
    if layout.units is None:
        used = max(_controls(fit, blocks), 0) / max(fit.leverage.counts.rows - count, 1)
        plane = replace(plane, noise_left=max(1 - used, 0.01))
    elif not plane.columns:
        plane = replace(plane, noise_left=1.0)
    return splitfree_ccvs(replace(whole, plane=plane), layout, {}, blocks.q)


def _controls(fit: Fit, blocks: Blocks) -> int:
    """The number of parameters that are neither the effects, the intercept nor the blocks' own."""
    others = fit.leverage.counts.parameters - len(fit.linearization.levers)
    return others - (blocks.groups.size if others >= blocks.groups.size else 1)


def _with_blocks(
    fit: Fit, study: Study, name: FitName, blocks: Blocks, summed: Sequence[Components]
) -> list[Components]:
    scores, information = _scores(fit.linearization, study, blocks, summed)
    controls, cr2 = _controls(fit, blocks), None
    if controls > _FEW_CONTROLS * blocks.units.sum() or controls > 0 and information.max() > _HEAVY:
        pairs = zip(summed, scores, strict=True)
        by_block = [replace(x, scores=y, information=information) for x, y in pairs]
        cr2 = _exact_cr2(fit, study, name, by_block)
    cr2 = cr2 or [cr2_by_shares(each, information) for each in scores]
    holds_clusters = blocks.of_cluster is not None
    return [
        replace(each, blocks=ByBlock(own, information, adjusted, holds_clusters, blocks.q))
        for each, own, adjusted in zip(summed, scores, cr2, strict=True)
    ]


def _scores(
    fit: Linearization, study: Study, blocks: Blocks, summed: Sequence[Components]
) -> tuple[list[Array], Array]:
    """Each outcome's scores by block, and each block's share of the information."""
    size = blocks.groups.size
    if (of_cluster := blocks.of_cluster) is not None:
        scores = [totals_by(each.scores, of_cluster, size) for each in summed]
        return scores, totals_by(summed[0].information, of_cluster, size)

    def terms(block: Block) -> list[Value]:
        levers = block.mix(fit.levers, fit.basis_and_residuals(block)[0])
        return [*(fit.weight(block) * each * each for each in levers), *fit.scores(block)]

    totals = sums(study.layout.rows, [blocks.groups], terms).reshape(-1, len(fit.levers), size)
    information, *scores = totals.swapaxes(1, 2)
    return scores, ratio(information, np.sum(information, axis=0))


def _exact_cr2(
    fit: Fit, study: Study, name: FitName, by_block: Sequence[Components]
) -> list[CR2] | None:
    """The estimator's own CR2 with the blocks as clusters, which allows for its controls."""
    assert study.blocks is not None
    sample = clustered_by(study.sample, study.blocks.way, fixed_effects_too=name == "within")
    return fit.leverage.regrouped(study_of(sample)).cr2(by_block)
