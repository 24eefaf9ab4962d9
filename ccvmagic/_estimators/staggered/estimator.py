"""Fit a panel with staggered adoption, by imputation or as Callaway and Sant'Anna do."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..._core.arrays import Array
from ..._core.least_squares.projection import Projection
from ..._core.rows.interface import Groups, Stored
from ..._design.study import Study
from ..._frames.columns.effects import effects_among
from ..._frames.description import Adopters
from ..._frames.panel.exposure import Exposure
from ..._frames.panel.finding import PanelFinder
from ..._frames.panel.refusals import checked_exposure, checked_timings
from ..._frames.periods import MOST_PERIODS
from ..._frames.sample import Sample
from ..._frames.thinning import thinned
from ..._spec.checking import check_table_size
from ..._spec.options import Options
from ..interface import Fit, Fits
from . import dropping, horizons, refusals
from .adoption import Panel
from .callaway_santanna import CallawaySantAnna, NoOverlap
from .comparisons import changes_of
from .facts import facts_of
from .horizons import Horizons
from .imputation import Imputation, NoReference
from .leverage import PanelLeverage
from .method import Method
from .planes import plane_of
from .regressors import Regressors

_ONE_FIT = "With `staggered`, the units always have fixed effects, so those cannot be switched off."


@dataclass(frozen=True, kw_only=True)
class _PanelSample(Sample):
    panel: Panel
    regressors: Regressors
    untreated_fit: Projection | None  # if it is known already


@dataclass(frozen=True)
class StaggeredEstimator:
    options: Options

    @property
    def _imputes(self) -> bool:
        return self.options.staggered == "imputation"

    def prepare(self, sample: Sample) -> Sample:
        exposure = checked_exposure(sample)
        finder = _finder(sample, exposure)
        panel = Panel.of(finder, checked_timings(finder, self.options))
        regressors, fit, notes = self._regressors(sample, finder, panel), None, []
        if self._imputes:
            fit = regressors.fitted_on(panel.untreated_rows)
            lost = dropping.not_imputed(panel, regressors, fit)
        else:
            refusals.check_plain_panel(sample, finder, panel, self.options)
            lost = panel.treated & ~self._are_compared(panel)
        if lost.any() or not panel.treated.any():
            cause = dropping.NOT_PREDICTED if self._imputes else dropping.NO_BASE
            notes = dropping.drop_notes(panel, lost, cause)
            if (lost == panel.treated).all():
                raise dropping.nothing_left(panel, notes)
            sample, panel, fit = thinned(sample, Stored(~lost)), panel.only(~lost), None
            refusals.check_clusters_left(sample, notes)
            exposure = checked_exposure(sample)
            regressors = self._regressors(sample, _finder(sample, exposure), panel)
        if wanted := self._horizons(sample, panel, exposure):
            seen = horizons.observed(wanted, panel)
            sample, panel = (
                horizons.as_event_study(sample, seen),
                replace(panel, effect=seen.effect),
            )
            notes += horizons.left_out(wanted, seen)
            notes += horizons.on_event_time(panel) if self.options.horizons else ()
        effects, is_whole_term = effects_among(sample.description.coefficients, self.options.effect)
        check_table_size(len(sample.description.outcomes), len(effects))
        description = replace(
            sample.description,
            effects=effects,
            is_table=sample.description.is_table or is_whole_term,
            fixed_effects=True,
            adopters=_adopters(sample, panel),
            notes=(*sample.description.notes, *notes, *self._on_comparisons(panel)),
        )
        sample = _with_periods(replace(sample, description=description), panel)
        return _PanelSample(**vars(sample), panel=panel, regressors=regressors, untreated_fit=fit)

    def fit(self, study: Study, *, both: bool) -> Fits:
        sample = study.sample
        assert isinstance(sample, _PanelSample)
        panel, outcomes = sample.panel, sample.problem.outcomes
        refusals.check_size(panel, len(outcomes))
        method = self._method(sample)
        used_up = _used_up(study, panel, sample.regressors, method)
        plane = plane_of(study, panel, method, outcomes, used_up)
        leverage = PanelLeverage(study, panel, method, used_up, self.options.ssc == "cr2")
        group = None
        if not self._imputes:
            group = "not yet treated" if self._not_yet(panel) else "never treated"
        dropped = tuple(sample.regressors.positions[each] for each in method.dropped_controls)
        has_controls = len(dropped) < len(sample.regressors.controls)
        facts = replace(facts_of(panel, group, has_controls=has_controls), dropped_controls=dropped)
        fit = Fit(replace(method.linearized(outcomes), plane=plane), leverage, facts)
        return Fits({"within": fit}, {"pooled": (_ONE_FIT, "staggered")})

    def _regressors(self, sample: Sample, finder: PanelFinder, panel: Panel) -> Regressors:
        if self._imputes:
            return Regressors.of(sample, finder)
        own = panel.units.named.name, panel.calendar.periods.named.name
        categorical = [
            name for name in finder.dummies if finder.factors[name].named.name not in own
        ]
        return Regressors.of(sample, finder, as_controls=categorical)

    def _method(self, sample: _PanelSample) -> Method:
        panel, regressors = sample.panel, sample.regressors
        if self._imputes:
            fit = sample.untreated_fit or regressors.fitted_on(panel.untreated_rows)
            try:
                return Imputation(panel, regressors, fit)
            except NoReference:
                raise refusals.no_reference(sample, panel, regressors, fit, self.options) from None
        not_yet = self._not_yet(panel)
        try:
            return CallawaySantAnna(panel, regressors, changes_of(panel, not_yet=not_yet))
        except NoOverlap as error:
            raise refusals.no_overlap(panel, error, not_yet=not_yet) from None

    def _not_yet(self, panel: Panel) -> bool:
        """Whether later adopters are in the comparison group."""
        if self.options.comparison is None:
            return bool(panel.ever_treated.all())
        return self.options.comparison == "not_yet"

    def _are_compared(self, panel: Panel) -> Array:
        """Which of the rows that have an effect are in one of Callaway and Sant'Anna's cohorts."""
        changes = changes_of(panel, not_yet=self._not_yet(panel))
        return np.bincount(changes.now[changes.in_cohort], minlength=len(panel.period)) > 0

    def _horizons(self, sample: Sample, panel: Panel, exposure: Exposure) -> Horizons | None:
        has_base = not self._imputes
        if window := self.options.horizons:
            wanted = horizons.counted_from_adoption(sample, panel, window, has_base=has_base)
        elif exposure.event_column:
            wanted = horizons.of_formula(sample, panel, exposure, has_base=has_base)
        else:
            return None
        if self._imputes:
            return wanted
        compared = self._are_compared(replace(panel, effect=wanted.effect))
        return replace(wanted, effect=np.where(compared, wanted.effect, -1))

    def _on_comparisons(self, panel: Panel) -> Iterator[str]:
        if self._imputes:
            return
        unit = panel.units.named.name
        if self.options.comparison is None and self._not_yet(panel):
            yield (
                f"Every {unit} is treated in the end, so each cohort is compared with those that "
                "are not yet treated."
            )
        if not panel.has_steady_weights:
            yield (
                f"The weights change over time. In each comparison, every {unit} has its weight "
                "of the cohort's last period before adoption."
            )


def _finder(sample: Sample, exposure: Exposure) -> PanelFinder:
    has_clusters = sample.description.cluster_factor is not None
    return PanelFinder(sample, exposure, with_clusters=has_clusters)


def _adopters(sample: Sample, panel: Panel) -> Adopters:
    clusters, cluster = sample.problem.clusters, sample.description.cluster_spelling
    units, time = panel.units, panel.calendar.periods.named.spelling
    if panel.rows.nesting(clusters, Groups(panel.adoption, panel.calendar.size + 1))[1] is not None:
        return Adopters("", cluster, time)
    return Adopters(units.named.name, str(units.named), time)


def _with_periods(sample: Sample, panel: Panel) -> Sample:
    """The sample, in which any units that were assigned have the panel's periods."""
    problem, periods = sample.problem, None
    if problem.units is None:
        return sample
    if panel.calendar.size * problem.clusters.size <= MOST_PERIODS:
        periods = sample.source.variables.backend.paired(panel.periods, problem.clusters)
    units = replace(problem.units, periods=periods, is_panel=True)
    description = replace(sample.description, lacks_periods=periods is None)
    return replace(sample, problem=replace(problem, units=units), description=description)


def _used_up(study: Study, panel: Panel, regressors: Regressors, method: Method) -> float:
    """The share of the freedom within units that goes into what no cluster's plane has."""
    if study.layout.units is None:
        return 0.0
    clusters, in_planes = study.layout.clusters, panel.calendar.size
    cells = study.layout.units.periods
    for each in regressors.factors:
        if cells and each.size <= cells.size and panel.rows.nesting(cells, each)[1] is not None:
            in_planes = max(in_planes, each.size)
    units = int(panel.has_unit(~panel.treated).sum())
    used = method.untreated_fit.rank - units - in_planes
    return max(used, 0) / max(int((~panel.treated).sum()) - units, clusters.size)
