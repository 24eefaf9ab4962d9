"""Numbers that arrive as text. A value is read only when it can mean one thing."""

import numbers
import re
from collections.abc import Sequence
from decimal import Decimal
from typing import Any

import numpy as np

from ..._core.arrays import Array
from ..._messages.errors import WordError, shown

PLAIN_NUMBER = re.compile(r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[-+]?[0-9]+)?")
# Text that stands for a missing number: Stata and SAS write a point, perhaps with a letter.
MISSING_NUMBER = r"(?i)^\s*(nan|\.[a-z_]?)\s*$"
_SPECIAL = re.compile(r"|nan|[-+]?inf(?:inity)?")
_WITH_COMMA = re.compile(r"[-+]?[0-9.]*,[0-9.,]*[0-9](?:e[-+]?[0-9]+)?")
_GROUPED = re.compile(r"[-+]?[1-9][0-9]{0,2}(?:,[0-9]{3})+(?:\.[0-9]*)?")
_SWAP = str.maketrans(",.", ".,")
_ANSWERS = {"no": 0.0, "yes": 1.0, "false": 0.0, "true": 1.0}


def mostly_numbers(values: Sequence[Any]) -> bool:
    """Whether distinct values are numbers, perhaps with strays or units, as opposed to labels."""
    texts = [text for text in map(_as_text, values[:10_000]) if text not in ("", "nan")]
    return 2 * sum(_is_numeral(text.strip("$€£¥% ")) for text in texts) >= max(len(texts), 1)


def parse_numbers(values: Sequence[Any], name: str) -> tuple[Array, list[str]]:
    """The number that each distinct value stands for, and notes on how it was read."""
    texts = [_as_text(value) for value in values]
    words = set(texts) - {"", "nan"}
    if words and words <= set(_ANSWERS):
        one = "yes" if words & {"yes", "no"} else "true"
        note = f"Read {name} as 1 for {one}, and as 0 otherwise."
        return np.array([_ANSWERS.get(text, np.nan) for text in texts]), [note]
    for value, text in zip(values, texts, strict=True):
        if not (_is_numeral(text) or _SPECIAL.fullmatch(text)):
            raise _stray_text(name, value)
    notes = []
    if any("," in text for text in texts):
        # Values that are already numbers have no say in how the text is punctuated.
        written = [i for i, value in enumerate(values) if isinstance(value, str)]
        tidied, how = _without_commas([texts[i] for i in written], name)
        for i, text in zip(written, tidied, strict=True):
            texts[i] = text
        notes.append(f"Read the commas in {name} as {how}.")
    return np.array([float(text or "nan") for text in texts]), notes


def _stray_text(name: str, example: Any) -> WordError:
    header = ", as when a header row is repeated among the data" if example == name else ""
    return WordError(
        f"{shown(name)} must be numeric, but holds {shown(example)}{header}. Correct such values "
        "or set them to NaN. If they are Stata value labels, read the file with "
        "convert_categoricals=False; if the column is a category, write it as C(...).",
        name,
    )


def _as_text(value: Any) -> str:
    if isinstance(value, (numbers.Real, np.bool_, Decimal)):
        return repr(float(value))
    text = str(value).strip().lower().replace("\u2212", "-")
    return "nan" if text.startswith(".") and re.match(MISSING_NUMBER, text) else text


def _is_numeral(text: str) -> bool:
    return bool(PLAIN_NUMBER.fullmatch(text) or _WITH_COMMA.fullmatch(text))


def _without_commas(texts: list[str], name: str) -> tuple[list[str], str]:
    swapped = [text.translate(_SWAP) for text in texts]
    for reading, how in ((texts, "thousands separators"), (swapped, "decimal marks")):
        grouped = [text for text in reading if "," in text]
        tidied = [text.replace(",", "") for text in reading]
        # "1,234" alone is 1234 or 1.234. Some other value has to settle which.
        if grouped:
            settled = any("." in text or text.count(",") > 1 for text in grouped)
        else:
            settled = any("," in text and not _GROUPED.fullmatch(text) for text in texts)
        readable = all(PLAIN_NUMBER.fullmatch(text) or _SPECIAL.fullmatch(text) for text in tidied)
        if settled and readable and all(map(_GROUPED.fullmatch, grouped)):
            return tidied, how
    example = next(text for text in texts if "," in text)
    raise WordError(
        f"The comma in {shown(name)} is ambiguous: in {shown(example)} it could be a decimal mark "
        "or a thousands separator. Read the file with pandas' `decimal` or `thousands` argument.",
        name,
    )
