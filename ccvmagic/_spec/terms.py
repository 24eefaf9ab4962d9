"""The algebra of a formula's terms: + - * : / and powers of brackets.

What that algebra would silently collapse, such as (age**2), is refused with the spelling that
computes it.
"""

from __future__ import annotations

import ast
import re
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Any

from .._messages.errors import WordError, shown
from . import habits
from .expression import Expression, Node, parse_expression
from .scanner import Piece, column_name, quoted_name, scan

MOST_COLUMNS = 400

# A name, a call or a chain of them, as in rel.fillna(-1).clip(-5, 5); or what is quoted or braced.
_ATOM = re.compile(r"[^\W\d][\w.]*(?:\(\0*\)(?:\.\w+\(\0*\))*)?|\0+|\{\0*\}")
_FACTOR = re.compile(r"(?:C|factor|as\.factor)\((.*)\)", re.S)
_TREATMENT_CODING = re.compile(r"(?:contr\.treatment|Treatment)(?:\((?:\w+\s*=)?(.*)\))?", re.S)
_OTHER_CODING = re.compile(r"(?:contr\.)?(?:sum|helmert|diff|poly|SAS)(?:\(.*\))?", re.I | re.S)


@dataclass(frozen=True)
class Unevaluated:
    """Levels that are no literal, such as `ref=base` or `ref=[-1, -np.inf]`."""

    source: str


@dataclass(frozen=True)
class Variable:
    """One factor of a term: a column or an expression, perhaps taken as categories."""

    text: str = field(compare=False)
    expression: Expression
    categorical: bool = False
    references: tuple[Any, ...] = ()  # the levels that the others are compared with
    levels: tuple[Any, ...] = ()  # all that it may have, if C() lists them
    # "other" is a contrast that spans the same space as dummies. "all" leaves out no level but the
    # references, as fixest's i(x, z) does.
    coding: str = "treatment"
    by_i: bool = field(default=False, compare=False)  # whether it was written as i(x)
    made_from: frozenset[str] = field(default=frozenset(), compare=False)  # the frame's columns
    # Whether a fitted model computed it. The frame may then lack what it is made from.
    is_ready_made: bool = field(default=False, compare=False)

    @classmethod
    def of_column(cls, name: str, text: str = "", *, categorical: bool = False) -> Variable:
        expression = Expression(name, Node("column", name=name))
        return cls(text or name, expression, categorical, made_from=frozenset([name]))

    @property
    def column(self) -> str | None:
        """The variable's name, if it is nothing but a column."""
        tree = self.expression.tree
        return tree.name if tree.op == "column" and self.expression.text == tree.name else None

    @property
    def name(self) -> str:
        return self.text if self.column is None else self.column

    @property
    def source(self) -> str:
        """Its column or expression as a formula writes it, with no C() around it."""
        return self.expression.text if self.column is None else quoted_name(self.column)

    def __str__(self) -> str:
        return quoted_name(self.text) if self.text == self.column else self.text


Term = tuple[Variable, ...]


def variable(text: str) -> Variable:
    if (name := column_name(text)) is not None:
        return Variable.of_column(name)
    if (match := _FACTOR.fullmatch(text)) and re.fullmatch(r"[\w.]+\(\0*\)", scan(text).outline):
        return _categorical(text, scan(match[1]).split(","))
    # formulaic writes {x + 1} for I(x + 1).
    source = text[1:-1] if text.startswith("{") and text.endswith("}") else text
    return Variable(text, parse_expression(source))


def expand(texts: Iterable[str]) -> list[Term]:
    """The terms of a sum. A text that starts with - removes its terms."""
    terms: list[Term] = []
    for text in texts:
        expanded = _product(scan(text.removeprefix("-")))
        if not text.startswith("-"):
            terms = _distinct([*terms, *expanded])
            continue
        gone = set(map(frozenset, expanded))
        if gone.isdisjoint(map(frozenset, terms)):
            raise WordError(
                f"In a formula, {shown(text)} removes a term, and there is no such term before it. "
                "For a difference, write it as in I(a - b); put a name with a hyphen in backticks.",
                text,
            )
        terms = [term for term in terms if frozenset(term) not in gone]
    return terms


def summands(piece: Piece) -> list[Piece]:
    terms = [part for term in piece.split(r"\+") for part in term.split(r"(?<=.)(?=-)")]
    for term in terms:
        if not term.text.strip("- \n"):
            raise term.error("A term is missing next to this + or -.")
    return terms


def nestings(text: str) -> list[Variable]:
    """What stands before each /, which nests its right side and does not divide."""
    nested = []
    for term in summands(scan(text.removeprefix("-"))):
        *lefts, _ = parts = term.split("/")
        nested += [each for left in lefts for inner in _product(left) for each in inner]
        for part in (each for outer in parts for each in outer.split(r"[*:^]+")):
            nested += nestings(part.text[1:-1]) if _is_bracket(part) else []
    return nested


def _product(piece: Piece) -> list[Term]:
    sign = r"(?<!\*)\*(?!\*)|/|%in%"
    first, *others = piece.split(sign)
    terms = _interaction(first, piece)
    for operator, other in zip(re.findall(sign, piece.outline), others, strict=True):
        right = _interaction(other, piece)
        if operator == "*":
            terms = _distinct([*terms, *right, *_crossed(terms, right, piece)])
        else:
            outer, inner = (terms, right) if operator == "/" else (right, terms)
            together = tuple(dict.fromkeys(each for term in outer for each in term))
            terms = _distinct([*outer, *_crossed([together], inner, piece)])
    return terms


def _interaction(piece: Piece, whole: Piece) -> list[Term]:
    parts = (_power(part, whole) for part in piece.split(":"))
    return reduce(lambda left, right: _crossed(left, right, whole), parts)


def _power(piece: Piece, whole: Piece) -> list[Term]:
    base, *powers = piece.split(r"\*\*|\^")
    terms = result = _atom(base, whole)
    for power in powers:
        if len(terms) == 1:
            raise _collapses(whole)
        if not power.text.isdecimal() or not int(power.text[:9]):
            raise _arithmetic(whole)
        for _ in range(min(int(power.text[:9]), len(terms)) - 1):
            result = _distinct([*result, *_crossed(result, terms, None)])
    return result


def _atom(piece: Piece, whole: Piece) -> list[Term]:
    habits.check_term(piece.text)
    if _is_bracket(piece):
        return expand(term.text for term in summands(scan(piece.text[1:-1])))
    if not piece.text:
        raise WordError(f"A term is missing in {shown(whole.text)}.", whole.text)
    if not _ATOM.fullmatch(piece.outline):
        raise _arithmetic(whole)
    if piece.outline.startswith("i("):
        return [_fixest_interaction(piece.text)]
    return [(variable(piece.text),)]


def _is_bracket(piece: Piece) -> bool:
    return bool(re.fullmatch(r"\(\0*\)", piece.outline))


def _crossed(left: list[Term], right: list[Term], whole: Piece | None) -> list[Term]:
    if whole and left == right and len(left) == 1:
        raise _collapses(whole)
    return _distinct([tuple(dict.fromkeys(one + other)) for one in left for other in right])


def _distinct(terms: list[Term]) -> list[Term]:
    distinct: dict[frozenset[Variable], Term] = {}
    for term in terms:
        distinct.setdefault(frozenset(term), term)
    if len(distinct) > MOST_COLUMNS + 1:
        raise WordError(
            f"The formula expands to too many terms; the limit is {MOST_COLUMNS} columns. "
            "List the interactions that you need."
        )
    return list(distinct.values())


def _collapses(term: Piece) -> WordError:
    return WordError(
        f"In a formula, {shown(term.text)} crosses a term with itself, which adds nothing. "
        "For a square, write it as in I(exper ** 2).",
        term.text,
    )


def _arithmetic(term: Piece) -> WordError:
    return WordError(
        f"Cannot read {shown(term.text)} as terms of a formula. Write arithmetic and conditions "
        "inside I(...), and a column name with signs or a leading digit in backticks.",
        term.text,
    )


def _categorical(text: str, arguments: list[Piece]) -> Variable:
    name = column_name(arguments[0].text)
    inner = Variable.of_column(name).expression if name else parse_expression(arguments[0].text)
    given = _arguments(arguments[1:], ("contrasts", "levels"), text)
    levels = _levels(given.get("levels"))
    references, coding = _levels(None), "treatment"
    if match := _TREATMENT_CODING.fullmatch(given.get("contrasts", "Treatment")):
        references = _levels(match[1])
    elif _OTHER_CODING.fullmatch(given["contrasts"]):
        coding = "other"
    else:
        raise WordError(
            f"The contrast in {shown(text)} is not one that ccvmagic knows. Write C(x) for a dummy "
            "for each level, or compute the contrast as a column first.",
            text,
        )
    return Variable(text, inner, True, references, levels, coding)


def _fixest_interaction(text: str) -> Term:
    given = _arguments(scan(text[2:-1]).split(","), ("factor_var", "var", "ref"), text)
    texts = [given.get("factor_var", ""), *(given[name] for name in given if name == "var")]
    factor, *others = (variable(each if _is_atom(each) else f"I({each})") for each in texts)
    references = _levels(given.get("ref")) or factor.references
    coding = "all" if others else "treatment"
    factor = replace(factor, categorical=True, references=references, coding=coding, by_i=True)
    return factor, *others


def _is_atom(text: str) -> bool:
    """Whether `effect` can name it as it stands."""
    return not text or bool(_ATOM.fullmatch(scan(text).outline))


def _arguments(pieces: list[Piece], names: tuple[str, ...], text: str) -> dict[str, str]:
    given = {}
    for position, piece in enumerate(pieces):
        match = re.match(r"(\w+)\s*=(?!=)", piece.outline)
        name = match[1] if match else names[position] if position < len(names) else ""
        if name not in names:
            hint = ""
            if name.startswith("ref"):
                hint = " For several reference levels, write ref=[-1, -5]."
            raise WordError(
                f"{shown(text)} takes only the arguments {', '.join(names)}.{hint}", text
            )
        if name in given:
            raise WordError(f"In {shown(text)}, {name} is given twice. Keep one.", text)
        given[name] = piece.cut(match.end() if match else 0).text
    return given


def _levels(source: str | None) -> tuple[Any, ...]:
    """One level, or a list of them."""
    if not source:
        return ()
    try:
        value = ast.literal_eval(source.strip())
        levels = tuple(value) if isinstance(value, (list, tuple)) else (value,)
        hash(levels)
    except (ValueError, SyntaxError, TypeError):
        return (Unevaluated(source.strip()),)
    return () if value is None else levels
