"""The treated rows that have nothing to be compared with, and the notes that name them."""

import numpy as np

from ..._core.arrays import Array
from ..._core.least_squares.projection import Projection
from ..._frames.panel.refusals import named_units
from ..._messages.errors import ClusterSEError, WordError, counted
from .adoption import Panel
from .regressors import Regressors

NOT_PREDICTED = "The untreated observations do not determine their fixed effects or trends."
NO_BASE = (
    "Each lacks its unit's last period before adoption, or has no comparison unit that is "
    "observed in both periods. `staggered = imputation` needs neither."
)


def not_imputed(panel: Panel, regressors: Regressors, fit: Projection) -> Array:
    """The treated rows whose untreated outcome the fit does not determine."""
    is_imputed = regressors.is_imputed(fit)
    if control := regressors.only_among_treated(fit, panel.rows, is_imputed):
        raise WordError(
            f"The control {control.name} varies among the treated observations in a way that it "
            "never does among the untreated, so those cannot give its coefficient. It may be made "
            "from the treatment. Remove it.",
            control.term,
        )
    return np.asarray(panel.treated & (panel.values(lambda block: [is_imputed(block)])[0] == 0))


def drop_notes(panel: Panel, lost: Array, otherwise: str) -> list[str]:
    """A note for each cause. `otherwise` is that of the rows which no plainer one explains."""
    calendar, time, notes = panel.calendar, panel.calendar.periods.named.name, []
    always = lost & ~panel.has_unit(~panel.treated)[panel.units.groups.codes]
    if always.any():
        notes.append(
            f"Dropped {_observations(always)} of {named_units(panel.units, panel.has_unit(always))}"
            ". A unit that is treated whenever it is observed has no untreated period to compare "
            "with."
        )
    has_untreated = np.bincount(panel.period[~panel.treated], minlength=calendar.size) > 0
    late = lost & ~always & ~has_untreated[panel.period]
    if late.any():
        first, last = (calendar.label(each(panel.period[late])) for each in (np.min, np.max))
        notes.append(
            f"Dropped {_observations(late)} in {time} {' to '.join(dict.fromkeys([first, last]))}, "
            "when no untreated unit is left to compare with. The estimate says nothing of the "
            "effect then."
        )
    if (rest := lost & ~always & ~late).any():
        units = named_units(panel.units, panel.has_unit(rest))
        notes.append(f"Dropped {_observations(rest)} of {units}. {otherwise}")
    return notes


def nothing_left(panel: Panel, notes: list[str]) -> ClusterSEError:
    """The refusal where every treated row would be dropped."""
    if not panel.treated.any():
        return ClusterSEError("No observation is treated: every event time is before adoption.")
    dates = np.unique(panel.adoption[panel.adoption > 0])
    if len(dates) == 1 and dates[0] < panel.calendar.size:
        return ClusterSEError(
            f"No {panel.units.named.name} stays untreated after "
            f"{panel.calendar.label(dates[0] - 1)}, so there is nobody to compare the "
            "treated with. Add units that adopt later or never."
        )
    causes = " ".join(notes).replace("Dropped", "We would drop")
    return ClusterSEError(
        f"No treated observation has anything to be compared with. {causes} Add untreated periods "
        "or units, or use fewer fixed effects."
    )


def _observations(rows: Array) -> str:
    return counted(int(rows.sum()), "treated observation")
