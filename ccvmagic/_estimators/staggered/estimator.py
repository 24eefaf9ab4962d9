"""Fit a panel with staggered adoption, by imputation or as Callaway and Sant'Anna do."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..._core.arrays import Array
from ..._core.least_squares.projection import Projection
from ..._core.rows.interface import Dummy, Groups
from ..._design.study import Study
from ..._frames.columns.effects import effects_among
from ..._frames.description import Adopters
from ..._frames.panel.exposure import Exposure
from ..._frames.panel.finding import PanelFinder
from ..._frames.panel.refusals import checked_exposure, checked_timings, named_units
from ..._frames.periods import MOST_PERIODS
from ..._frames.sample import Sample
from ..._frames.thinning import thinned
from ..._messages.errors import OptionError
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

_MOST_LISTED = 8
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
            sample, panel, fit = thinned(sample, ~lost), panel.only(~lost), None
            refusals.check_clusters_left(sample, notes)
            exposure = checked_exposure(sample)
            regressors = self._regressors(sample, _finder(sample, exposure), panel)
        if wanted := self._horizons(sample, panel, exposure):
            wanted, more = self._observed(wanted, panel)
            sample, panel = _as_event_study(sample, wanted), replace(panel, effect=wanted.effect)
            notes += [*more, *_on_event_time(panel, is_counted=bool(self.options.horizons))]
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
        regressors, group = sample.regressors, None
        if not self._imputes:
            group = "not yet treated" if self._not_yet(panel) else "never treated"
        facts = replace(
            facts_of(
                panel, group, has_controls=len(method.dropped_controls) < len(regressors.controls)
            ),
            dropped_controls=tuple(regressors.positions[each] for each in method.dropped_controls),
        )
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
        try:
            return CallawaySantAnna(
                panel, regressors, changes_of(panel, not_yet=self._not_yet(panel))
            )
        except NoOverlap as error:
            raise refusals.no_overlap(panel, error, not_yet=self._not_yet(panel)) from None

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
        if window := self.options.horizons:
            return horizons.counted_from_adoption(sample, panel, window, has_base=not self._imputes)
        if exposure.event_column:
            return horizons.of_formula(sample, panel, exposure, has_base=not self._imputes)
        return None

    def _observed(self, wanted: Horizons, panel: Panel) -> tuple[Horizons, list[str]]:
        """The horizons that some row is an observation of, and a note on the others."""
        if not self._imputes:
            compared = self._are_compared(replace(panel, effect=wanted.effect))
            wanted = replace(wanted, effect=np.where(compared, wanted.effect, -1))
        is_seen = np.bincount(wanted.effect + 1, minlength=len(wanted.coefficients) + 1)[1:] > 0
        seen = wanted.only(is_seen)
        if not (panel.treated & (seen.effect >= 0)).any():
            raise OptionError(
                "No treated observation lies within these horizons. The last that is observed is "
                f"{panel.horizon[panel.treated].max()}.",
                "horizons",
            )
        times = np.array([each.period.time for each in wanted.coefficients if each.period])
        lacking = [f"{each:g}" for each in times[~is_seen]]
        if not lacking:
            return seen, []
        if len(lacking) > _MOST_LISTED:
            kept = f"{times[is_seen][0]:g} to {times[is_seen][-1]:g}"
            return seen, [f"Only {is_seen.sum()} of the horizons can be estimated, from {kept}."]
        return seen, [
            f"No observation gives these horizons, so they are left out: {', '.join(lacking)}."
        ]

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


def _as_event_study(sample: Sample, wanted: Horizons) -> Sample:
    count = len(wanted.coefficients)
    groups = Groups(wanted.effect + 1, count + 1)
    source = replace(sample.source, targets=tuple(Dummy(groups, x + 1) for x in range(count)))
    description = replace(sample.description, coefficients=tuple(wanted.coefficients), kind="arms")
    return Sample(sample.problem, description, source)


def _on_event_time(panel: Panel, *, is_counted: bool) -> Iterator[str]:
    """Notes on how the horizons are counted, if it is we who count them."""
    calendar, time = panel.calendar, panel.calendar.periods.named.name
    if not is_counted:
        return
    if calendar.uneven:
        before, after = map(calendar.label, calendar.uneven)
        how = "count the periods in the data, however far apart those lie"
        if calendar.clock[-1] >= calendar.size:
            how = "also count the periods that the data skip"
        yield f"In the data, {time} {before} is followed by {after}. The horizons {how}."
    if (uncertain := panel.is_uncertain & (panel.effect >= 0)).any():
        yield (
            f"The period just before the first treated one is missing for "
            f"{named_units(panel.units, panel.has_unit(uncertain))}. We take the first treated "
            "period in the data as the date of adoption. If it was earlier, make a column of event "
            "times, and write the treatment as in `i(event_time, ref=-1)`."
        )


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
