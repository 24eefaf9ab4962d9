"""The result as plain text."""

import re
import textwrap
from collections.abc import Sequence

from .answer import Answer

_WIDTH = 88


class Text(str):
    """Text that a notebook shows as it would be printed."""

    __slots__ = ()

    def __repr__(self) -> str:
        return str(self)


def laid_out(answer: Answer, table: Sequence[str], footer: str | None = None) -> str:
    """The answer and its table as text. With no footer, nothing is left out."""

    def paragraphs(label: str, *texts: str) -> list[str]:
        return [line for text in texts if text for line in wrapped(label, text)]

    cautions = paragraphs("Warning: ", *answer.warnings) + paragraphs("Note: ", *answer.remarks)
    lines = [*paragraphs("", answer.headline, answer.sample), "", *paragraphs("", answer.report)]
    lines += [*paragraphs("Why: ", answer.why), *paragraphs("", answer.versus)]
    lines += ["", *table, *cautions]
    if footer is None:
        lines += [*paragraphs("Note: ", *answer.background), ""]
        lines += [*paragraphs("For your paper: ", answer.sentence), answer.spec]
    else:
        lines += paragraphs("", f"{footer}`.summary()` shows more.")
    return "\n".join(map(printable, lines))


def aligned(table: Sequence[Sequence[str]]) -> list[str]:
    """The first column to the left, the others to the right."""
    first, *widths = (max(map(len, column)) for column in zip(*table, strict=True))
    return [
        "  ".join([label.ljust(first), *map(str.rjust, texts, widths)]).rstrip()
        for label, *texts in table
    ]


def wrapped(label: str, text: str, width: int = _WIDTH, indent: str = "  ") -> list[str]:
    """What to type stays on one line."""
    joined = re.sub(r"`\w+ = [^`]{,40}`", lambda match: match[0].replace(" ", "\0"), label + text)
    lines = textwrap.wrap(
        joined, width, subsequent_indent=indent, break_on_hyphens=False, break_long_words=False
    )
    return [each.replace("\0", " ") for each in lines]


def printable(text: str) -> str:
    """A control character in a label must not break a line or command a terminal."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", text)
