"""What the distinct labels of a treatment or a cluster column mean."""

import numbers
import re
import unicodedata
from collections import defaultdict
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from ..._core.arrays import Array
from ..._messages.errors import WordError, counted, listed, shown
from .names import folded
from .text_numbers import PLAIN_NUMBER

# pandas reads the zeros of a SAS transport file as this.
SAS_ZERO = 5.397605346934028e-79

_LOOKS_MISSING = {"nan", "none", "null", "na", "n/a", "<na>", "nat", "."}


def merged_labels(levels: pd.Index, name: str) -> tuple[Array, pd.Index, list[str]]:
    """Join labels that print alike: 7 and "7", or two encodings of one accent."""
    unchanged: tuple[Array, pd.Index, list[str]] = np.arange(len(levels)), levels, []
    if levels.dtype.kind not in "OU":
        return unchanged
    labels = levels.tolist()
    if all(type(label) is str and label.isascii() for label in labels):
        return unchanged
    seen: dict[str, int] = {}
    identities = enumerate(map(_identity, labels))
    firsts = np.array([seen.setdefault(each, position) for position, each in identities], int)
    kept, codes = np.unique(firsts, return_inverse=True)
    if len(kept) == len(levels):
        return unchanged
    twin = int(np.flatnonzero(firsts != np.arange(len(levels)))[0])
    note = (
        f"Labels of {name} that differ only in how they are stored, such as "
        f"{labels[firsts[twin]]!a} and {labels[twin]!a}, count as one."
    )
    return codes, levels[kept], [note]


def label_notes(levels: pd.Index, name: str, noun: str, *, narrow: bool) -> list[str]:
    if pd.api.types.is_float_dtype(levels.dtype):
        exact = 2.0 ** (24 if narrow else 53)
        largest = np.abs(levels.to_numpy(dtype=float)).max()
        if np.isinf(largest) and noun != "level":  # an event time is infinite if never treated
            raise infinite_label(name)
        if not exact < largest < np.inf:
            return []
        return [
            f"The ids in {name} are floating-point numbers too large to be exact, so different "
            f"{noun}s may have been merged. Read the column as text or as integers."
        ]
    if levels.dtype.kind not in "OU" or levels.nlevels > 1:
        return []
    alike = defaultdict(list)
    for label in levels.tolist():
        text = folded(label if isinstance(label, str) else label_text(label))
        alike[re.sub(r"^0*(\d+)(?:\.0*)?$", r"\1", text)].append(label)
    notes = []
    if twins := [labels for labels in alike.values() if len(labels) > 1]:
        examples = "; ".join(" and ".join(map(shown, labels[:3])) for labels in twins[:3])
        more = f"; {counted(len(twins) - 3, 'more group')}" if len(twins) > 3 else ""
        notes.append(
            f"Labels of {name} that differ only by case, padding or zeros count as different "
            f"{noun}s ({examples}{more}). If they are the same, clean the column."
        )
    # A control may well have a level called "none".
    missing = set() if noun == "level" else _LOOKS_MISSING & set(alike)
    if doubtful := [label for key in sorted(missing) for label in alike[key]]:
        notes.append(
            f"The label {listed(doubtful)} of {name} counts as a {noun}. If it stands for a "
            "missing value, set it to NaN."
        )
    return notes


def label_key(label: Any) -> float | str:
    """The same for labels that name one arm: "Yes" and " yes", or 1, "1.0" and True."""
    if isinstance(label, (numbers.Real, np.bool_, Decimal)):
        return 0.0 if label == SAS_ZERO else float(label)
    text = folded(str(label))
    if text in ("false", "true"):
        return float(text == "true")
    return float(text) if PLAIN_NUMBER.fullmatch(text) else text


def label_text(label: Any) -> str:
    if isinstance(label, tuple):
        return ", ".join(map(label_text, label))
    whole = isinstance(label, (float, np.floating)) and float(label).is_integer()
    return str(int(label)) if whole else str(label).strip()


def _identity(label: Any) -> str:
    return unicodedata.normalize("NFC", label) if isinstance(label, str) else label_text(label)


def infinite_label(name: str) -> WordError:
    message = f"{shown(name)} holds the infinite value inf. Correct it, or set it to NaN."
    return WordError(message, name)
