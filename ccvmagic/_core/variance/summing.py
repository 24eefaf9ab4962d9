"""Read the rows for the last time: from a linearization to each outcome's components."""

from dataclasses import replace
from functools import partial
from typing import Any

from ..layout import Layout
from ..linearization import Linearization
from ..paper.summing import Plan, paper_sums
from ..splitfree.summing import splitfree_ccvs
from .components import Components
from .papers_setting import in_papers_setting
from .scores import sum_scores


def components_of(
    fit: Linearization, layout: Layout, plan: Plan, reusable: dict[str, Any]
) -> list[Components]:
    """Each outcome's components, but for CR2 and a second clustering.

    With no controls, a sample's fits need some of the same sums. They keep those in `reusable`.
    """
    if fit.paper and fit.paper.is_papers_setting:
        return in_papers_setting(fit, layout, plan, reusable)
    passes = 4 if layout.units and layout.units.periods else 2
    rows, columns = layout.rows.holding(fit.columns, layout.clusters, passes)
    held = replace(fit, columns=columns), replace(layout, rows=rows)
    scored, planes, paper = rows.together(
        partial(sum_scores, *held),
        partial(splitfree_ccvs, *held, reusable),
        lambda: paper_sums(fit.paper, layout, plan, reusable) if fit.paper else [],
    )
    pairs = zip(scored, planes, strict=True)
    of_outcomes = [replace(each, splitfree=own.ccv, slopes=own.slopes) for each, own in pairs]
    for outcome, own in enumerate(paper):
        of_outcomes[outcome] = replace(of_outcomes[outcome], paper=own.kept, slopes=own.slopes)
    return of_outcomes
