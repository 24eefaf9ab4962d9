"""The one exception that the package raises, and the wording its messages share."""

import difflib
from collections.abc import Iterable, Sequence


class ClusterSEError(ValueError):
    """A spec, option or data set that ccvmagic refuses. The message names the cause and the fix."""

    __module__ = "ccvmagic"


class WordError(ClusterSEError):
    """A refusal that one word of the spec is to blame for, so that the magic can point at it."""

    def __init__(self, message: str, word: str = "", *, offset: int | None = None) -> None:
        super().__init__(message)
        self.word = word
        self.offset = offset


class OptionError(ClusterSEError):
    """A refusal of the value of one option."""

    def __init__(self, message: str, option: str = "") -> None:
        super().__init__(message)
        self.option = option


class TooFewValues(WordError):
    """A column lacks a value that it needs, which the rows that were left out may have had."""


def shown(value: object, width: int = 60) -> str:
    """A user's value as it appears in a message: quoted if it is text, and never very long."""
    if type(value).__module__ == "numpy" and getattr(value, "ndim", None) == 0:
        value = value.item()  # type: ignore[attr-defined]
    if isinstance(value, int) and value.bit_length() > 4 * width:
        return "a huge integer"
    text = repr(value) if isinstance(value, str) else str(value)
    if "\n" in text:
        return f"a {type(value).__name__}"
    return text if len(text) <= width else text[: width - 3] + "..."


def listed(values: Sequence[object], most: int = 5) -> str:
    text = ", ".join(shown(value) for value in values[:most])
    return text if len(values) <= most else f"{text} and {len(values) - most:,} more"


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}" + ("" if number == 1 else "s")


def suggestion(word: str, candidates: Iterable[str]) -> str:
    """' Did you mean ...?' for the nearest candidate, or nothing when none is near."""
    folded = {candidate.strip().casefold(): candidate for candidate in candidates}
    near = difflib.get_close_matches(word.strip().casefold()[:200], folded, n=1)
    return f" Did you mean {shown(folded[near[0]])}?" if near else ""
