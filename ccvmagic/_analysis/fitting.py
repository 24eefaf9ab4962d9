"""Read the rows for the last time: from a sample to its analysis."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from .._core.arrays import Array
from .._core.conditioning import condition
from .._core.cr2 import cr2, cr2_cost
from .._core.model import Model, fit_model
from .._core.problem import Effect
from .._core.regression import Regression, Space
from .._core.stata_counts import stata_counts
from .._core.threads import one_blas_thread
from .._core.variances import Setting
from .._errors import OptionError
from .._frames.sample import Sample
from .._progress import progress_bar
from .._spec.formula import Formula
from .._spec.options import Options
from . import costs
from .analysis import Analysis, Fitted
from .check.duplicates import duplicate_notes
from .check.glimpse import Glimpse, take_glimpse
from .check.signs import Finding, find
from .design import describe_design

# Unasked, CR2 is computed where it is this cheap, or where so few clusters carry the estimate that
# the advice may call for it.
_CHEAP_PRODUCTS, _CHEAP_STORAGE = 3e8, 1e7
_FEW_CLUSTERS = 300
# With effects for each 4 rows, TSCB covered 0.91.
_MOST_ABSORBED = 0.05
# Controls that use up less of the units than this change a standard error by under 1%.
_LEAST_ALLOWED = 0.02


def analyse(
    sample: Sample,
    formula: Formula,
    options: Options,
    typed: Mapping[str, str],
    *,
    check: bool = True,
    both: bool = True,
) -> Analysis:
    """`check` looks for the level of assignment; `both` also fits the estimator not asked for."""
    about, origins = sample.about, sample.origins
    if origins:
        costs.check_costs(sample.problem, origins.table.size, options)
    with one_blas_thread():
        fitter = _Fitter(sample, options)
        design = fitter.design
        finding = None
        if check and origins:
            glimpse = take_glimpse(origins, sample.problem, design.sizes, design.spread)
            if about.assigned_to != "rows":
                finding = find(glimpse, about.cluster, origins.outcome)
            if finding and about.assigned_to and not _contradicts(finding, glimpse, about.level):
                finding = None
            doubled = duplicate_notes(glimpse, origins.outcome, origins.used)
            about = replace(about, warnings=(*about.warnings, *doubled))
        fitted, spans = fitter.fit_all(both=both)
    # These may hold a value for each row.
    light = replace(options, subset=None, weights=None, assigned_to=None, split=typed.get("split"))
    return Analysis(
        formula=formula,
        about=about,
        options=light,
        typed=typed,
        design=design,
        fitted=fitted,
        spans_clusters=spans,
        differences=fitter.differences(),
        no_bootstrap=fitter.no_bootstrap,
        finding=finding,
    )


def _contradicts(finding: Finding, glimpse: Glimpse, level: str) -> bool:
    """Whether the level that was found is coarser than the one that was stated."""
    if finding.kind == "above" or level == "clusters":
        return finding.kind == "above"
    return finding.groups < 0.75 * glimpse.units


class _Fitter:
    def __init__(self, sample: Sample, options: Options) -> None:
        self.sample, self.options, self.about = sample, options, sample.about
        problem = sample.problem
        self.asked = options.ssc == "cr2"
        by_cluster = self.asked or problem.clusters.size <= 10 * _FEW_CLUSTERS
        self.ready, self.ols = condition(problem, by_cluster=by_cluster)
        self.scatter = self.ready.scatter
        self.problem, self.cells = self.scatter.problem, self.scatter.cells
        self.design = describe_design(sample, self.cells)
        self.cluster_effect = Effect(
            problem.clusters, self.design.sizes, np.arange(problem.clusters.size)
        )
        self.no_bootstrap = self._why_no_bootstrap()

    def fit_all(self, *, both: bool) -> tuple[dict[bool, Fitted], bool]:
        """The fits without and with the clusters' effects; whether the controls hold those."""
        asked, spaces = self.about.fixed_effects, {False: self.ols}
        if asked or not self.problem.absorbed:
            spaces[True] = self.ready.space(fixed_effects=True)
        if asked and self.problem.absorbed:
            del spaces[False]
        extra = self.design.clusters - 1
        spans = len(spaces) == 2 and len(spaces[True].dropped) - len(self.ols.dropped) == extra
        fitted = {}
        for fixed, space in spaces.items():
            wanted = both or fixed == asked or fixed and spans
            if wanted and (regression := space.regression()):
                fitted[fixed] = self._fit(space, regression)
        if self.problem.absorbed and any(each.used_up > _MOST_ABSORBED for each in fitted.values()):
            reason = "the absorbed effects take up too much of the noise that it would resample"
            self.no_bootstrap = self.no_bootstrap or reason
        return fitted, spans and True in fitted

    def differences(self) -> Array | None:
        """Each cluster's difference in its two arms' means, where the cells hold it."""
        if self.about.kind != "binary" or self.problem.regressor is not None:
            return None
        control, treated = self.cells.mean[-1]
        return np.where(self.cells.rows.all(axis=0), treated - control, np.nan)

    def _fit(self, space: Space, regression: Regression) -> Fitted:
        problem, options, fixed = self.problem, self.options, regression.fixed_effects
        setting = self._setting(regression)
        used = self._used_up(setting, fixed)
        # In the paper's own design the advice, and not the variance, allows for many controls.
        allowed = used > _LEAST_ALLOWED and (problem.absorbed or not problem.plain)
        kept = max(1 - used, 0.01) if allowed else 1.0
        splits = 0 if fixed or self.about.level == "clusters" else options.splits
        with progress_bar("CCV splits", splits, shown=options.progress and splits > 0) as bar:
            model = fit_model(
                problem,
                self.cells,
                regression,
                splits=splits,
                seed=options.seed,
                splitfree=not (fixed and problem.plain),
                keep_rows=options.resample == "rows" and options.reps > 0 and not self.no_bootstrap,
                kept=kept,
                done=bar.update,
            )
        stages = [
            fit_model(problem, self.cells, each, splits=0, seed=0, splitfree=True, kept=kept)
            for each in (space.first_stages() if problem.instruments else ())
        ]
        nested, cost = self._cr2_plan(fixed)
        too_costly = cost > costs.MOST_CR2 / (1 if self.asked else 5)
        if too_costly and self.asked and fixed == self.about.fixed_effects:
            raise OptionError(
                f"Exact cr2 is too costly with {self.design.clusters:,} clusters and these "
                'controls and effects. Use ssc = "stata".',
                "ssc",
            )
        models = [model, *stages]
        if not too_costly and self._wants_cr2(model, cost):
            models = [
                replace(each, cr2=cr2(each.regression, self.scatter, nested)) for each in models
            ]
        return Fitted(models[0], setting, tuple(models[1:]), too_costly, used)

    def _used_up(self, setting: Setting, fixed: bool) -> float:
        """Controls that vary within units cost them nothing; effects that group them do."""
        design = self.design
        used = setting.counts.strata if setting.level == "units" else setting.parameters - 2
        used -= fixed * (design.clusters - 1)
        return max(used, 0) / max(design.units - design.clusters, 1)

    def _cr2_plan(self, fixed: bool) -> tuple[Effect | None, float]:
        absorbed = self.problem.absorbed
        several = len(absorbed) > 1 and self.problem.rows.weighted
        if several or any(each.home is None for each in absorbed):
            return None, np.inf
        nested = absorbed[0] if absorbed else self.cluster_effect if fixed else None
        return nested, cr2_cost(self.scatter, nested)

    def _wants_cr2(self, model: Model, cost: float) -> bool:
        design, squares = self.design, len(self.problem.variables) ** 2
        cheap = (
            design.rows * squares <= _CHEAP_PRODUCTS and design.clusters * squares <= _CHEAP_STORAGE
        )
        cheap = squares == 1 or cheap and (not self.problem.rows.weighted or cost < 2e9)
        return self.asked or cheap or 1 / (model.information**2).sum() < _FEW_CLUSTERS

    def _setting(self, regression: Regression) -> Setting:
        sample, problem, about = self.sample, self.problem, self.about
        fixed, absorbed = regression.fixed_effects, problem.absorbed
        own = fixed and (about.cluster_factor is not None or not absorbed)
        slopes = 1 + sum(not each.after_bar for each in about.kept(regression.dropped))
        effects = [*[self.cluster_effect] * own, *sample.effects]
        counts = stata_counts(problem, self.design.sizes, effects, slopes + sample.absorbed_slopes)
        levels = (
            sum(each.groups.size - 1 for each in absorbed)
            if absorbed
            else fixed * (self.design.clusters - 1)
        )
        parameters = 2 + regression.n_controls + levels
        return Setting(about.level, problem.plain, self.design.rows, parameters, counts)

    def _why_no_bootstrap(self) -> str:
        about, design, options = self.about, self.design, self.options
        if about.level == "clusters":
            return "whole clusters were assigned, so there is nothing to resample within them"
        if about.kind not in ("binary", "arms"):
            what = {
                "dose": "a dose",
                "interaction": "an interaction",
                "instruments": "an instrumented term",
            }
            return f"it deals out treated shares, and {what[about.kind]} has none"
        if not len(design.smaller_arms):
            both = "treated and never-treated units" if about.level == "units" else "both arms"
            return f"it needs {both} within clusters, and no cluster has both"
        cost = costs.bootstrap_cost(options.reps, design.clusters, len(self.problem.variables))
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
