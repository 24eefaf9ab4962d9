"""Why a regression has no coefficient for its treatment, and what to write instead."""

from __future__ import annotations

from ..._core.fit.regression import LeastSquares
from ..._errors import listed, shown
from ..._frames.description import Control, Description
from ..._frames.sample import Sample
from ..._frames.units import squares_within
from .design import Design

# A message, and the word of the spec that it points at.
Refusal = tuple[str, str]


def why_no_estimate(
    sample: Sample, design: Design, least_squares: LeastSquares, *, fixed: bool
) -> Refusal:
    message, word = _cause(sample, design, least_squares, fixed)
    return (
        f"{message} {sample.description.lost_controls or sample.description.left_out}".strip(),
        word,
    )


def _cause(sample: Sample, design: Design, least_squares: LeastSquares, fixed: bool) -> Refusal:
    description, treatment = sample.description, sample.description.title
    effects = sample.source.fixed_effects.effects if sample.source else {}
    for name, effect in effects.items():
        if effect.groups.size == design.rows:
            return (
                f"{name} has a different value in every row, so its fixed effects fit the outcome "
                f"exactly and leave nothing to estimate. Remove {name} from the formula.",
                name,
            )
    positions = least_squares.explaining(least_squares.regressor)
    if positions is None and least_squares.unidentified:
        return _further_effect(
            description, description.controls[least_squares.unidentified[0]]
        ), "effect"
    if positions is None and description.instruments:
        return _no_first_stage(description, least_squares), treatment
    if (
        description.interaction
        and not description.instruments
        and len(description.coefficients) < 2
    ):
        return (
            f"The controls or fixed effects absorb the first term, {shown(treatment)}, so it has "
            f"no coefficient. For its interaction, give `effect = {description.interaction}`.",
            treatment,
        )
    if fixed and design.clustering == "clustered" and not description.instruments:
        factor = description.cluster_factor or (*description.absorbed, description.cluster)[0]
        return (
            f"{shown(treatment)} is constant within each {description.cluster}, so the fixed "
            f"effects absorb it. Remove `| {factor}`, and report the clustered standard error.",
            factor,
        )
    subject = (
        f"the {'instrumented term' if description.instruments else 'treatment'} {shown(treatment)}"
    )
    # This reads the rows again, which an estimator that nobody asked for is not worth.
    if fixed == description.fixed_effects and (factor := _constant_within(sample, fixed)):
        return (
            f"The fixed effects of {factor} absorb {subject}. It is constant within each {factor}, "
            f"so it is collinear with them and has no coefficient. Remove {factor} from the "
            "formula.",
            factor,
        )
    return _collinear(description, subject, positions or [], fixed), treatment


def _further_effect(description: Description, control: Control) -> str:
    is_one_of_many = sum(each.term == control.term for each in description.coefficients) > 1
    fix = f" Or make it a reference level, as in `{control.as_reference}`."
    return (
        f"The other terms or the fixed effects absorb {shown(control.name)}. It is constant or "
        "collinear with them, so it has no coefficient. List the effects that you want in "
        f"`effect`, and leave this one out.{fix * bool(control.as_reference and is_one_of_many)}"
    )


def _no_first_stage(description: Description, least_squares: LeastSquares) -> str:
    names = listed(list(dict.fromkeys(each.term for each in description.instruments)))
    cause = "has no correlation with it" if least_squares.n_instruments else "has no variation left"
    return (
        f"Given the controls and fixed effects, no instrument moves {shown(description.title)}: "
        f"{names} {cause}. An instrument must vary within the fixed effects, and not be among the "
        "controls."
    )


def _constant_within(sample: Sample, fixed: bool) -> str:
    """The coarsest factor within whose levels the regressor does not vary."""
    if sample.source is None:
        return ""
    problem, regressor = sample.problem, sample.source.regressor
    factors = {name: each.groups for name, each in sample.source.fixed_effects.effects.items()}
    if fixed and sample.description.cluster_factor:
        factors[sample.description.cluster_factor] = problem.clusters
    for name, groups in sorted(factors.items(), key=lambda item: item[1].size):
        if not squares_within(problem.rows, groups, [regressor]).any():
            return name
    return ""


def _collinear(description: Description, subject: str, positions: list[int], fixed: bool) -> str:
    controls = [description.controls[position] for position in positions]
    has_effects = fixed or description.absorbed or any(each.after_bar for each in controls)
    if own := [each for each in controls if each.as_reference and not each.may_overlap]:
        fix = f" Leave one more level out as a reference, as in `{own[0].as_reference}`."
        return (
            f"The other columns of {own[0].term}{' and the fixed effects' * bool(has_effects)} "
            f"absorb {subject}: it is collinear with them, so it has no coefficient. That happens "
            f"in an event study with no never-treated group.{fix * (not description.lost_controls)}"
        )
    if terms := list(dict.fromkeys(each.term for each in controls if not each.after_bar)):
        return (
            f"The controls{' and fixed effects' * bool(has_effects)} absorb {subject}. It is "
            f"collinear with {listed(terms)}, so it has no coefficient. Remove the control that "
            "determines it, or leave a reference level out."
        )
    return (
        f"The fixed effects absorb {subject}: together they determine it, so it is collinear with "
        "them and has no coefficient. Leave one of them out."
        if has_effects
        else f"The intercept would absorb {subject}: it hardly varies, so it has no coefficient."
    )
