"""Hold our fit to the model's: the same rows and the same coefficients, or a refusal."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._analysis.analysis import Analysis, Reported
from .._estimators.interface import fit_name
from .._frames.backends.kinds import is_lazy
from .._messages.errors import ClusterSEError, OptionError, counted, listed, shown
from .calls import Prepared
from .formulas import across_rows, lacks_intercept
from .handed import Handed
from .names import Coefficients
from .rows import UNMATCHED

# Iterative solvers stop short. A gap under this share of the robust standard error, or of the
# coefficient, is theirs.
_OF_ERROR, _OF_COEFFICIENT = 1e-4, 1e-7
_OF_ERROR_IF_NONLINEAR = 1e-2


def checked(analyses: Sequence[Analysis], handed: Handed, way: Prepared) -> list[Analysis]:
    """One outcome's analyses, with the model's own standard errors."""
    first, theirs = analyses[0], handed.estimates
    description = first.description
    fitted = first.joint.fitted[fit_name(description.fixed_effects)]
    rows_read = first.design.rows + description.predicted  # statsmodels keeps those
    if theirs.nobs not in (first.design.rows, fitted.setting.stata.rows, rows_read):
        raise ClusterSEError(
            f"The model used {theirs.nobs:,} observations, but the same regression here has "
            f"{first.design.rows:,}. "
            + (f"{description.left_out} " if description.left_out else "")
            + _causes(handed, way)
        )
    names = Coefficients(list(theirs.coefficients.index))
    errors, rows = np.sqrt(np.diag(fitted.components.robust)), []
    estimates = fitted.components.estimates
    slack = _OF_ERROR if handed.family == "linear" else _OF_ERROR_IF_NONLINEAR
    for own, ours, error in zip(description.coefficients, estimates, errors, strict=True):
        if not (candidates := names.weights(own)):
            raise ClusterSEError(
                f"The model has no coefficient for {shown(own.name)}, and may have dropped it as "
                f"collinear. Its coefficients are {listed(names.names, 12)}. Name one as `effect`."
            )
        values = np.array(candidates) @ theirs.coefficients.to_numpy()
        best = int(np.abs(values - ours).argmin())
        if not abs(values[best] - ours) <= slack * error + _OF_COEFFICIENT * abs(ours):
            raise ClusterSEError(
                f"The model's coefficient on {shown(own.name)} is {values[0]:.8g}, but the same "
                f"regression here gives {ours:.8g}, on as many observations ({theirs.nobs:,}). "
                f"{_causes(handed, way)}"
            )
        rows.append(candidates[best])
    covariance = np.array(rows) @ theirs.covariance @ np.array(rows).T
    if not way.match.is_confirmed:
        raise OptionError(UNMATCHED.format(rows=theirs.nobs), "data")
    _check_cluster_counts(handed, way)
    reported = Reported(theirs.errors, way.clusters, handed.library, covariance, theirs.dof)
    joint = replace(first.joint, reported=reported)
    notes = description.notes
    if (singletons := first.design.rows - theirs.nobs) > 0:
        notes += (
            f"The model dropped {counted(singletons, 'observation')} as singletons. They are "
            "counted among the observations here, and change no estimate.",
        )
    noted = (replace(x, description=replace(x.description, notes=notes)) for x in analyses)
    return [replace(each, joint=joint) for each in noted]


def _check_cluster_counts(handed: Handed, way: Prepared) -> None:
    """A model that kept no data still knows how many clusters it had."""
    frame, counts = way.call.data, handed.estimates.cluster_counts
    if handed.frame is not None or is_lazy(frame) or len(frame) != handed.estimates.nobs:
        return
    # For two ways, pyfixest may keep only the smaller count.
    ours = [frame[name].nunique() for name in way.clusters if name in frame]
    if counts and len(ours) == len(way.clusters) and min(ours) != min(counts[: len(ours)]):
        raise OptionError(
            f"The model had {min(counts):,} clusters of {listed(way.clusters)}, but `data` has "
            f"{min(ours):,}. Give the frame as it was then, or fit the model again.",
            "data",
        )


def _causes(handed: Handed, way: Prepared) -> str:
    if way.call.options.weights != way.weights:
        own = "no weights" if handed.weights is None else "other weights"
        return (
            f"The model was fitted with {own}, so `weights` makes it another regression. Leave "
            "`weights` out, or fit the model again with these."
        )
    has_dropped = handed.used is not None and not handed.used.all()
    if has_dropped and (terms := across_rows(way.call.formula)):
        return (
            f"The model computed {listed(terms)} before it dropped observations, and the result "
            "depends on which it saw. Compute that as a column first, and fit the model again."
        )
    if lacks_intercept(handed):
        return "The model has no intercept, and ccvmagic needs one. Fit it again with a constant."
    unfinished = "" if handed.family == "linear" else "The model may not have converged. "
    return unfinished + (
        "The data may have changed since the model was fitted, or the model may have an option "
        "that ccvmagic lacks. Fit it again on the present data, or type it as a formula."
    )
