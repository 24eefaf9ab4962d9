"""The phrases that every display shares, as plain text."""

import math

from .._analysis.advice.applying import p_matters
from .._analysis.advice.choosing import CORRECTIONS, Advice, advise
from .._analysis.spec_line import formula_of
from .._analysis.view import View
from .._frames.columns.treatment import has_plain_labels
from .._frames.description import EffectsTerm
from .._spec.formula import factor_columns
from .._spec.scanner import column_name
from .numbers import share

EXTENSION = "Our extension of Abadie et al. (2023), not in their paper"


def is_extension(view: View, method: str) -> bool:
    description = view.description
    if description.second:
        return method == "ccv" and description.is_crossed
    is_extended = not (view.fitted.facts.is_papers_own or view.lacks_paper)
    return method == "ccv_splitfree" or is_extended and method in ("ccv", "tscb")


def advised_label(view: View) -> str:
    """The recommended method, with its correction."""
    return advised_method(view) + advised_correction(view) if advise(view).is_trusted else "None"


def mixed_label(advice: Advice) -> str:
    """The label of a table whose views have the larger of two clusterings."""
    a, b = (each.description.cluster for each in advice.ways)
    return f"Larger of cluster by {a} and by {b}"


def advised_method(view: View) -> str:
    advice = advise(view)
    label = view.method(advice.method).label
    if advice.rival:
        return f"{label} by {advice.answer.cluster}"
    return label + (", FE" if advice.source.fixed_effects and not view.fixed_effects else "")


def advised_correction(view: View) -> str:
    """The recommended correction, to follow the method's label."""
    advice = advise(view)
    cr2 = ", HC1" if advice.method == "robust" else ", CR2"
    if advice.source.description.strata and advice.method != "robust":
        cr2 = ", corrected"
    return {"cr2": cr2, "stata": ", Stata's factor"}.get(advice.source.ssc, "")


def estimator(view: View) -> str:
    description = view.description
    name = view.fitted.facts.name
    if not view.fitted.facts.citation and (view.fixed_effects or formula_of(view).factors):
        name += " with fixed effects"
    if description.exposure:
        name += f", per unit of {description.exposure}"
    return name + (f", weighted by {description.weights}" if description.weights else "")


def usual_program(view: View) -> str:
    """One word for a program that gives the usual standard error; empty if none would be clear."""
    return "" if view.fitted.facts.citation else view.usual_programs.partition(" ")[0]


def sample(view: View, at_most: bool = False) -> str:
    design, description = view.design, view.description
    groups = [f"{design.clusters:,} clusters ({description.cluster})"]
    if (blocks := description.blocks) and blocks.name != description.cluster:
        groups += [f"{blocks.count:,} blocks ({blocks.name})"]
    if view.strata:
        groups += [f"{len(view.strata.sampled):,} strata ({description.strata})"]
    if second := view.second:
        noun = "clusters" if description.is_two_way else "groups"
        groups += [f"{second.design.clusters:,} {noun} ({second.description.cluster})"]
    if description.assignment == "units":
        groups += [f"{design.units:,} groups ({description.assigned_to})"]
    data = view.analysis.typed.get("data")
    source = f", from `{data}`" if data else ""
    rows = f"{'up to ' if at_most else ''}{design.rows:,} observations"
    if description.has_clusters:
        rows += f" in {' and '.join(groups)}"
    return f"{estimator(view)}: {rows}{source}."


def unquoted(term: str) -> str:
    """A column's name without its backticks."""
    return column_name(term) or term


def fixed_effects(view: View) -> list[EffectsTerm]:
    """The factors after |, and their trends."""
    formula = formula_of(view)
    columns = {each: factor_columns(each) or () for each in formula.factors}
    trends = (EffectsTerm(columns[each], unquoted(slope)) for each, slope in formula.trends)
    return [*map(EffectsTerm, columns.values()), *trends]


def contrast(view: View) -> str:
    description = view.description
    if view.effect.place is None:
        return description.title
    if description.contrast is None:
        return f"per unit of {description.title}"
    return f"{description.title}: {description.contrast[0]} vs {description.contrast[1]}"


def effect(view: View) -> str:
    description = view.description
    start, outcome = effect_on(view, unquoted(view.analysis.formula.outcome))
    if view.effect.place is None:
        return f"{start} on {outcome}, {description.title}"
    if description.contrast is None:
        return f"{start} on {outcome} {contrast(view)}"
    return f"{start} of {description.title}{arms(view)} on {outcome}"


def effect_on(view: View, outcome: str) -> tuple[str, str]:
    """The word for the estimate, and what it is an effect on."""
    scale = view.fitted.facts.scale
    if scale in ("outcome", "average"):
        return "Effect" if scale == "outcome" else "Average effect", outcome
    return "Effect", f"the {scale} of {outcome}"


def axis_label(view: View) -> str:
    start, outcome = effect_on(view, "")
    return f"{start} on {outcome.removesuffix(' of ')}" if outcome else start


def quantity(view: View) -> str:
    """What a column of a manuscript holds."""
    facts = view.fitted.facts
    return "Average effect" if facts.scale == "average" or facts.citation else "Coefficient"


def arms(view: View) -> str:
    """Which arm is compared with which, unless that goes without saying."""
    contrast = view.description.contrast
    return "" if not contrast or has_plain_labels(contrast) else f" ({' vs '.join(contrast)})"


def q_meaning(view: View) -> str:
    count, noun = view.sampled
    if view.q == 1:
        return f"All {count:,} {noun} were sampled{'' if view.q_given else ' (assumed)'}."
    own = " q differs by stratum." if view.is_by_stratum else ""
    if view.q < count * 1e-15:
        return f"{count:,} of infinitely many {noun} were sampled.{own}"
    population = count / view.q
    roughly = "" if math.isclose(population, round(population)) else "about "
    return f"{count:,} of {roughly}{population:,.0f} {noun} were sampled.{own}"


def p_meaning(view: View) -> str:
    if not p_matters(view):
        return "The sampling rate within clusters changes nothing here."
    if view.p == 1:
        return "Everyone in those clusters was sampled" + ("." if view.p_given else " (assumed).")
    part = f"{100 * view.p:.3g}%" if view.p else "a vanishing share"
    return f"Within those clusters, {part} of the members were sampled."


def settings(view: View) -> str:
    """What the table of all methods rests on."""
    options, advice = view.options, advise(view)
    if not view.description.has_clusters:
        return ""
    q = "each stratum's own q" if view.is_by_stratum else f"q = {share(view.q)}"
    lines = [f"The rows use {q}, p = {share(view.p)} and {CORRECTIONS[view.ssc]}."]
    if advice.is_trusted and advice.answer.ssc != view.ssc:
        own = f"The row to report uses {advice.correction}."
        lines = [own, lines[0].replace("The rows", "The others")]
    if view.ssc != "stata" and view.fitted.facts.usual_ssc == "stata":
        programs = view.usual_programs
        lines.append(f"For the robust and clustered errors of {programs}, add `ssc = stata`.")
    random = []
    if view.components.splits and options.split is None:
        random += [f"CCV's {options.splits:,} sample splits"]
    if view.has_bootstrap:
        random += [f"TSCB's {options.reps:,} draws"]
    if random:
        lines.append(f"The seed of {' and '.join(random)} is {options.seed}.")
    return " ".join(lines)
