"""One solved regression, and what it takes out of its residuals under one clustering."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import partial

from ..._core.least_squares.absorb import Absorbed, rank
from ..._core.least_squares.conditioning import Conditioned, condition
from ..._core.least_squares.counts import Counter
from ..._core.least_squares.cr2_approximate import approximate_cr2
from ..._core.least_squares.cr2_exact import WeightsTooUnequal, exact_cr2
from ..._core.least_squares.cr2_glm import glm_scores, is_affordable
from ..._core.least_squares.regression import LeastSquares, Regression
from ..._core.least_squares.two_stages import TwoStages
from ..._core.problem import FixedEffect
from ..._core.variance.components import Components
from ..._core.variance.corrections import Counts
from ..._core.variance.cr2 import CR2
from ..._design.study import Study
from ..._messages.errors import WordError
from ..interface import Refusal, Stages
from .cr2_costs import FEW_CLUSTERS, is_cr2_too_costly, is_exact_worthwhile
from .refusals import why_no_estimate
from .stages import stages_of

# Unasked, the exact CR2 is also computed where it would raise a variance by this share.
_MATERIAL = 0.02


@dataclass
class Solved:
    """A solved regression, with its counts. It is the linear estimator's `Leverage`."""

    study: Study
    ready: Conditioned
    regression: Regression
    two_stages: TwoStages | None
    wants_cr2: bool

    def __post_init__(self) -> None:
        self.problem = self.ready.scatter.problem
        self.cr2_too_costly = is_cr2_too_costly(self.problem, is_asked=True)
        self.counts, self.stata, self.used_up = self._counted()
        self._main, self._other_instruments = self.regression, 0
        self._of_stages: Callable[[TwoStages], Regression] | None = None

    def stage(self, of_stages: Callable[[TwoStages], Regression], others: int = 0) -> Solved:
        """One of the regressions on its instruments, with the same counts.

        CR2 also sums the variances of so many `others` among them.
        """
        assert self.two_stages is not None
        stage = copy(self)
        stage.regression, stage._of_stages = of_stages(self.two_stages), of_stages
        stage._other_instruments = others
        return stage

    def cr2(self, of_outcomes: Sequence[Components]) -> list[CR2] | None:
        """The exact CR2, an approximate one, or none where it changes nothing."""
        problem, design, first = self.problem, self.study.designs[0], of_outcomes[0]
        cells, scores = self.ready.scatter.cells, [each.scores for each in of_outcomes]
        # A first stage has the lever of the main regression, unless that has several.
        has_same_lever = len(self._main.assigned) == len(self.regression.assigned) == 1
        regression = self._main if has_same_lever else self.regression
        approximate = partial(approximate_cr2, problem, cells, regression, scores)
        if is_cr2_too_costly(problem, is_asked=self.wants_cr2):
            return approximate()
        if not (self.wants_cr2 or is_exact_worthwhile(problem, design, first)):
            # The clusters' leverages sum to no more than the number of regressors.
            largest_share = max(first.information.max(), design.largest_share)
            if largest_share * (self._main.n_controls + 2) < _MATERIAL:
                return None
            if (approximate()[0].inflation or 1) < 1 + _MATERIAL:
                return None
        try:
            return self._exact_cr2()
        except WeightsTooUnequal:
            return approximate()

    def stages(self) -> Stages | None:
        return stages_of(self)

    def regrouped(self, study: Study) -> Solved:
        """CR2 needs the regressors' products in each new cluster. Their effects stay absorbed."""
        own, other = self.study.description, study.description
        is_alike = set(own.absorbed) == set(other.absorbed) and own.controls == other.controls
        solved = solve_as_asked(study, self.wants_cr2, self.ready.absorbed if is_alike else None)
        if not isinstance(solved, Solved):
            raise WordError(*solved)
        return solved.stage(self._of_stages, self._other_instruments) if self._of_stages else solved

    def _exact_cr2(self) -> list[CR2]:
        scatter, nested = self.ready.scatter, None
        if self.regression.fixed_effects:
            nested = (*self.problem.absorbed, effects_of_clusters(self.study))[0]
        if self.problem.variance and is_affordable(self.problem, self.study.designs[0].rows):
            (plain,) = exact_cr2(self.regression, scatter, nested)
            return [replace(plain, scores=glm_scores(self.regression, scatter, nested))]
        return exact_cr2(self.regression, scatter, nested, self._other_instruments)

    def _counted(self) -> tuple[Counts, Counts, float]:
        """The exact counts, Stata's, and the share that controls and finer effects use up.

        Controls that vary within units cost them nothing; effects that group them do.
        """
        problem, description, regression = self.problem, self.study.description, self.regression
        absorbed, fixed, own = problem.absorbed, regression.fixed_effects, []
        if fixed and (description.cluster_factor is not None or not absorbed):
            own.append(effects_of_clusters(self.study))
        counter = Counter(problem, self.study.layout.cells.rows, own)
        controls = description.remaining_controls(regression.dropped)
        slopes = 1 + sum(not each.after_bar for each in controls)
        if not all(each.after_bar for each in absorbed):
            after_bar = dict.fromkeys(x.groups for x in (*absorbed, *own) if x.after_bar)
            slopes += self.ready.rank - rank(problem.rows, list(after_bar))
        stata = counter.as_stata(slopes)
        effects = problem.clusters.size if fixed and not absorbed else self.ready.rank
        counts = counter.exactly(effects + regression.n_controls + 1, stata)
        used = counter.strata() if description.assignment == "units" else counts.parameters - 2
        if fixed:
            used -= counts.clusters - 1
        return counts, stata, max(used, 0) / max(counts.units - counts.clusters, 1)


def conditioned(
    study: Study, wants_cr2: bool, absorbed: Absorbed | None = None
) -> tuple[Conditioned, LeastSquares]:
    """The problem made ready. Where the exact CR2 is likely, its sums are taken on the way."""
    problem = study.sample.problem
    is_likely = wants_cr2 or problem.clusters.size <= 10 * FEW_CLUSTERS
    by_cluster = is_likely and not is_cr2_too_costly(problem, is_asked=True)
    return condition(problem, study.layout.cells, by_cluster=by_cluster, absorbed=absorbed)


def solve(
    study: Study, ready: Conditioned, least_squares: LeastSquares, wants_cr2: bool
) -> Solved | Refusal:
    problem, stages = ready.scatter.problem, None
    if study.description.instruments:
        regression = (stages := TwoStages(problem, least_squares)).regression
    else:
        regression = least_squares.regression()
    if regression is None:
        return why_no_estimate(study, least_squares)
    return Solved(study, ready, regression, stages, wants_cr2)


def solve_as_asked(
    study: Study, wants_cr2: bool, absorbed: Absorbed | None = None
) -> Solved | Refusal:
    """The one regression that the study's formula asks for."""
    ready, least_squares = conditioned(study, wants_cr2, absorbed)
    if study.description.fixed_effects:
        least_squares = ready.least_squares(fixed_effects=True)
    return solve(study, ready, least_squares, wants_cr2)


def effects_of_clusters(study: Study) -> FixedEffect:
    return FixedEffect.of_clusters(study.layout.clusters, study.designs[0].sizes)
