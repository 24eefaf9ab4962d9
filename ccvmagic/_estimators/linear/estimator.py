"""Fit one sample, with and without the clusters' fixed effects."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from ..._analysis.analysis import Fitted
from ..._analysis.fitting import costs
from ..._core.arrays import Array
from ..._core.least_squares.absorb import rank
from ..._core.least_squares.conditioning import condition
from ..._core.least_squares.counts import Counter, without_singletons
from ..._core.least_squares.regression import LeastSquares, Regression
from ..._core.least_squares.scatter import Scatter
from ..._core.paper.summing import one_term_components
from ..._core.problem import FixedEffect
from ..._core.splitfree.summing import Plan
from ..._core.variance.components import Components
from ..._core.variance.corrections import Setting
from ..._core.variance.scores import several_term_components
from ..._design.design import Moments, describe_designs
from ..._frames.sample import Sample
from ..._messages.errors import OptionError
from ..._messages.progress import progress_bar
from ..._spec.options import Options
from .first_stage import first_stage, other_directions
from .leverage import FEW_CLUSTERS, small_sample_adjustments
from .refusals import Refusal, why_no_estimate

# With effects for each 4 rows, TSCB covered 0.91.
_MOST_ABSORBED = 0.05
# Controls that use up less of the units than this change a standard error by under 1%.
_LEAST_ALLOWED = 0.02
# So do fewer singletons than this share of the rows, unless they are all that some cluster has.
_FEW_SINGLETONS = 0.01


class Fitter:
    def __init__(self, sample: Sample, options: Options) -> None:
        self.sample, self.options, self.description = sample, options, sample.description
        by_cluster = options.ssc == "cr2" or sample.problem.clusters.size <= 10 * FEW_CLUSTERS
        by_cluster &= not costs.is_cr2_too_costly(sample.problem, is_asked=True)
        (self.ready, self.ols), moments = sample.problem.rows.together(
            partial(condition, sample.problem, by_cluster=by_cluster), partial(Moments, sample)
        )
        self.scatter: Scatter = self.ready.scatter
        self.problem, self.cells = problem, cells = self.scatter.problem, self.scatter.cells
        clusters = problem.clusters.size
        others = [
            x for x in problem.fixed_effects if x.cluster_of is None or x.groups.size > clusters
        ]
        left = without_singletons(problem, cells.rows, others)
        matter = left.rows < (1 - _FEW_SINGLETONS) * cells.rows.sum() or left.clusters < clusters
        self.left = left if matter and left.rows else None
        self.designs, self.baselines = describe_designs(sample, cells, moments, self.left)
        self.design = self.designs[0]
        self.cluster_effect = FixedEffect.of_clusters(problem.clusters, self.design.sizes)
        self.no_bootstrap = self._why_no_bootstrap()
        # Without and with the clusters' effects, for each outcome.
        self.fitted: dict[bool, list[Fitted]] = {}
        self.refusals: dict[bool, Refusal] = {}
        self._shared_noise: list[Array] = []
        self.spans_clusters = False  # whether the controls hold the clusters' effects anyway

    def fit_all(self, *, both: bool) -> None:
        """`both` also fits the estimator that the formula does not ask for."""
        asked = self.description.fixed_effects
        if self.problem.absorbed:
            self._fit(self.ready.least_squares(fixed_effects=True) if asked else self.ols, asked)
            self.spans_clusters = False in self.fitted and self._refit_with_cluster_effects()
            lost = max([each[0].used_up for each in self.fitted.values()], default=0)
            if max(lost, self.design.singletons / self.design.rows) > _MOST_ABSORBED:
                reason = "the fixed effects use too many degrees of freedom for it"
                self.no_bootstrap = self.no_bootstrap or reason
            return
        within = self.ready.least_squares(fixed_effects=True)
        spans = len(within.dropped) - len(self.ols.dropped) == self.design.clusters - 1
        self.problem.rows.together(
            *(
                partial(self._fit, least_squares, fixed)
                for fixed, least_squares in ((False, self.ols), (True, within))
                if both or fixed == asked or fixed and spans
            )
        )
        self.spans_clusters = spans and True in self.fitted

    def differences(self, outcome: int) -> Array | None:
        """Each cluster's difference in its two arms' means, where the cells hold it."""
        if self.description.kind != "binary" or self.problem.regressor is not None:
            return None
        control, treated = self.cells.mean[outcome - len(self.problem.outcomes)]
        return np.where(self.cells.rows.all(axis=0), treated - control, np.nan)

    def _refit_with_cluster_effects(self) -> bool:
        """Whether the controls hold the clusters' effects. If so, absorbs those and fits again."""
        regression, sample = self.fitted[False][0].components.regression, self.sample
        last = slice(regression.n_controls, None)  # W̃ and each Û
        totals = (regression.means[last] * regression.weight).sum(axis=1)
        between = (totals**2 / regression.weight.sum(axis=0)).sum(axis=1)
        rounding = np.append(regression.rounding[0], regression.rounding)
        if (between > 1e-12 * np.diag(regression.within)[last] + rounding).any():
            return False
        problem = replace(sample.problem, absorbed=(*sample.problem.absorbed, self.cluster_effect))
        description = replace(
            self.description, cluster_factor=self.description.cluster, fixed_effects=True
        )
        other = Fitter(replace(sample, problem=problem, description=description), self.options)
        other.fit_all(both=False)
        within, parameters = other.fitted.get(True), self.fitted[False][0].setting.counts.parameters
        if within is None or within[0].setting.counts.parameters > parameters:
            return False
        self.fitted[True] = within
        return True

    def _fit(self, least_squares: LeastSquares, fixed: bool) -> None:
        if (regression := least_squares.regression()) is None:
            self.refusals[fixed] = why_no_estimate(
                self.sample, self.design, least_squares, fixed=fixed
            )
            return
        problem, cells, options = self.problem, self.cells, self.options
        setting, used = self._count(regression)
        # In the paper's own design the advice, and not the variance, allows for many controls.
        allowed = used > _LEAST_ALLOWED and (problem.absorbed or not problem.plain)
        noise_left = max(1 - used, 0.01) if allowed else 1.0
        whole_clusters = self.description.assignment == "clusters"
        is_single = len(regression.assigned) == 1
        plan = Plan(
            splits=options.splits if is_single and not (fixed or whole_clusters) else 0,
            seed=options.seed,
            splitfree=not (fixed and problem.plain),
            whole_clusters=whole_clusters,
            noise_left=noise_left,
            shared_noise=None if problem.controls or problem.instruments else self._shared_noise,
            is_left=self.left.is_left if self.left else None,
            keep_rows=options.resample == "rows"
            and options.reps > 0
            and is_single
            and not self.no_bootstrap,
        )
        count, together = least_squares.n_instruments, problem.rows.together
        first = least_squares.first_stage() if count else None
        of_outcomes, others = together(
            partial(self._components, regression, plan),
            lambda: first and other_directions(problem, cells, first, count),
        )
        adjustments = small_sample_adjustments(
            self.scatter,
            self.design,
            regression,
            of_outcomes,
            (*problem.absorbed, self.cluster_effect)[0] if fixed else None,
            (first, count) if first else None,
            is_asked=options.ssc == "cr2",
        )
        if adjustments:
            of_outcomes = [replace(x, cr2=y) for x, y in zip(of_outcomes, adjustments, strict=True)]
        too_costly = costs.is_cr2_too_costly(problem, is_asked=True)
        stage = first_stage(first, of_outcomes.pop(), count, others) if first else None
        self.fitted[fixed] = [
            Fitted(components, setting, stage, too_costly, used) for components in of_outcomes
        ]

    def _components(self, regression: Regression, plan: Plan) -> list[Components]:
        """For each outcome, and then for the first stage."""
        if len(regression.assigned) > 1:
            return several_term_components(self.problem, self.cells, regression, plan)
        shown = self.options.progress and plan.splits > 0
        with progress_bar("CCV splits", plan.splits, shown=shown) as bar:
            return one_term_components(self.problem, self.cells, regression, plan, bar.update)

    def _count(self, regression: Regression) -> tuple[Setting, float]:
        """The counts, and the share of the units' freedom that controls and finer effects take.

        Controls that vary within units cost them nothing; effects that group them do.
        """
        problem, description, fixed = self.problem, self.description, regression.fixed_effects
        absorbed = problem.absorbed
        own = [self.cluster_effect] * (
            fixed and (description.cluster_factor is not None or not absorbed)
        )
        counter = Counter(problem, self.cells.rows, own)
        slopes = 1 + sum(
            not each.after_bar for each in description.remaining_controls(regression.dropped)
        )
        if not all(each.after_bar for each in absorbed):
            after_bar = dict.fromkeys(x.groups for x in (*absorbed, *own) if x.after_bar)
            slopes += self.ready.rank - rank(problem.rows, list(after_bar))
        stata = counter.as_stata(slopes)
        effects = self.design.clusters if fixed and not absorbed else self.ready.rank
        counts = counter.exactly(effects + regression.n_controls + 1, stata)
        used = counter.strata() if description.assignment == "units" else counts.parameters - 2
        used = max(used - fixed * (counts.clusters - 1), 0)
        setting = Setting(description.assignment, problem.plain, counts, stata)
        return setting, used / max(counts.units - counts.clusters, 1)

    def _why_no_bootstrap(self) -> str:
        description, design, options = self.description, self.design, self.options
        if description.assignment == "clusters":
            return "whole clusters were assigned, so there is nothing to resample within them"
        if description.kind not in ("binary", "arms"):
            what = {"dose": "continuous", "interaction": "an interaction"}
            return (
                "it needs treated and control groups, and this treatment is "
                f"{what.get(description.kind, 'instrumented')}"
            )
        if not len(design.smaller_arms):
            both = (
                "never-treated groups"
                if description.assignment == "units"
                else "untreated observations"
            )
            return f"it needs treated and {both} within a cluster, and no cluster has both"
        cost = costs.bootstrap_cost(options.reps, design.clusters, self.problem.width)
        if cost <= costs.MOST_BOOTSTRAP:
            return ""
        fewer = int(options.reps * costs.MOST_BOOTSTRAP / cost)
        reason = (
            f"{options.reps:,} draws of {design.clusters:,} clusters would take many minutes; give "
            f"reps = {fewer} or fewer"
        )
        if options.reps > Options.reps:
            raise OptionError(f"{reason}, or reps = 0 to leave TSCB out.", "reps")
        return reason
