"""The words on blocks and strata: the reasons for a standard error, and what is amiss."""

from collections.abc import Iterator
from dataclasses import replace

from ..view import View

# Blocks that hold this share of the treatment's variance differ in their shares by design.
_UNEQUAL = 0.02

NO_CLUSTERS = (
    "Observations were assigned one by one, and no clusters were named. If clusters were sampled, "
    "give them as `cluster`."
)


def randomised(view: View) -> str:
    description = view.description
    assert description.blocks is not None
    by = "" if description.assignment == "rows" else f" by {description.assigned_to}"
    return f"Treatment was randomised{by} within each {description.blocks.name}."


def whole_blocks(view: View) -> str:
    return f"{randomised(view)} Each block counts as one comparison, as in a paired t test."


def within_blocks(view: View) -> str:
    text = f"{randomised(view)} So what the members of a block have in common adds no noise."
    if 0 < view.q < 1 and not view.description.strata:
        return f"{text} The CCV also allows for the sampling of {view.sampled[1]}."
    return text


def in_strata(view: View) -> str:
    if view.fitted.setting.strata_are_used_up:
        return (
            "The regression leaves too few comparisons within the strata, so the standard error of "
            "survey software would be too small. Ours also compares clusters across strata."
        )
    return "Clusters are compared only within their strata."


def within_strata(view: View, method: str) -> str:
    description = view.description
    assert description.strata is not None
    text = f"Clusters were sampled within each {description.strata}"
    if method != "cluster":
        how = "each at its own rate" if view.is_by_stratum else f"at the rate q = {view.q:.3g}"
        return f"{text}, {how}. The CCV allows for that, and for the assignment of the treatment."
    text += ", so they are compared only within those."
    if view.q_given:
        return f"{text} They are only a small share of the population's clusters."
    return (
        f"{text} We assume, as survey software does, that they are a tiny share of the "
        "population's clusters (q = 0). If not, give `q` or `population_clusters`."
    )


def design_notes(view: View) -> Iterator[str]:
    description, strata = view.description, view.strata
    if (blocks := description.blocks) and blocks.one_arm:
        yield (
            f"In {blocks.one_arm:,} of the {blocks.count:,} blocks ({blocks.name}), all "
            "observations have the same treatment, so those give no comparison of their own. Check "
            "whether some of their members are missing."
        )
    if strata and (alone := (strata.sampled == 1) & (strata.shares_at(view.q) < 1)).any():
        yield (
            f"There is only one cluster in {int(alone.sum()):,} of the {len(alone):,} strata "
            f"({description.strata}). Such a cluster is compared with the mean of all, which errs "
            "on the safe side. If it was taken with certainty, give a column for `q` that is 1 "
            "there."
        )


def design_warnings(view: View) -> Iterator[str]:
    """The warning that blocks with different shares treated are compared with each other."""
    blocks = view.description.blocks
    if not (blocks and min(blocks.between, view.fitted.between_blocks) > _UNEQUAL):
        return
    formula = view.analysis.formula_with(view.fixed_effects)
    formula = replace(formula, factors=(*formula.factors, blocks.spelling))
    yield (
        f"The share treated differs among the blocks ({blocks.name}), so the estimate is "
        f"confounded by their other differences. Add their fixed effects: `{formula}`."
    )


def looks_blocked(view: View) -> str:
    """The sentences on clusters that look like blocks. Nothing was said of any."""
    cluster = view.description.cluster
    return (
        "The share treated varies across clusters far less than it would by chance, as when "
        f"treatment is randomised within each {cluster}. If it was, add "
        f"`assigned_within = {view.description.cluster_spelling}`."
    )


def may_be_blocks(view: View) -> str:
    """The sentences on fixed effects whose groups hold a few whole clusters, if there are any."""
    if not (name := view.description.likely_blocks):
        return ""
    cluster = view.description.cluster
    return (
        f" Each {name} holds a few whole clusters with different treatments, as a block would. We "
        f"assume that each {cluster} was assigned on its own. If they were randomised within each "
        f"{name}, add `assigned_within = {name}`."
    )
