"""From a formula and a frame to an analysis of each outcome and effect."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from .._errors import ClusterSEError, OptionError, WordError, shown
from .._frames.description import Description
from .._frames.reading import about_outcomes, read_samples
from .._spec.formula import Formula
from .._spec.options import Options
from .analysis import Analysis
from .check.signs import coarsest
from .fitting import analyse


def analyse_cells(
    data: Any,
    formula: Formula,
    cluster: Any,
    options: Options,
    variables: Mapping[str, Any],
    typed: Callable[[Description], Mapping[str, str]],
    notes: Sequence[str],
) -> list[Analysis]:
    """In the order asked. All have the coarsest level of assignment that any has a sign of."""
    cells: list[Analysis] = []
    for sample in read_samples(data, formula, cluster, options, variables):
        about = replace(sample.about, notes=(*notes, *sample.about.notes))
        found = analyse(replace(sample, about=about), formula, options, typed(about))
        del sample
        try:
            found[0].fit(about.fixed_effects)
        except WordError as error:
            raise about_outcomes(error, about.outcomes, formula.outcomes) from None
        cells += found
    _check_same_comparisons(cells)
    cells.sort(key=lambda each: formula.outcomes.index(each.formula.outcome))
    if finding := coarsest(each.finding for each in cells if each.finding):
        cells = [replace(each, finding=finding) for each in cells]
    if finding and finding.kind == "above" and not cells[0].about.assigned_to:
        return _with_coarser(cells, finding.column, formula.outcomes, data, options, variables)
    return cells


def _check_same_comparisons(cells: Sequence[Analysis]) -> None:
    """A level that one outcome's rows lack must not change what a row of the table means."""
    seen: dict[str, tuple[str, str]] = {}
    for cell in cells:
        for each in cell.about.coefficients:
            reference = (
                each.period.reference_label if each.period else each.contrast and each.contrast[1]
            )
            outcome = cell.formula.outcome
            earlier, usual = seen.setdefault(each.term, (outcome, reference or ""))
            if reference and usual and reference != usual:
                raise OptionError(
                    f"{each.term} is compared with {shown(usual)} for the outcome {earlier}, but "
                    f"with {shown(reference)} for {outcome}, since their rows have different "
                    "levels. Name a reference level that all outcomes have, with `control` or "
                    "`ref`.",
                    "control",
                )


def _with_coarser(
    cells: list[Analysis],
    column: str,
    outcomes: tuple[str, ...],
    data: Any,
    options: Options,
    variables: Mapping[str, Any],
) -> list[Analysis]:
    """Where treatment seems assigned above the cluster, fit again, clustered by that level."""
    options = replace(options, assigned_to=column, reps=0, ssc="none", split=None)
    found: dict[tuple[str, str], dict[bool, Analysis]] = {_key(each): {} for each in cells}
    rows = {_key(each): each.design.rows for each in cells}
    for fixed_effects in cells[0].fitted:
        formula = replace(cells[0].formula_with(fixed_effects), outcomes=outcomes)
        try:
            for sample in read_samples(data, formula, column, options, variables):
                for coarser in analyse(sample, formula, options, {}, check=False, both=False):
                    coarser.fit(coarser.about.fixed_effects)
                    if coarser.design.rows == rows.get(_key(coarser)):
                        found[_key(coarser)][fixed_effects] = coarser
        except ClusterSEError:  # the advice then names the column, and gives no number
            continue
    return [replace(each, coarser=found[_key(each)]) for each in cells]


def _key(cell: Analysis) -> tuple[str, str]:
    return cell.formula.outcome, cell.effect.name
