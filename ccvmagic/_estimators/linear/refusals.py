"""Why a regression has no coefficient for its treatment, and what to write instead."""

from dataclasses import replace

from ..._core.cells import cell_means
from ..._core.least_squares.conditioning import condition
from ..._core.least_squares.regression import LeastSquares
from ..._core.least_squares.two_stages import TwoStages
from ..._design.study import Study
from ..._frames.columns.terms import term_text
from ..._frames.description import Control, Description
from ..._frames.sample import Sample
from ..._frames.units import squares_within
from ..._messages.errors import counted, listed, shown
from ..interface import Refusal
from .level_refusals import absorbing, among_levels


def why_no_estimate(study: Study, least_squares: LeastSquares) -> Refusal:
    message, word = _cause(study, least_squares)
    rows_lost = study.description.lost_controls or study.description.left_out
    return f"{message} {rows_lost}".strip(), word


def _cause(study: Study, least_squares: LeastSquares) -> Refusal:
    sample, design, fixed = study.sample, study.designs[0], least_squares.fixed_effects
    description, treatment = sample.description, sample.description.title
    effects = {} if sample.is_simulated else sample.source.fixed_effects.effects
    for name, effect in effects.items():
        if effect.groups.size == design.rows:
            return (
                f"{name} has a different value in every row, so its fixed effects fit the outcome "
                f"exactly and leave nothing to estimate. Remove {name} from the formula.",
                name,
            )
    # What follows may read the rows again, which a fit that nobody asked for is not worth.
    is_asked = fixed == description.fixed_effects and not sample.is_simulated
    if is_asked and _is_fitted_without_weights(sample, fixed):
        return (
            f"The weights ({description.weights}) are too unequal. The effect rests on "
            "observations whose weights are lost in the rounding of the largest ones. Check the "
            "weights for extreme values, and trim them.",
            "weights",
        )
    positions = least_squares.explaining(least_squares.regressor)
    if is_asked and (message := among_levels(sample, least_squares, fixed)):
        return message, treatment if positions is not None else "effect"
    if positions is None and least_squares.unidentified:
        return _further_effect(description.controls[least_squares.unidentified[0]]), "effect"
    if positions is None and description.instruments:
        return _no_first_stage(study, least_squares), treatment
    is_alone = not description.instruments and len(description.coefficients) < 2
    if description.interaction and is_alone:
        return (
            f"The controls or fixed effects absorb the first term, {shown(treatment)}, so it has "
            f"no coefficient. For its interaction, give `effect = {description.interaction}`.",
            treatment,
        )
    if fixed and design.clustering == "clustered" and not description.instruments:
        return _constant_in_clusters(sample, is_asked)
    noun = "instrumented term" if None in sample.problem.instrumented else "treatment"
    subject = f"the {noun} {shown(treatment)}"
    if is_asked and (factor := absorbing(sample, sample.source.regressor, fixed)):
        return (
            f"The fixed effects of {factor} absorb {subject}. It is constant within each {factor}, "
            f"so it is collinear with them and has no coefficient. Remove {factor} from the "
            "formula.",
            factor,
        )
    return _collinear(description, subject, positions or [], fixed), treatment


def _constant_in_clusters(sample: Sample, is_asked: bool) -> Refusal:
    description, name = sample.description, sample.description.title
    factor = description.cluster_factor or (*description.absorbed, description.cluster)[0]
    fix = f"Remove `| {factor}`, and report the clustered standard error."
    further = [each for each, _ in sample.source.further_effects] if is_asked else []
    problem = sample.problem
    if further and squares_within(problem.rows, problem.clusters, further).any():
        name = description.coefficients[0].name
        fix = "List the effects that you want in `effect`, and leave this one out."
    cause = f"{shown(name)} is constant within each {description.cluster}"
    return f"{cause}, so the fixed effects absorb it. {fix}", factor


def _is_fitted_without_weights(sample: Sample, fixed: bool) -> bool:
    """Whether it has an estimate without them. Positive weights change a rank only by rounding."""
    problem = sample.problem
    if not problem.rows.weighted:
        return False
    problem = replace(problem, rows=problem.rows.reweighted(lambda block: 1 / block.weight))
    ready, _ = condition(problem, cell_means(problem, problem.variables), by_cluster=False)
    least_squares = ready.least_squares(fixed_effects=fixed)
    if problem.instrumented:
        return TwoStages(problem, least_squares).regression is not None
    return least_squares.regression() is not None


def _further_effect(control: Control) -> str:
    return (
        f"The other terms or the fixed effects absorb {shown(control.name)}. It is constant or "
        "collinear with them, so it has no coefficient. List the effects that you want in "
        "`effect`, and leave this one out."
    )


def _no_first_stage(study: Study, least_squares: LeastSquares) -> str:
    description, stages = study.description, TwoStages(study.sample.problem, least_squares)
    names = listed(list(dict.fromkeys(each.term for each in description.instruments)))
    if (terms := len(stages.terms)) > 1:
        cause = "they move some of those alike, or not at all"
        if (count := stages.n_instruments) < terms:
            cause = f"they have only {counted(count, 'column')} with any variation left"
        return (
            f"The instruments ({names}) cannot tell the {terms} instrumented columns apart. Given "
            f"the controls and fixed effects, {cause}. Add instruments, or instrument fewer terms."
        )
    cause = "has no correlation with it" if stages.n_instruments else "has no variation left"
    term = shown(term_text(study.sample.source.variables.terms.instrumented[0]))
    return (
        f"Given the controls and fixed effects, no instrument moves {term}: "
        f"{names} {cause}. An instrument must vary within the fixed effects, and not be among the "
        "controls."
    )


def _collinear(description: Description, subject: str, positions: list[int], fixed: bool) -> str:
    controls = [description.controls[position] for position in positions]
    has_effects = fixed or description.absorbed or any(each.after_bar for each in controls)
    if terms := list(dict.fromkeys(each.term for each in controls if not each.after_bar)):
        return (
            f"The controls{' and fixed effects' if has_effects else ''} absorb {subject}. It is "
            f"collinear with {listed(terms)}, so it has no coefficient. Remove the control that "
            "determines it, or leave a reference level out."
        )
    return (
        f"The fixed effects absorb {subject}: together they determine it, so it is collinear with "
        "them and has no coefficient. Leave one of them out."
        if has_effects
        else f"The intercept would absorb {subject}: it hardly varies, so it has no coefficient."
    )
