"""One call, with all that it names, and how a spec would write its options."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..._estimators.interface import fit_name
from ..._frames.reading import about_outcomes, read_samples
from ..._messages.errors import OptionError, WordError, shown
from ..._spec.formula import Formula
from ..._spec.options import COLUMNS, SHARES, Options
from ..._spec.scanner import scan
from ..analysis import Analysis
from ..check.checking import Checks
from ..check.findings import Findings
from .analysing import analyse

# In a table with up to so many outcomes, the design of every sample is checked on its own.
_CHECKED_APART = 24


@dataclass(frozen=True)
class Call:
    formula: Formula
    data: Any
    cluster: Any
    options: Options
    variables: Mapping[str, Any]  # the user's own, which the formula and the subset may use
    spelled: Mapping[str, str] = field(default_factory=dict)  # options, as a spec wrote them
    notes: Sequence[str] = ()
    sees_all: bool = True  # whether the data has all the user's columns, and not just a model's
    sample_name: str = ""  # as in `Description`
    apart: Mapping[str, Call] = field(default_factory=dict)  # if each outcome has its own data

    def analyses(self) -> list[Analysis]:
        """The analyses, in the order asked. All have the coarsest level of assignment of any."""
        outcomes = self.formula.outcomes
        analyses = self._analysed(outcomes, None)
        _check_same_comparisons(analyses)
        shared = Findings.shared([each.findings for each in analyses])
        others = (each for each in analyses if each.findings.regrouping != shared.regrouping)
        if behind := dict.fromkeys(each.formula.outcome for each in others):
            analyses = [each for each in analyses if each.formula.outcome not in behind]
            analyses += self._analysed(tuple(behind), shared)
        analyses.sort(key=lambda each: outcomes.index(each.formula.outcome))
        return [replace(each, findings=shared) for each in analyses]

    def _analysed(self, outcomes: tuple[str, ...], settled: Findings | None) -> list[Analysis]:
        formula, options, analyses = self.formula, self.options, []
        parts = [(self.apart[x], (x,)) for x in outcomes] if self.apart else [(self, outcomes)]
        checks = Checks() if len(outcomes) > _CHECKED_APART else None
        for own, some in parts:
            arguments = own.data, replace(formula, outcomes=some), self.cluster, own.options
            for sample in read_samples(*arguments, self.variables):
                description = replace(
                    sample.description,
                    notes=(*own.notes, *sample.description.notes),
                    is_table=sample.description.is_table or len(formula.outcomes) > 1,
                    sees_all=self.sees_all,
                    sample_name=self.sample_name,
                )
                columns = description.spellings
                typed = _typed(self.data, options, self.variables, self.spelled, columns)
                sample = replace(sample, description=description)
                analysed = analyse(sample, formula, options, typed, settled=settled, checks=checks)
                del sample
                try:
                    analysed[0].fit(fit_name(analysed[0].description.fixed_effects))
                except WordError as error:
                    raise about_outcomes(error, description.outcomes, formula.outcomes) from None
                analyses += analysed
        return analyses


def _check_same_comparisons(analyses: Sequence[Analysis]) -> None:
    """A level that one outcome's rows lack must not change what a row of the table means."""
    seen: dict[str, tuple[str, str]] = {}
    for analysis in analyses:
        for each in analysis.description.coefficients:
            period, contrast = each.period, each.contrast
            reference = period.reference_label if period else contrast and contrast[1]
            outcome = analysis.formula.outcome
            earlier, usual = seen.setdefault(each.term, (outcome, reference or ""))
            if reference and usual and reference != usual:
                raise OptionError(
                    f"{each.term} is compared with {shown(usual)} for the outcome {earlier}, but "
                    f"with {shown(reference)} for {outcome}, since their rows have different "
                    "levels. Name a reference level that all outcomes have, with `control` or "
                    "`ref`.",
                    "control",
                )


def _typed(
    data: Any,
    options: Options,
    variables: Mapping[str, Any],
    spelled: Mapping[str, str],
    columns: Mapping[str, str],
) -> dict[str, str]:
    """The options as a spec writes them. `columns` spells those that were read as columns."""
    typed = {name: text for name, text in spelled.items() if name.startswith("model")}
    if name := spelled.get("data") or variable_name(data, variables):
        typed["data"] = name
    for option, value in vars(options).items():
        if option == "subset" and value is not None:
            text = scan(value).text if isinstance(value, str) else variable_name(value, variables)
            typed[option] = text.replace("\n", " ") or "<your mask>"
        elif option in COLUMNS and value is not None:
            typed[option] = columns.get(option) or _column_text(value, variables)
        elif option in SHARES and isinstance(value, str):
            typed[option] = columns[option]
        elif isinstance(value, tuple):
            typed[option] = repr(list(value))
        elif option in spelled or (value is not None and value != getattr(Options, option)):
            value = value.item() if isinstance(value, np.generic) else value
            typed[option] = repr(value if isinstance(value, (int, float)) else str(value))
    return typed


def _column_text(value: Any, variables: Mapping[str, Any]) -> str:
    if np.ndim(value):
        return variable_name(value, variables) or "<your values>"
    return str(value)


def variable_name(value: Any, variables: Mapping[str, Any]) -> str:
    names = (name for name, each in list(variables.items()) if each is value)
    return next((name for name in names if not name.startswith("_")), "")
