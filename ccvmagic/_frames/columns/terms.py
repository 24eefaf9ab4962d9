"""Give each part of a formula its role, and match its names to the frame's."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from ..._errors import OptionError, WordError, listed, shown, suggestion
from ..._spec.expression import parse_expression
from ..._spec.formula import Formula, factor_columns
from ..._spec.scanner import scan
from ..._spec.terms import Term, Unevaluated, Variable, expand, variable
from ..values.scope import Scope


@dataclass(frozen=True)
class Terms:
    outcome: Variable
    regressors: tuple[Term, ...]
    effect: Term  # the regressor whose coefficient is wanted
    levels: Mapping[Variable, str]  # those of its factors' levels that `effect` named
    instruments: tuple[Term, ...]
    factors: Mapping[str, Term]  # after |, but for the cluster: their columns
    cluster_factor: str | None

    @property
    def treatment(self) -> Variable:
        """In an interaction, the formula's first variable if it is there, or else its own first."""
        first = self.regressors[0][0]
        candidates = [each for each in self.effect if each.coding != "all"] or list(self.effect)
        return first if first in candidates else candidates[0]

    @property
    def assigned(self) -> tuple[Term, ...]:
        """What the design hands out: the instruments if there are any, or else the effect."""
        return self.instruments or (self.effect,)

    @property
    def variables(self) -> list[Variable]:
        terms = ((self.treatment,), *self.regressors, *self.instruments)
        return list(dict.fromkeys(each for term in terms for each in term))

    @property
    def factor_variables(self) -> list[Variable]:
        return list(dict.fromkeys(each for term in self.factors.values() for each in term))


def term_text(term: Term) -> str:
    return ":".join(each.text for each in term)


def columns_of(variables: Iterable[Variable]) -> frozenset[str]:
    """The frame's columns that they are made from."""
    return frozenset(name for each in variables for name in each.made_from)


def resolve(formula: Formula, effect: str | None, cluster: Iterable[str], scope: Scope) -> Terms:
    """`cluster` has the columns whose combinations are the clusters."""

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

    factors: dict[str, Term] = {}
    cluster_factor = None
    for text in formula.factors:
        columns = tuple(dict.fromkeys(map(scope.names.actual, factor_columns(text) or ())))
        parts = tuple(Variable.of_column(name, categorical=True) for name in columns)
        if set(columns) == set(cluster):
            cluster_factor = text
        elif all(set(parts) != set(earlier) for earlier in factors.values()):
            factors["^".join(factor_columns(text) or ())] = parts
    return Terms(outcome, regressors, chosen, levels, instruments, factors, cluster_factor)


def _matched(each: Variable, scope: Scope) -> Variable:
    names, name = scope.names, each.column or ""
    if name not in names and name.split(".")[0] in names.all:  # as in day.dt.month
        each = replace(each, expression=parse_expression(name))
    if each.column is not None:
        each = replace(each, expression=Variable.of_column(names.actual(each.column)).expression)
    made_from = frozenset(map(names.actual, scope.columns(each.expression.tree)))
    references = _evaluated(each.references, each, scope)
    try:
        levels = _evaluated(each.levels, each, scope)
    except WordError:
        # Such a list orders the dummies, which span the same unless the effect rests on them.
        levels, each = (), each if references else replace(each, coding="other")
    return replace(each, made_from=made_from, references=references or levels[:1], levels=levels)


def _evaluated(levels: tuple[Any, ...], each: Variable, scope: Scope) -> tuple[Any, ...]:
    if levels and isinstance(levels[0], Unevaluated):
        return scope.levels(levels[0].source, each.text)
    return levels


def _effect(text: str, terms: tuple[Term, ...], scope: Scope) -> tuple[Term, dict[Variable, str]]:
    """A level may be written as formulaic or pyfixest print it: C(arm)[T.small] or arm::small."""
    wanted: dict[Any, str | None] = {}
    categorical = set()
    for part in scan(re.sub(r"::([^:]*)", r"[\1]", text)).split(":"):
        level = re.search(r"\[\0*\]$", part.outline)
        inner = part.text[level.start() + 1 : -1].removeprefix("T.").strip("'\"") if level else None
        term, *more = expand([part.text[: level.start() if level else None]])
        if more:
            raise OptionError(
                f"effect is {shown(text)}, which is several terms. Name one of them.", "effect"
            )
        for each in term:
            known = each.column is None or each.column in scope.names
            expression = (_matched(each, scope) if known else each).expression
            # In i(year, treat)[2007], the level is the year's.
            wanted[expression] = inner if each is term[0] else None
            categorical |= {expression} if each.categorical or wanted[expression] else set()
    matching = [term for term in terms if {each.expression for each in term} == set(wanted)]
    if not matching:
        options = [term_text(term) for term in terms]
        hint = suggestion(text, options) or f" Its terms are {listed(options, 12)}."
        raise OptionError(f"effect is {shown(text)}, which is not in the formula.{hint}", "effect")
    # The formula may hold both year and C(year).
    term = max(matching, key=lambda t: {x.expression for x in t if x.categorical} == categorical)
    return term, {each: name for each in term if (name := wanted[each.expression])}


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
    if set(effect) in map(set, controls):
        raise WordError(f"{shown(name)} is instrumented: remove it from the controls.", name)
    if set(effect) in map(set, excluded):
        raise WordError(f"{shown(name)} cannot be its own instrument. Name another.", name)
