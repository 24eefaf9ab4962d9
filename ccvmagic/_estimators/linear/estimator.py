"""Fit a sample by least squares, with and without the clusters' fixed effects."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..._core.arrays import Array
from ..._core.least_squares.regression import LeastSquares
from ..._design.study import Study
from ..._frames.sample import Sample
from ..._messages.errors import listed
from ..interface import Facts, Fit, FitName, Fits, fit_name
from .linearizing import linearization_of
from .solved import Solved, conditioned, effects_of_clusters, solve, solve_as_asked


@dataclass(frozen=True)
class LinearEstimator:
    wants_cr2: bool  # whether the user asked for it

    def prepare(self, sample: Sample) -> Sample:
        return sample  # a row that adds nothing does no harm to least squares

    def fit(self, study: Study, *, both: bool) -> Fits:
        problem, asked = study.sample.problem, fit_name(study.description.fixed_effects)
        ready, pooled = conditioned(study, self.wants_cr2)
        candidates: dict[FitName, LeastSquares] = {"pooled": pooled}
        if asked == "within" or not problem.absorbed:
            candidates["within"] = ready.least_squares(fixed_effects=True)
        spans, wanted = False, {asked}
        if not problem.absorbed:
            lost = len(candidates["within"].dropped) - len(pooled.dropped)
            spans = lost == problem.clusters.size - 1 > 0
        if spans or both and not problem.absorbed:
            wanted |= {"pooled", "within"} if both else {"within"}
        names = sorted(wanted)
        attempts = problem.rows.together(
            *(partial(solve, study, ready, candidates[name], self.wants_cr2) for name in names)
        )
        tried = dict(zip(names, attempts, strict=True))
        solved = {name: each for name, each in tried.items() if isinstance(each, Solved)}
        refusals = {name: each for name, each in tried.items() if name not in solved}
        if problem.absorbed and "pooled" in solved and (within := _as_within(solved["pooled"])):
            solved["within"], spans = within, True
        fits = {name: Fit(linearization_of(x), x, _facts(x)) for name, x in solved.items()}
        return Fits(fits, refusals, spans and "within" in fits, _differences(study))


def _as_within(pooled: Solved) -> Solved | None:
    """The fit with the clusters' effects absorbed, if its controls hold those effects anyway."""
    regression, study = pooled.regression, pooled.study
    last = slice(regression.n_controls, None)  # W̃ and each Û
    totals = (regression.means[last] * regression.weight).sum(axis=1)
    between = (totals**2 / regression.weight.sum(axis=0)).sum(axis=1)
    rounding = np.append(regression.rounding[0], regression.rounding)
    if (between > 1e-12 * np.diag(regression.within)[last] + rounding).any():
        return None
    problem, cluster = study.sample.problem, study.description.cluster
    sample = replace(
        study.sample,
        problem=replace(problem, absorbed=(*problem.absorbed, effects_of_clusters(study))),
        description=replace(study.description, cluster_factor=cluster, fixed_effects=True),
    )
    within = solve_as_asked(replace(study, sample=sample), pooled.wants_cr2)
    if isinstance(within, Solved) and within.counts.parameters <= pooled.counts.parameters:
        return within
    return None


def _facts(solved: Solved) -> Facts:
    regression, problem = solved.regression, solved.problem
    facts = Facts(
        "OLS",
        is_papers_own=problem.is_papers_design and not (regression.n_controls or problem.absorbed),
        dropped_controls=regression.dropped,
        dropped_instruments=regression.dropped_instruments,
    )
    if problem.instruments:  # Stata's commands for those differ among themselves
        facts = replace(facts, name="2SLS", programs="pyfixest")
    if len(problem.instrumented) > 1:  # pyfixest takes only one
        facts = replace(facts, programs="")
    if len(regression.assigned) == 1:
        return facts
    names = [solved.study.description.assigned[each] for each in regression.assigned]
    why = (
        "They were derived for one treatment, and can be too small when a regression has several "
        f"treatment terms: here {listed(names)}."
    )
    return replace(facts, beyond_paper="several treatment terms", why_no_paper=why)


def _differences(study: Study) -> Array | None:
    """Each cluster's difference in its two arms' means, where the cells hold it."""
    problem, cells = study.sample.problem, study.layout.cells
    if study.description.kind != "binary" or problem.regressor is not None:
        return None
    control, treated = cells.mean[-len(problem.outcomes) :].swapaxes(0, 1)
    return np.where(cells.rows.all(axis=0), treated - control, np.nan)
