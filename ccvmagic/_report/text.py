"""The result as plain text."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Sequence

from .._analysis import notes
from .._analysis.advice import advise
from .._analysis.remarks import remarks
from .._analysis.view import View
from . import answer, words
from .versus import beside_the_model

_WIDTH = 88


def result_text(view: View) -> str:
    header, rows = words.table(view)
    top, *body = aligned([header, *([row.label, *row.cells] for row in rows)])
    marks = ["  <- report" * row.is_advised + "  does not apply" * row.is_off for row in rows]
    lines = [words.title(view), words.sample(view), f"Contrast {words.contrast(view)}"]
    lines += [words.shares(view), ""]
    for text in (
        f"{answer.headline(view)}.",
        answer.basis(view),
        beside_the_model(view),
        answer.dependence(view),
    ):
        lines += wrapped("", text)
    lines += [
        "",
        top,
        "-" * len(top),
        *(line + mark for line, mark in zip(body, marks, strict=True)),
    ]
    if sums := [*words.combinations(view, words.number_format(view)), *words.breakevens(view)]:
        lines += ["", *sums]
    lines += ["", *wrapped("Advice: ", advise(view).text)]
    for label, texts in (("Warning: ", notes.warnings(view)), ("Note: ", remarks(view))):
        for text in texts:
            lines += wrapped(label, text)
    return "\n".join(map(printable, [*lines, "", *words.footer(view)]))


def aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    """The first column to the left, the others to the right."""
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    return [
        "  ".join([label.ljust(first), *map(str.rjust, cells, widths)]).rstrip()
        for label, *cells in rows
    ]


def wrapped(label: str, text: str, width: int = _WIDTH, indent: str = "  ") -> list[str]:
    return textwrap.wrap(
        label + text,
        width,
        subsequent_indent=indent,
        break_on_hyphens=False,
        break_long_words=False,
    )


def printable(text: str) -> str:
    """A control character in a label must not break a line or command a terminal."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", text)
