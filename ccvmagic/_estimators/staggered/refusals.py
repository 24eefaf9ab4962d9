"""Why a panel has no estimate by one of the two estimators, and what to write instead."""

from dataclasses import replace

import numpy as np

from ..._core.least_squares.projection import Projection
from ..._frames.panel.finding import PanelFinder
from ..._frames.sample import Sample
from ..._messages.errors import ClusterSEError, OptionError, WordError, counted, shown
from ..._spec.options import Options
from .adoption import Panel
from .callaway_santanna import NoOverlap
from .imputation import Imputation, NoReference
from .regressors import Regressors

_MOST_VALUES = 4e8


def check_plain_panel(sample: Sample, finder: PanelFinder, panel: Panel, options: Options) -> None:
    """Callaway and Sant'Anna's estimator takes units, periods and controls, and nothing else."""
    unit, time = panel.units.named.name, panel.calendar.periods.named.name
    cells = np.sort(panel.units.groups.codes.astype(np.int64) * panel.calendar.size + panel.period)
    if len(repeated := cells[1:][cells[1:] == cells[:-1]]):
        which, period = divmod(int(repeated[0]), panel.calendar.size)
        raise OptionError(
            f"Callaway and Sant'Anna's estimator takes one observation for each {unit} and {time}, "
            f"and {unit} {shown(panel.units.labels[which])} has several in "
            f"{panel.calendar.label(period)}. If smaller units are followed over time, add their "
            "id after |. For repeated cross-sections, use `staggered = imputation`.",
            "staggered",
        )
    further = [f"{name}[{slope}]" for name, slope in sample.source.variables.terms.trends]
    for name, each in finder.factors.items():
        is_absorbed = (
            panel.rows.nesting(own, each.groups)[1] is not None
            for own in (panel.units.groups, panel.periods)
        )
        if name not in finder.dummies and not any(is_absorbed):
            further.append(name)
    if further:
        raise WordError(
            f"Callaway and Sant'Anna's estimator has fixed effects for {unit} and {time} alone, "
            f"with no trends. It cannot take {further[0]}, but `staggered = imputation` can.",
            further[0],
        )
    if options.comparison == "never" and panel.ever_treated.all():
        raise OptionError(
            f"Every {unit} is treated in the end, so there are no never treated to compare with. "
            "Write `comparison = not_yet`.",
            "comparison",
        )


def check_clusters_left(sample: Sample, notes: list[str]) -> None:
    for way in sample.source.variables.ways:
        if way.groups.size < 2:
            raise ClusterSEError(
                f"{' '.join(notes)} That leaves one cluster of {way.named.name}, and clustering "
                "needs at least two. Cluster by smaller groups."
            )


def check_size(panel: Panel, outcomes: int) -> None:
    effects = int(panel.effect.max()) + 1
    if effects * len(panel.effect) * (2 + outcomes) > _MOST_VALUES and effects * outcomes > 1:
        raise OptionError(
            f"{counted(effects, 'effect')} on {counted(outcomes, 'outcome')} with "
            f"{len(panel.effect):,} observations need over 4 GB. Ask for fewer horizons, or for "
            "one outcome at a time.",
            "horizons",
        )


def no_reference(
    sample: Sample, panel: Panel, regressors: Regressors, fit: Projection, options: Options
) -> OptionError:
    """The refusal of leads that are collinear. It names the most that are not."""
    cause = "These leads leave no untreated period to compare them with."
    if options.horizons is None:
        return OptionError(f"{cause} Make the earliest one a reference too.", "staggered")
    times = [each.period.time for each in sample.description.coefficients if each.period]
    for first in range(1, len(times)):
        try:
            Imputation(replace(panel, effect=np.maximum(panel.effect - first, -1)), regressors, fit)
        except NoReference:
            continue
        break
    return OptionError(
        f"{cause} Under imputation, the periods before the first lead are the reference. Write "
        f"`horizons = [{times[first]:g}, {options.horizons[1]}]`, or fewer leads still.",
        "horizons",
    )


def no_overlap(panel: Panel, error: NoOverlap, *, not_yet: bool) -> OptionError:
    cohort, period = (panel.calendar.label(x[error.row]) for x in (panel.adoption, panel.period))
    wider = "" if not_yet else " `comparison = not_yet` gives a larger comparison group."
    return OptionError(
        f"The cohort that adopts in {cohort} cannot be compared in {period}. Its controls take "
        f"values that a regression on its {counted(error.compared, 'comparison unit')} cannot "
        f"predict from. Use fewer controls, or `staggered = imputation`.{wider}",
        "staggered",
    )
