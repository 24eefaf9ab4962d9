"""Notice staggered adoption in a regression with two-way fixed effects, and impute its estimate.

It reads the rows through `Rows` alone, so it works on every engine.
"""

from collections.abc import Sequence

import numpy as np

from ..._core.arrays import Array
from ..._core.rows.interface import Block, Column, Combination, Value, sums, weighted
from ..._core.rows.matrices import times
from ..._frames.columns.layout import column
from ..._frames.panel.exposure import exposure_of
from ..._frames.panel.finding import PanelFinder, Timing
from ..._frames.sample import Sample
from ..._messages.errors import ClusterSEError
from ..interface import Alternative
from .regressors import Regressors

# On an engine, the sums for each unit and period come back to the notebook.
_MOST_COLLECTED = 5_000_000


def imputed(sample: Sample, *, with_clusters: bool) -> Alternative | None:
    """The imputation estimate; None unless units adopt the treatment at different dates."""
    if (exposure := exposure_of(sample.source)) is None:
        return None
    finder = PanelFinder(sample, exposure, with_clusters=with_clusters)
    if len(finder.factors) < 2 or (timing := _timing(finder)) is None or not timing.is_staggered:
        return None
    wanted = sample.source.regressors.wanted
    # In an event study, it is the mean of the effects from adoption on.
    after = [exposure.event_times.get(each, 0) >= 0 for each in wanted]
    if not any(after):
        return None
    read = sample.source.variables.read
    targets = [column(x, read) for x, is_after in zip(wanted, after, strict=True) if is_after]
    try:
        mean_effect = _mean_effect(sample, finder, targets)
    except ClusterSEError:  # the untreated rows alone link the fixed effects too weakly
        return None
    if mean_effect is None:
        return None
    calendar, own = timing.calendar, sample.description.coefficients
    dates = timing.first_treated[timing.adopts]
    first, last = calendar.label(dates.min()), calendar.label(dates.max())
    periods = [x.period.label for x, y in zip(own, after, strict=True) if y and x.period]
    what = "an average effect"
    if exposure.event_column:
        what += f" ({' to '.join(dict.fromkeys([periods[0], periods[-1]]))})"
    how = "add `staggered = imputation`"
    cells = finder.unit_factors(calendar)[-1].groups.size * calendar.size
    if finder.variables.backend.size > cells:
        how += ", with the data in memory"  # an engine hands over no repeated cross-sections
    return Alternative(
        *mean_effect,
        weights=np.array(after) / sum(after),
        risk=f"Adoption is staggered, from {first} to {last}. Two-way fixed effects are then "
        "biased if the effect differs among cohorts or changes over time.",
        gives=f"The imputation estimator allows for that, and gives {what} of",
        how=how,
    )


def _timing(finder: PanelFinder) -> Timing | None:
    backend = finder.variables.backend
    sizes = sorted(each.groups.size for each in finder.factors.values())
    if not backend.in_memory and min(sizes[-1] * sizes[-2], backend.size) > _MOST_COLLECTED:
        return None
    fitting = [x for each in finder.calendars() if (x := next(finder.timings(each), None))]
    if len(fitting) == 1 and finder.has_period_effects(fitting[0].calendar):
        return fitting[0]
    return None


def _mean_effect(
    sample: Sample, finder: PanelFinder, targets: Sequence[Column]
) -> tuple[Array, Array] | None:
    """Each outcome's mean of the effects on the targets, and its scores by cluster.

    None if one of the targets has no estimate.
    """
    regressors, rows = Regressors.of(sample, finder), finder.variables.rows
    fit = regressors.fitted_on(finder.untreated)
    is_imputed, residuals = regressors.is_imputed(fit), fit.residuals(sample.problem.outcomes)
    if regressors.only_among_treated(fit, rows, is_imputed):
        return None

    def sides(block: Block) -> tuple[list[Value], list[Value]]:
        weight = weighted(block, is_imputed(block))
        values = [times(weight, each) for each in (1.0, *residuals(block))]
        return [each(block) for each in targets], values

    (totals,) = rows.cross(None, sides)  # (targets, 1 + outcomes)
    if not (sizes := totals[:, 0]).all():
        return None
    effects, shares = totals[:, 1:] / sizes[:, None], 1 / (sizes * len(sizes))
    target = Combination.of(shares, targets)
    fitted = [Combination.of(shares * each, targets) for each in effects.T]
    balancing = fit.balancing([lambda block: times(target(block), is_imputed(block))], rows)

    def scores(block: Block) -> list[Value]:
        weight = weighted(block, is_imputed(block))
        lever = target(block) - finder.exposure.untreated(block) * balancing(block)[0]
        pairs = zip(residuals(block), fitted, strict=True)
        return [times(weight, lever * each - effect(block)) for each, effect in pairs]

    return effects.mean(axis=0), sums(rows, [sample.problem.clusters], scores)
