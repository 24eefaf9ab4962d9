"""The formula: `outcome ~ treatment + controls | factors`."""

from __future__ import annotations

import re
from dataclasses import dataclass

from .._errors import ClusterSEError, WordError, shown
from .expression import parse_expression
from .scanner import Piece, column_name, scan

_EXAMPLE = "as in `wage ~ college`"
INSTRUMENTS = (
    "Instruments are not supported: CCV and TSCB are derived for least squares on a treatment "
    "that is assigned at random given its cluster. Regress on the instrument for the reduced form."
)


@dataclass(frozen=True)
class Formula:
    """Each part is as the user wrote it."""

    outcome: str
    treatment: str
    controls: tuple[str, ...] = ()
    factors: tuple[str, ...] = ()

    def __str__(self) -> str:
        text = f"{self.outcome} ~ {self.treatment}"
        for control in self.controls:
            text += f" {control}" if control.startswith("-") else f" + {control}"
        return f"{text} | {' + '.join(self.factors)}" if self.factors else text


def parse_formula(text: object) -> Formula:
    if not isinstance(text, str):
        raise ClusterSEError(
            f"The formula comes first and is text, {_EXAMPLE}; this is a {type(text).__name__}."
        )
    return read_formula(scan(text))


def read_formula(piece: Piece) -> Formula:
    sides = piece.split("~")
    if len(sides) == 1:
        raise piece.error(f"A formula needs ~ between outcome and treatment, {_EXAMPLE}.")
    if len(sides) > 2 or re.search(r"\[[^\[\]`]*[\w`]\s*~[^\[\]]*\]", sides[1].text):
        raise sides[-1].error(INSTRUMENTS)
    outcome, (right, *bars) = sides[0], sides[1].split(r"\|")
    if len(bars) > 1:
        raise bars[1].error("A formula takes one |. Join further factors with +: `| state + year`.")
    if not outcome.text:
        raise outcome.error(f"The outcome is missing before ~, {_EXAMPLE}.")
    _check_single(outcome, "outcome")

    terms = _terms(right)
    if not terms:
        raise right.error(f"The treatment is missing after ~, {_EXAMPLE}.")
    treatment, *controls = terms
    _check_single(treatment, "treatment")
    factors = [_factor(term) for bar in bars for term in bar.split(r"\+")]
    return Formula(
        _one_line(outcome),
        _one_line(treatment),
        tuple(map(_one_line, controls)),
        tuple(dict.fromkeys(factors)),
    )


def bare_factor(text: str) -> str | None:
    """The column in `C(column)`."""
    match = re.fullmatch(r"C\((.*)\)", text)
    return column_name(match.group(1).strip()) if match else None


def python_source(term: str) -> str:
    """formulaic writes `{x + 1}` for `I(x + 1)`."""
    return term[1:-1] if term.startswith("{") and term.endswith("}") else term


def _terms(right: Piece) -> list[Piece]:
    if not right.text:
        return []
    terms = [part for term in right.split(r"\+") for part in term.split(r"(?<=.)(?=-)")]
    for term in terms:
        if not term.text.strip("-"):
            raise term.error("A term is missing next to this + or -.")
        if re.fullmatch(r"0|-\s*1", term.text):
            raise term.error(
                "The regression needs its intercept: without it the coefficient is no treatment "
                f"effect. Remove {shown(term.text)}."
            )
        if re.fullmatch(r"([\w.]+|`[^`]+`|\w+\(.*\))\s*((\^|\*\*)\s*\d+|[*:]\s*\1)", term.text):
            raise term.error(
                f"In a formula, {shown(term.text)} crosses a term with itself, which adds nothing. "
                "For a square, write it as in I(exper ** 2)."
            )
        if term.text == ".":
            raise term.error("Name the controls: '.' for all other columns is not supported.")
        if re.search(r"[\w\0)]\s+[\w\0]", re.sub("%in%", ":", term.outline)):
            raise term.error(
                f"Cannot read {shown(term.text)}. Join terms with +, start each option on a new "
                "line or after a comma, and put a column name with spaces in backticks."
            )
    return [term for term in terms if term.text != "1"]


def _check_single(term: Piece, role: str) -> None:
    if column_name(term.text) is not None:
        return
    if re.search(r"[*:/^]", term.outline) and role == "treatment":
        raise term.error(
            "The first term after ~ is the treatment and must stand alone. With an interaction "
            "its coefficient is no average effect: use `subset` for the effect in a group."
        )
    if re.search(r"[-+*:/^<>=!%&|,]", term.outline):
        raise term.error(
            f"The {role} must be one column or expression. Write I({term.text}) to compute it, "
            "or put a column name with signs in backticks."
        )
    try:
        parse_expression(python_source(term.text))
    except WordError as error:
        raise term.error(str(error)) from None


def _factor(term: Piece) -> str:
    if column_name(term.text) is None and bare_factor(term.text) is None:
        raise term.error(
            "After | come column names joined by +, as in `| state + year`. "
            "Compute any other factor as a column first."
        )
    return term.text


def _one_line(piece: Piece) -> str:
    return re.sub(r"\s*\n\s*", " ", piece.text)
