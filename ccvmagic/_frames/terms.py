"""Expand a formula's controls into terms, with formulaic's algebra where it is needed."""

from __future__ import annotations

import ast
import re
from dataclasses import dataclass

from .._errors import WordError, shown
from .._spec.expression import Expression, parse_expression
from .._spec.formula import Formula, bare_factor, python_source
from .._spec.scanner import QUOTED, column_name, quoted_name, scan
from .names import Names
from .sample import MOST_CONTROLS, check_width


@dataclass(frozen=True)
class Variable:
    """One factor of a term: a column, C(column), or a Python expression."""

    text: str
    column: str | None = None
    categorical: bool = False

    @classmethod
    def of(cls, text: str) -> Variable:
        if (name := column_name(text)) is not None:
            return cls(name, name)
        name = bare_factor(text)
        return cls(text, name, categorical=name is not None)

    @property
    def expression(self) -> Expression:
        return parse_expression(python_source(self.text))

    @property
    def name(self) -> str:
        return self.text if self.column is None else self.column

    def __str__(self) -> str:
        return quoted_name(self.text) if self.text == self.column else self.text


Term = tuple[Variable, ...]


@dataclass(frozen=True)
class Terms:
    outcome: Variable
    treatment: Variable
    controls: tuple[Term, ...]
    factors: tuple[Variable, ...]  # those after |, other than the cluster
    cluster_factor: str | None

    @property
    def control_variables(self) -> list[Variable]:
        return list(dict.fromkeys(variable for term in self.controls for variable in term))


def expand(formula: Formula, cluster: str, names: Names) -> Terms:
    outcome, treatment = Variable.of(formula.outcome), Variable.of(formula.treatment)
    controls = [term for term in control_terms(formula) if term != (treatment,)]
    for variable in (outcome, treatment, *(each for term in controls for each in term)):
        if variable.column is not None:
            names.position(variable.column)
    for variable in [treatment, *(each for term in controls for each in term)]:
        if _same(variable, outcome, names):
            message = f"The outcome {shown(outcome.name)} is on both sides of ~. Remove one."
            raise WordError(message, outcome.name)
    for term in controls:
        if any(_holds_treatment(variable, treatment, names) for variable in term):
            text = ":".join(map(str, term))
            raise WordError(
                f"The control {shown(text)} involves the treatment. CCV and TSCB imagine other "
                "assignments with the controls held fixed, and the coefficient would be no "
                "average effect. Use `subset` for the effect in a group.",
                text,
            )

    factors, cluster_factor = [], None
    for text in formula.factors:
        name = Variable.of(text).name
        if names.position(name) == names.position(cluster):
            cluster_factor = text
        else:
            factors.append(Variable(name, name, categorical=True))
    return Terms(outcome, treatment, tuple(controls), tuple(dict.fromkeys(factors)), cluster_factor)


def control_terms(formula: Formula) -> list[Term]:
    if all(map(_is_one_factor, formula.controls)):
        return [(Variable.of(text),) for text in dict.fromkeys(formula.controls)]
    terms = _by_formulaic(formula.controls)
    for position, text in enumerate(formula.controls):
        others = formula.controls[:position] + formula.controls[position + 1 :]
        if text.startswith("-") and _by_formulaic(others) == terms:
            raise WordError(
                f"In a formula, {shown(text)} removes a term, and there is no such term before it. "
                "For a difference, write it as in I(a - b).",
                text,
            )
    return terms


def _is_one_factor(text: str) -> bool:
    outline = scan(text).outline
    return bool(re.fullmatch(r"[^\W\d][\w.]*(?:\(\0+)?|\0+|\{\0+", outline))


def _by_formulaic(controls: tuple[str, ...]) -> list[Term]:
    import formulaic

    text = "0 " + " ".join(term if term.startswith("-") else f"+ {term}" for term in controls)
    _check_growth(controls)
    try:
        parsed = formulaic.Formula(text, _ordering="none")
    except (formulaic.errors.FormulaicError, SyntaxError, ValueError) as error:
        reason = str(error).split("\n")[0]
        raise WordError(f"Cannot read the controls. {reason}", controls[0]) from None
    terms = []
    for term in parsed:
        variables = tuple(
            Variable(factor.expr, factor.expr)
            if factor.eval_method.value == "lookup"
            else Variable.of(factor.expr)
            for factor in term.factors
            if factor.eval_method.value != "literal"
        )
        terms += [variables] if variables else []
    check_width(len(terms))
    return terms


def _check_growth(controls: tuple[str, ...]) -> None:
    """Products and powers of terms grow exponentially: refuse before expanding a huge one."""
    for text in controls:
        algebra = QUOTED.sub("x", text)
        while (shorter := re.sub(r"\w\([^()]*\)|\{[^{}]*\}", "x", algebra)) != algebra:
            algebra = shorter
        factors = len(re.findall(r"[^\W\d][\w.]*", algebra))
        size = 1
        for part in re.split(r"(?<!\*)\*(?!\*)|:", algebra):
            size *= ("*" in algebra) + len(re.findall(r"[^\W\d][\w.]*", part))
        for power in re.findall(r"(?:\*\*|\^)\s*\(*(\d+)", algebra):
            size *= max(factors, 2) ** min(int(power[:4]) - 1, 30)
        if size > 25 * MOST_CONTROLS:
            raise WordError(
                f"{shown(text)} expands to too many terms; the limit is {MOST_CONTROLS} columns. "
                "List the interactions that you need.",
                text,
            )


def _same(one: Variable, other: Variable, names: Names) -> bool:
    if one.column is not None and other.column is not None:
        return names.position(one.column) == names.position(other.column)
    if one.column is None and other.column is None:
        return _shape(one.expression) == _shape(other.expression)
    return False


def _shape(expression: Expression) -> tuple[str, dict[str, str]]:
    return ast.dump(expression.tree), expression.quoted


def _holds_treatment(variable: Variable, treatment: Variable, names: Names) -> bool:
    if variable.column is not None or treatment.column is None:
        return _same(variable, treatment, names)
    return names.actual(treatment.column) in variable.expression.names().values()
