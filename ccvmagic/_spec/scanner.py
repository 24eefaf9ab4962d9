"""Find the structure of a spec: what is quoted, bracketed or a comment."""

from __future__ import annotations

import re
from dataclasses import dataclass

from .._messages.errors import ClusterSEError, WordError
from .habits import hash_hint

MOST_CHARACTERS = 20_000
MOST_NESTING = 30

_CLOSERS = {"(": ")", "[": "]", "{": "}"}
QUOTED = re.compile(r"""`[^`\n]*`|"(?:[^"\\\n]|\\.)*"|'(?:[^'\\\n]|\\.)*'""")
_HIDDEN = "\0"


@dataclass(frozen=True)
class Piece:
    """A stretch of the spec. In `outline`, whatever is quoted or bracketed is blanked out."""

    text: str
    outline: str
    offset: int = 0

    def cut(self, start: int, stop: int | None = None) -> Piece:
        """The part from `start` to `stop`, without the white space around it."""
        part = self.outline[start:stop]
        start += len(part) - len(part.lstrip())
        stop = start + len(part.strip())
        return Piece(self.text[start:stop], self.outline[start:stop], self.offset + start)

    def split(self, separator: str) -> list[Piece]:
        """Split where the regular expression matches outside quotes and brackets."""
        pieces, start = [], 0
        for match in re.finditer(separator, self.outline):
            pieces.append(self.cut(start, match.start()))
            start = match.end()
        return [*pieces, self.cut(start)]

    def error(self, message: str) -> WordError:
        return WordError(message, self.text or " ", offset=self.offset)


def scan(text: str) -> Piece:
    """Check quotes, brackets and limits. Comments become spaces, so that offsets stay true."""
    if len(text) > MOST_CHARACTERS:
        raise ClusterSEError(
            f"The spec has {len(text):,} characters; the limit is {MOST_CHARACTERS:,}. "
            "Compute long expressions as columns first."
        )
    kept: list[str] = []
    outline: list[str] = []
    opened: list[int] = []
    position = 0
    while position < len(text):
        token = text[position]
        hidden = bool(opened)
        if token == "#":
            if position and re.match(r"[\w`]#+[\w`]", text[position - 1 :]):
                message = hash_hint(text[:position], text[position + 1 :])
                raise WordError(message, token, offset=position)
            token = " " * len(text[position:].split("\n", 1)[0])
        elif token in "`'\"":
            match = QUOTED.match(text, position)
            if match is None:
                raise WordError(f"This {token} is never closed.", token, offset=position)
            token, hidden = match.group(), True
        elif token in _CLOSERS:
            opened.append(position)
            if len(opened) > MOST_NESTING:
                message = f"Brackets may nest {MOST_NESTING} deep. Compute this as a column first."
                raise WordError(message, token, offset=position)
        elif token in _CLOSERS.values():
            if not opened or _CLOSERS[text[opened.pop()]] != token:
                raise WordError(f"This {token} closes no bracket.", token, offset=position)
            hidden = bool(opened)
        kept.append(token)
        outline.append(_HIDDEN * len(token) if hidden else token)
        position += len(token)
    if opened:
        bracket = text[opened[-1]]
        raise WordError(f"This {bracket} is never closed.", bracket, offset=opened[-1])
    return Piece("".join(kept), "".join(outline)).cut(0)


def column_name(text: str) -> str | None:
    """The name, if the text is nothing but one, bare or in backticks."""
    if re.fullmatch(r"`[^`]+`", text):
        return text[1:-1]
    return text if text.replace(".", "_").isidentifier() and not text.startswith(".") else None


def quoted_name(name: str) -> str:
    """A column name as the spec takes it."""
    if name.isidentifier():
        return name
    return repr(name) if "`" in name or "\n" in name or not name else f"`{name}`"
