"""Give each part of a formula its role, and match its names to the frame's."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..._errors import OptionError, WordError, listed, shown, suggestion
from ..._spec import habits
from ..._spec.expression import parse_expression
from ..._spec.formula import Formula, factor_columns
from ..._spec.scanner import scan
from ..._spec.terms import Term, Variable, expand, variable
from ..values.names import Names
from ..values.scope import Scope


@dataclass(frozen=True)
class Terms:
    outcome: Variable
    regressors: tuple[Term, ...]
    effect: Term  # the regressor whose coefficient is wanted
    levels: Mapping[Variable, str]  # those of its factors' levels that `effect` named
    instruments: tuple[Term, ...]
    factors: Mapping[str, tuple[Variable, ...]]  # after |, but for the cluster: their columns
    cluster_factor: str | None

    @property
    def treatment(self) -> Variable:
        """In an interaction, the formula's first variable if it is there, or else its own first."""
        first = self.regressors[0][0]
        candidates = [each for each in self.effect if each.coding != "all"]
        return first if first in candidates else candidates[0]

    @property
    def variables(self) -> list[Variable]:
        terms = ((self.treatment,), *self.regressors, *self.instruments)
        return list(dict.fromkeys(each for term in terms for each in term))


def term_text(term: Term) -> str:
    return ":".join(each.text for each in term)


def resolve(formula: Formula, effect: str | None, cluster: Any, scope: Scope) -> Terms:
    """`cluster` is as `option_columns` gives it."""
    names = scope.names

    def matched(texts: tuple[str, ...]) -> tuple[Term, ...]:
        terms = (tuple(_matched(each, scope) for each in term) for term in expand(texts))
        return tuple(dict.fromkeys(terms))

    outcome = _matched(variable(formula.outcome), scope)
    regressors = matched((formula.treatment, *formula.controls))
    instruments = matched(formula.instruments)
    if not regressors:
        raise WordError("The formula removes every term that it adds.", formula.treatment)
    if any(outcome == each for term in (*regressors, *instruments) for each in term):
        message = f"The outcome {shown(outcome.name)} is on both sides of ~. Remove one."
        raise WordError(message, outcome.name)
    chosen, levels = (regressors[0], {}) if effect is None else _effect(effect, regressors, scope)
    if instruments:
        _check_instruments(regressors, matched(formula.controls), chosen, instruments)

    factors: dict[str, tuple[Variable, ...]] = {}
    cluster_factor = None
    for text in formula.factors:
        columns = tuple(dict.fromkeys(map(names.actual, factor_columns(text) or ())))
        parts = tuple(Variable.of_column(name, categorical=True) for name in columns)
        if isinstance(cluster, tuple) and set(columns) == set(cluster):
            cluster_factor = text
        elif all(set(parts) != set(earlier) for earlier in factors.values()):
            factors["^".join(factor_columns(text) or ())] = parts
    return Terms(outcome, regressors, chosen, levels, instruments, factors, cluster_factor)


def option_columns(option: str, value: Any, data: Any, names: Names) -> tuple[str, ...] | Any:
    """The columns that an option names; or its values, if it was given those."""
    if value is None:
        raise OptionError("Name the column of clusters, as in `cluster = state`.", option)
    if isinstance(value, Mapping):  # as pyfixest's vcov
        if set(value) != {"CRV1"}:
            raise OptionError(habits.OPTIONS["vcov"], option)
        value = value["CRV1"]
    if isinstance(value, (list, tuple, set)) and str(value) not in names and len(value) < 5:
        if len(value) != 1:
            raise _several(option)
        (value,) = value
    if isinstance(value, pd.Series) and isinstance(data, pd.DataFrame):
        own = data.get(value.name)
        value = value.name if isinstance(own, pd.Series) and own.equals(value) else value
    if not isinstance(value, (str, tuple)) and hasattr(value, "__len__"):
        if np.ndim(value) != 1:
            raise _several(option)
        return value if isinstance(value, pd.Series) else np.asarray(value)
    text = str(value)
    if text not in names:
        text = text.removeprefix("~").strip()
        parts = re.split(r"\s*[+,]\s*|\s+", text)
        if len(parts) > 1 and all(part in names for part in parts):
            raise _several(option)
        if option in ("cluster", "assigned_to") and ("^" in text or text.count("`") == 2):
            return tuple(dict.fromkeys(map(names.actual, factor_columns(text) or [text])))
    return (names.actual(text),)


def _several(option: str) -> OptionError:
    if option == "cluster":
        return OptionError(habits.MULTIWAY, option)
    combined = ", or a^b for the combinations of two" * (option == "assigned_to")
    return OptionError(f"{option} takes one column{combined}.", option)


def _matched(each: Variable, scope: Scope) -> Variable:
    name = each.column or ""
    if name not in scope.names and name.split(".")[0] in scope.names.all:  # as in day.dt.month
        each = replace(each, expression=parse_expression(name))
    if each.column is None:
        scope.columns(each.expression.tree)
        return each
    return replace(each, expression=Variable.of_column(scope.names.actual(each.column)).expression)


def _effect(text: str, terms: tuple[Term, ...], scope: Scope) -> tuple[Term, dict[Variable, str]]:
    """A level may be written as formulaic or pyfixest print it: C(arm)[T.small] or arm::small."""
    wanted: dict[Any, str | None] = {}
    spelled = re.sub(r"::([^:]*)", r"[\1]", text)
    for part in scan(spelled).split(":"):
        level = re.search(r"\[\0*\]$", part.outline)
        inner = part.text[level.start() + 1 : -1].removeprefix("T.").strip("'\"") if level else None
        for each in expand([part.text[: level.start() if level else None]])[0]:
            known = each.column is None or each.column in scope.names
            wanted[(_matched(each, scope) if known else each).expression] = inner
    for term in terms:
        if {each.expression for each in term} == set(wanted):
            return term, {each: name for each in term if (name := wanted[each.expression])}
    options = [term_text(term) for term in terms]
    hint = suggestion(text, options) or f" Its terms are {listed(options, 12)}."
    raise OptionError(f"effect is {shown(text)}, which is not in the formula.{hint}", "effect")


def _check_instruments(
    regressors: tuple[Term, ...],
    controls: tuple[Term, ...],
    effect: Term,
    excluded: tuple[Term, ...],
) -> None:
    name = term_text(regressors[0])
    if effect != regressors[0]:
        raise OptionError(
            f"With instruments, the effect is that of the instrumented term, {shown(name)}. "
            "Leave `effect` out.",
            "effect",
        )
    if effect in controls:
        raise WordError(f"{shown(name)} is instrumented: remove it from the controls.", name)
    if effect in excluded:
        raise WordError(f"{shown(name)} cannot be its own instrument. Name another.", name)
