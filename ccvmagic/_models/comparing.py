"""Hold our fit to the model's: the same rows and the same coefficients, or a refusal."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from .._analysis.analysis import Analysis, Reported
from .._core.arrays import Array
from .._errors import ClusterSEError, counted, listed, shown
from .._frames.description import Coefficient
from .._frames.values.labels import label_key
from .._spec.effects import factors_of
from .._spec.expression import Expression
from .._spec.terms import Variable
from .formulas import lacks_intercept, quotable
from .handed import Handed

# Iterative solvers stop short. A gap under this share of the robust standard error, or of the
# coefficient, is theirs.
_OF_ERROR, _OF_COEFFICIENT = 1e-4, 1e-7

Levels = Mapping[Expression, str | None]


def checked(cells: Sequence[Analysis], handed: Handed, clusters: Sequence[str]) -> list[Analysis]:
    """One outcome's cells, with the model's own standard errors. `clusters` are the model's."""
    cell, theirs = cells[0], handed.estimates
    about, fitted = cell.about, cell.joint.fitted[cell.about.fixed_effects]
    if theirs.nobs not in (cell.design.rows, fitted.setting.stata.rows):
        raise ClusterSEError(
            f"The model used {theirs.nobs:,} observations, but the same regression here has "
            f"{cell.design.rows:,}. "
            + (f"{about.left_out} " if about.left_out else "")
            + _causes(handed)
        )
    names = _Names(list(theirs.coefficients.index))
    errors, rows = np.sqrt(np.diag(fitted.model.robust)), []
    for own, ours, error in zip(about.coefficients, fitted.model.estimates, errors, strict=True):
        if not (candidates := names.weights(own)):
            raise ClusterSEError(
                f"The model has no coefficient for {shown(own.name)}, and may have dropped it as "
                f"collinear. Its coefficients are {listed(names.all, 12)}. Name one as `effect`."
            )
        values = np.array(candidates) @ theirs.coefficients.to_numpy()
        best = int(np.abs(values - ours).argmin())
        if not abs(values[best] - ours) <= _OF_ERROR * error + _OF_COEFFICIENT * abs(ours):
            raise ClusterSEError(
                f"The model's coefficient on {shown(own.name)} is {values[0]:.8g}, but the same "
                f"regression here gives {ours:.8g}, on as many observations ({theirs.nobs:,}). "
                f"{_causes(handed)}"
            )
        rows.append(candidates[best])
    covariance = np.array(rows) @ theirs.covariance @ np.array(rows).T
    reported = Reported(handed.library, theirs.errors, tuple(clusters), covariance)
    joint = replace(cell.joint, reported=reported)
    notes = [
        f"The model dropped {counted(cell.design.rows - theirs.nobs, 'row')} as singletons. They "
        "are counted among the observations here, and change no estimate."
    ] * (theirs.nobs != cell.design.rows)
    return [
        replace(each, joint=joint, about=replace(each.about, notes=(*about.notes, *notes)))
        for each in cells
    ]


def _causes(handed: Handed) -> str:
    if lacks_intercept(handed):
        return "The model has no intercept, and ccvmagic needs one. Fit it again with a constant."
    return (
        "The data may have changed since the model was fitted, or the model may have an option "
        "that ccvmagic lacks. Fit it again on the present data, or type it as a formula."
    )


class _Names:
    """Of the model's coefficients."""

    def __init__(self, names: list[str]) -> None:
        self.all = names
        self._levels = [_levels(name) for name in names]

    def weights(self, own: Coefficient) -> list[Array]:
        """How the model's coefficients may give ours: one of them, or the gap between two arms."""
        found = [level] if (level := self._one(own.levels)).any() else []
        if own.contrast and len(own.levels) == 1:
            reference = self._one(dict.fromkeys(own.levels, own.contrast[1]))
            found += (
                [level - reference, -level] if (reference == level).all() else [level - reference]
            )
        return [each for each in found if each.any()]

    def _one(self, ours: Levels) -> Array:
        """1 for the coefficient that has those levels, if any has."""

        def is_same(name: str, theirs: Levels) -> bool:
            if list(ours) == [Variable.of_column(quotable(name)).expression]:
                return True
            return theirs.keys() == ours.keys() and all(
                level is None or label_key(level) == label_key(ours[each])
                for each, level in theirs.items()
            )

        found = np.array(list(map(is_same, self.all, self._levels)), float)
        return found * (found.cumsum() == 1)


def _levels(name: str) -> Levels:
    try:
        return {each.expression: level for each, level in factors_of(name)}
    except (ClusterSEError, ValueError):
        return {}
