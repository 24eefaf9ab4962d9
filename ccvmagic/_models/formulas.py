"""A model's formula in our spelling, over the columns that are at hand.

A term stays as it was typed if we can compute it from those columns. Otherwise the model's own
design matrix supplies it.
"""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._messages.errors import ClusterSEError
from .._spec.expression import FUNCTIONS
from .._spec.formula import Formula, parse_formula
from .._spec.scanner import quoted_name, scan
from .._spec.terms import Term, Variable, expand, variable
from .columns import is_transformed
from .handed import Handed, Matrices

# A function that looks at all the rows, as a spline does, may have seen rows that were dropped.
_ROW_BY_ROW = {"I", "C", "Q", "where", "minimum", "maximum", "square", "power", "astype"}
_ROW_BY_ROW.update(FUNCTIONS)
_NO_INTERCEPT = re.compile(r"(?<=[~+])\s*(?:0|-\s*1)\s*(?=$|[+|])|-\s*1\s*(?=$|[+|])")
_LEVEL = re.compile(r"\[(?:T\.)?(.*)\]$", re.S)


def typed_formula(handed: Handed) -> Formula:
    """The model's formula, with an intercept. If that changes it, the coefficient will show."""
    piece = scan(handed.formula)
    text = piece.text
    for match in reversed(list(_NO_INTERCEPT.finditer(piece.outline))):
        is_whole_term = piece.outline[match.start() - 1] in "~+"
        text = f"{text[: match.start()]}{' 1 ' if is_whole_term else ''}{text[match.end() :]}"
    return replace(parse_formula(text), is_literal=True)


def lacks_intercept(handed: Handed) -> bool:
    if handed.matrices is None or handed.frame is None:
        has_effects = bool(typed_formula(handed).factors)
        return not (has_effects or "Intercept" in handed.estimates.coefficients)
    own = handed.frame[list(handed.matrices.regressors)].to_numpy(float)
    return not (handed.matrices.factors or (np.ptp(own, axis=0) == 0).any())


def across_rows(formula: Formula) -> list[str]:
    """The variables whose value in one row depends on the other rows, as center(x) does."""
    terms = expand([formula.treatment, *formula.controls, *formula.instruments])
    variables = [*map(variable, formula.outcomes), *(each for term in terms for each in term)]
    return list(dict.fromkeys(each.text for each in variables if not _is_row_by_row(each)))


def _is_row_by_row(each: Variable) -> bool:
    return each.column is not None or each.expression.calls <= _ROW_BY_ROW


class Written(NamedTuple):
    formula: Formula
    frame: pd.DataFrame  # with any columns that the formula takes from the design matrix
    first: tuple[str, ...]  # the terms that stand for the first one as typed; none if it is gone
    taken: tuple[str, ...] = ()  # the names of the model's columns that it uses as they are
    replaced: tuple[str, ...] = ()  # those of them for which the data has other values


def formula_over(handed: Handed, frame: pd.DataFrame) -> Written:
    if handed.matrices is None or handed.frame is None:
        return Written(formula := typed_formula(handed), frame, (formula.treatment,))
    try:
        typed = typed_formula(handed) if handed.formula else None
    except ClusterSEError:
        typed = None
    writer = _Writer(handed.frame, frame)
    formula = writer.formula(typed, handed.matrices)
    first = (formula.treatment,) if writer.first is None else writer.first
    frame = frame.assign(**writer.added)
    return Written(formula, frame, first, tuple(writer.taken), tuple(writer.replaced))


def quotable(name: str) -> str:
    """A name that backticks can enclose."""
    return name.replace("`", "'").replace("\n", " ")


def spelled(text: str) -> str:
    """The same for the spellings that libraries give one name."""
    return re.sub(r"[\s`{}]", "", text).replace('"', "'")


class _Writer:
    def __init__(self, own: pd.DataFrame, frame: pd.DataFrame) -> None:
        self._own, self._frame = own, frame
        self.added: dict[str, object] = {}
        self.taken: list[str] = []
        self.replaced: list[str] = []
        self.first: tuple[str, ...] | None = None  # unless the first term stays as it was typed

    def formula(self, typed: Formula | None, matrices: Matrices) -> Formula:
        is_iv = bool(matrices.instrumented)
        parts = [matrices.instrumented, matrices.regressors, matrices.instruments]
        parts = [[x for x in names if np.ptp(self._own[x].to_numpy(float))] for names in parts]
        if typed is None or is_iv != bool(typed.instruments):
            first, controls, instruments = (tuple(map(self._column, each)) for each in parts)
            outcome = self._column(matrices.outcome)
        else:
            given = [(), (typed.treatment, *typed.controls), typed.instruments]
            if is_iv:
                given[:2] = typed.instrumented, typed.exogenous
            first, controls, instruments = map(self._terms, given, parts)
            leading = expand([typed.treatment])[0]
            if not is_iv and controls[:1] != (typed.treatment,):
                self.first = self._terms((":".join(map(str, leading)),), parts[1])
            is_known = self._is_at_hand(variable(typed.outcome))
            outcome = typed.outcome if is_known else self._column(matrices.outcome)
        if not (regressors := (*first, *controls)):
            raise ClusterSEError("The model has no regressor besides its constant. Choose another.")
        factors = tuple(map(self._labels, matrices.factors))
        formula = Formula((outcome,), regressors[0], regressors[1:], factors, instruments, (), True)
        return replace(formula, instrumented_controls=max(len(first) - 1, 0))

    def _terms(self, texts: tuple[str, ...], columns: Sequence[str]) -> tuple[str, ...]:
        terms = expand(texts)
        if all(self._is_at_hand(each) for term in terms for each in term):
            return texts
        written: list[str] = []
        for term in terms:
            factors = [self._factor(each, columns) for each in term]
            own = _columns_of(term, columns)
            written += [":".join(factors)] if all(factors) else map(self._column, own)
        return tuple(written)

    def _factor(self, each: Variable, columns: Sequence[str]) -> str:
        """A factor's text; empty if only its columns of the design matrix are known."""
        if self._is_at_hand(each):
            return str(each)
        own = _columns_of((each,), columns)
        levels = [match[1] for name in own if (match := _LEVEL.search(name))]
        if not levels:
            return self._column(own[0]) if len(own) == 1 else ""
        dummies = self._own[own].to_numpy(float)
        is_coded = np.isin(dummies, (0, 1)).all() and dummies.sum(axis=1).max() == 1
        if each.column is None or each.levels or not is_coded:
            return ""
        labels = [str(each.references[0]) if each.references else "other", *levels]
        if len(set(labels)) < len(labels):
            return ""
        codes = (dummies @ np.arange(1, len(labels))).astype(int)
        categories = pd.Categorical.from_codes(codes, labels).remove_unused_categories()
        self.added[each.column] = categories
        return str(each)

    def _is_at_hand(self, each: Variable) -> bool:
        names = {x.name for x in each.expression.tree.walk() if x.op in ("name", "column")}
        return _is_row_by_row(each) and all(map(self._is_complete, names - {"np"}))

    def _is_complete(self, name: str) -> bool:
        """A model may have made a value of a missing one, as in I(x > 0)."""
        if name in self.added:
            return True
        return name in self._frame and bool(self._frame[name].notna().to_numpy().all())

    def _column(self, name: str) -> str:
        """The model's own values stand. np.log(df.wage) keeps the name wage, and is not wage."""
        own, values = quotable(name), self._own[name]
        self.taken.append(own)
        if own not in self._frame:
            self.added[own] = values.array
        elif is_transformed(values, self._frame[own]):
            self.added[own] = values.array
            self.replaced.append(own)
        return quoted_name(own)

    def _labels(self, name: str) -> str:
        """A fixed effect's labels. The data's are better: the model may hold only codes."""
        if (own := quotable(name)) not in self._frame:
            self.added[own] = self._own[name].array
        return quoted_name(own)


def _columns_of(term: Term, columns: Iterable[str]) -> list[str]:
    wanted = {spelled(each.text) for each in term}

    def factors(name: str) -> set[str]:
        try:
            parts = scan(name).split(":")
        except ClusterSEError:  # a level with a stray quote or bracket
            return {spelled(name.partition("[")[0])}
        ends = (re.search(r"\[\0*\]$|$", each.outline) for each in parts)
        return {spelled(x.text[: end.start()]) for x, end in zip(parts, ends, strict=True) if end}

    return [name for name in columns if factors(name) == wanted]
