"""Sum an estimator's fits by one clustering. Nothing that comes of it holds the rows."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from ..._core.paper.summing import Plan
from ..._core.variance.blocks_and_strata import uses_up_strata
from ..._core.variance.components import Components
from ..._core.variance.corrections import Setting
from ..._core.variance.stages import FirstStage, Instruments, ReducedForm
from ..._core.variance.summing import components_of
from ..._design.study import Study
from ..._estimators.interface import Fit, FitName, Fits, Stages
from ..._messages.errors import OptionError
from ..._messages.progress import progress_bar
from ..._spec.options import Options
from ..analysis import Fitted
from . import costs
from .by_design import between_blocks, components_by_design, facts_in

# With effects for each 4 rows, TSCB covered 0.91.
_MOST_ABSORBED = 0.05


@dataclass(frozen=True)
class Summed:
    study: Study
    fits: Fits
    fitted: Mapping[FitName, list[Fitted]]  # for each outcome
    no_bootstrap: str  # why TSCB has no meaning here, if it has none
    stages: Mapping[FitName, Stages | None]


def sum_up(study: Study, fits: Fits, options: Options) -> Summed:
    no_bootstrap = _why_no_bootstrap(study, fits, options)
    resample = options.resample if options.reps and not no_bootstrap else ""
    reusable: dict[str, Any] = {}

    def components(name: FitName, whole: Fit) -> list[Components]:
        fit, layout, splits = whole.linearization, study.layout, 0
        if fit.paper and name == "pooled" and layout.assignment != "clusters":
            splits = options.splits
        if study.description.is_beyond_paper:
            summed = components_by_design(whole, study, name)
        else:
            with progress_bar("CCV splits", splits, shown=options.progress and splits > 0) as bar:
                plan = Plan(splits, options.seed, resample, bar.update)
                summed = components_of(fit, layout, plan, reusable)
        if study.description.has_clusters and (adjusted := whole.leverage.cr2(summed)):
            return [replace(x, cr2=y) for x, y in zip(summed, adjusted, strict=True)]
        return summed

    def fitted(name: FitName) -> list[Fitted]:
        fit = fits.by_name[name]
        if (own := stages[name]) is None:
            return _of_outcomes(fit, study, components(name, fit))
        (summed, *of_stages), instruments = together(
            lambda: together(*(partial(components, name, each) for each in (fit, *own.fits))),
            lambda: together(*(each.instruments for each in own.first)),
        )
        return _with_stages(_of_outcomes(fit, study, summed), own, of_stages, instruments)

    together, names = study.layout.rows.together, list(fits.by_name)
    stages = {name: each.leverage.stages() for name, each in fits.by_name.items()}
    by_name = dict(zip(names, together(*(partial(fitted, x) for x in names)), strict=True))
    return Summed(study, fits, by_name, no_bootstrap, stages)


def _with_stages(
    fitted: list[Fitted],
    stages: Stages,
    summed: list[list[Components]],
    instruments: list[Instruments],
) -> list[Fitted]:
    """`summed` has the components of each of the stages' fits."""

    def of_outcome(number: int) -> Fitted:
        first = tuple(
            FirstStage(x.name, x.place, own, others, float(x.endogeneity[number]))
            for x, (own, *_), others in zip(stages.first, summed, instruments, strict=False)
        )
        form = None
        if stages.reduced_form:
            *of_outcomes, of_term = summed[-1]
            of_residual, of_sum = of_outcomes[number :: len(fitted)]
            form = ReducedForm(of_residual, of_term, of_sum, float(stages.scales[number]))
        return replace(fitted[number], first_stages=first, reduced_form=form)

    return [of_outcome(number) for number in range(len(fitted))]


def _of_outcomes(fit: Fit, study: Study, components: list[Components]) -> list[Fitted]:
    leverage, paper = fit.leverage, fit.linearization.paper
    layout, description = study.layout, study.description
    setting = Setting(
        assignment=layout.assignment,
        is_papers=bool(paper and paper.is_papers_setting) and not description.is_beyond_paper,
        assigned_terms=fit.linearization.levers.shape[1],
        counts=leverage.counts,
        stata=leverage.stata,
        strata=layout.strata,
        strata_are_used_up=layout.strata is not None and uses_up_strata(components[0]),
    )
    of_fit = leverage.cr2_too_costly, leverage.used_up, between_blocks(fit.linearization, study)
    facts = facts_in(description, fit.facts)
    return [Fitted(each, setting, facts, *of_fit) for each in components]


def _why_no_bootstrap(study: Study, fits: Fits, options: Options) -> str:
    description, design, problem = study.description, study.designs[0], study.sample.problem
    if description.is_beyond_paper:
        return "it does not apply to this design"
    if description.assignment == "clusters":
        return "whole clusters were assigned, so there is nothing to resample within them"
    if description.kind not in ("binary", "arms"):
        kinds = {"dose": "continuous", "interaction": "an interaction"}
        what = kinds.get(description.kind, "instrumented")
        return f"it needs treated and control groups, and this treatment is {what}"
    if not len(design.smaller_arms):
        is_by_unit = description.assignment == "units"
        others = "never-treated groups" if is_by_unit else "untreated observations"
        return f"it needs treated and {others} within a cluster, and no cluster has both"
    cost = costs.bootstrap_cost(options.reps, design.clusters, problem.width)
    if cost > costs.MOST_BOOTSTRAP:
        reason = (
            f"{options.reps:,} draws of {design.clusters:,} clusters would take many minutes; give "
            f"reps = {int(options.reps * costs.MOST_BOOTSTRAP / cost)} or fewer"
        )
        if options.reps > Options.reps:
            raise OptionError(f"{reason}, or reps = 0 to leave TSCB out.", "reps")
        return reason
    used_up = [each.leverage.used_up for each in fits.by_name.values()]
    if problem.absorbed and max([design.singletons / design.rows, *used_up]) > _MOST_ABSORBED:
        return "the fixed effects use too many degrees of freedom for it"
    return ""
