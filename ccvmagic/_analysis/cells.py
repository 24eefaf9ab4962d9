"""From a formula and a frame to an analysis of each outcome and effect."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from .._errors import OptionError, WordError, shown
from .._frames.description import Description
from .._frames.reading import about_outcomes, read_samples
from .._spec.formula import Formula
from .._spec.options import Options
from .analysis import Analysis
from .check.findings import Findings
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

    def analysed(outcomes: tuple[str, ...], settled: Findings | None) -> Iterator[Analysis]:
        some = replace(formula, outcomes=outcomes)
        for sample in read_samples(data, some, cluster, options, variables):
            is_table = sample.about.is_table or len(formula.outcomes) > 1
            about = replace(sample.about, notes=(*notes, *sample.about.notes), is_table=is_table)
            sample = replace(sample, about=about)
            found = analyse(sample, formula, options, typed(about), settled=settled)
            del sample
            try:
                found[0].fit(about.fixed_effects)
            except WordError as error:
                raise about_outcomes(error, about.outcomes, formula.outcomes) from None
            yield from found

    cells = list(analysed(formula.outcomes, None))
    _check_same_comparisons(cells)
    shared = Findings.shared([each.findings for each in cells])
    if behind := {x.formula.outcome: None for x in cells if x.findings.refit != shared.refit}:
        cells = [each for each in cells if each.formula.outcome not in behind]
        cells += analysed(tuple(behind), shared)
    cells.sort(key=lambda each: formula.outcomes.index(each.formula.outcome))
    return [replace(each, findings=shared) for each in cells]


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
