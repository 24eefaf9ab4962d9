"""What the distinct labels of a treatment or a cluster column mean."""

from __future__ import annotations

import numbers
import unicodedata
from collections import defaultdict
from collections.abc import Collection, Sequence
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from .._core.cells import Array
from .._errors import OptionError, WordError, counted, listed, shown
from .._spec.scanner import quoted_name
from .names import folded
from .text_numbers import PLAIN_NUMBER

MOST_ARM_LABELS = 1000

# Each pair is control, then treated. True and False count as 1 and 0.
_KNOWN_ARMS = ((0.0, 1.0), ("no", "yes"), ("control", "treated"))
_LOOKS_MISSING = {"nan", "none", "null", "na", "n/a", "<na>", "nat", "."}


def is_blank(levels: pd.Index, *, nan_too: bool = False) -> Array:
    """Which levels stand for a missing value."""
    if pd.api.types.is_numeric_dtype(levels.dtype):
        return np.isnan(levels.to_numpy(dtype=float, na_value=np.nan))
    blanks = ("", "nan") if nan_too else ("",)
    return np.array(
        [isinstance(level, str) and folded(level) in blanks for level in levels.tolist()], bool
    )


def read_arms(labels: Sequence[Any], name: str, treated: Any) -> tuple[Array, tuple[str, str]]:
    """Which of the labels are treated, and the contrast: the treated and the control label."""
    # Of several spellings of one arm, the same one is shown whatever the order of the rows.
    in_order = sorted(labels[:MOST_ARM_LABELS], key=lambda label: str(label).strip())
    arms = {_arm_key(label): label for label in in_order}
    found = [arms[key] for key in sorted(arms, key=lambda key: (isinstance(key, str), key))]
    if np.inf in arms or -np.inf in arms:
        raise _infinite_label(name)
    if len(arms) > 2 or len(labels) >= MOST_ARM_LABELS:
        raise WordError(_too_many_arms(name, arms, found), name)
    if len(arms) == 1:
        raise WordError(
            f"The treatment {shown(name)} is {shown(found[0])} in every row that is used. "
            "An effect needs treated and control rows: check the column and the subset.",
            name,
        )
    if treated is not None:
        chosen = _arm_key(treated)
        if chosen not in arms:
            raise OptionError(
                f"treated is {shown(treated)}, but the labels of {shown(name)} are "
                f"{listed(found)}. Give one of those.",
                "treated",
            )
    else:
        known = [pair for pair in _KNOWN_ARMS if set(pair) == set(arms)]
        if not known:
            raise WordError(
                f"The labels of the treatment {shown(name)}, {shown(found[0])} and "
                f"{shown(found[1])}, do not say which arm is treated. Add, for example, "
                f"`treated = {shown(found[1])}`.",
                name,
            )
        chosen = known[0][1]
    other = next(key for key in arms if key != chosen)
    return np.array([_arm_key(label) == chosen for label in labels]), (
        _text(arms[chosen]),
        _text(arms[other]),
    )


def merged_labels(levels: pd.Index, name: str) -> tuple[Array, pd.Index, list[str]]:
    """Join labels that print alike: 7 and "7", or two encodings of one accent."""
    unchanged: tuple[Array, pd.Index, list[str]] = np.arange(len(levels)), levels, []
    if not pd.api.types.is_string_dtype(levels.dtype):
        return unchanged
    labels = levels.tolist()
    if all(type(label) is str and label.isascii() for label in labels):
        return unchanged
    seen: dict[str, int] = {}
    firsts = np.array(
        [seen.setdefault(_identity(label), position) for position, label in enumerate(labels)], int
    )
    kept, codes = np.unique(firsts, return_inverse=True)
    if len(kept) == len(levels):
        return unchanged
    twin = int(np.flatnonzero(firsts != np.arange(len(levels)))[0])
    note = (
        f"Labels of {name} that differ only in how they are stored, such as "
        f"{labels[firsts[twin]]!a} and {labels[twin]!a}, count as one."
    )
    return codes, levels[kept], [note]


def cluster_label_notes(levels: pd.Index, name: str) -> list[str]:
    if pd.api.types.is_float_dtype(levels.dtype):
        exact = 2.0 ** (24 if levels.dtype.itemsize == 4 else 53)
        largest = np.abs(levels.to_numpy(dtype=float)).max()
        if np.isinf(largest):
            raise _infinite_label(name)
        if largest <= exact:
            return []
        return [
            f"The ids in {name} are floating-point numbers too large to be exact, so different "
            "clusters may have been merged. Read the column as text or as integers."
        ]
    if not pd.api.types.is_string_dtype(levels.dtype):
        return []
    alike = defaultdict(list)
    for label in levels.tolist():
        alike[folded(label if isinstance(label, str) else _text(label))].append(label)
    notes = []
    if twins := [labels for labels in alike.values() if len(labels) > 1]:
        examples = "; ".join(" and ".join(map(shown, labels[:3])) for labels in twins[:3])
        more = f"; {counted(len(twins) - 3, 'more group')}" if len(twins) > 3 else ""
        notes.append(
            f"Labels of {name} that differ only by case or padding count as different clusters "
            f"({examples}{more}). If they are the same, clean the column."
        )
    if doubtful := [label for key in sorted(_LOOKS_MISSING & set(alike)) for label in alike[key]]:
        notes.append(
            f"The label {listed(doubtful)} of {name} counts as a cluster. If it stands for a "
            "missing value, set it to NaN."
        )
    return notes


def _arm_key(label: Any) -> float | str:
    if isinstance(label, (numbers.Real, np.bool_, Decimal)):
        return float(label)
    text = folded(str(label))
    if text in ("false", "true"):
        return float(text == "true")
    return float(text) if PLAIN_NUMBER.fullmatch(text) else text


def _text(label: Any) -> str:
    whole = isinstance(label, (float, np.floating)) and float(label).is_integer()
    return str(int(label)) if whole else str(label).strip()


def _identity(label: Any) -> str:
    return unicodedata.normalize("NFC", label) if isinstance(label, str) else _text(label)


def _infinite_label(name: str) -> WordError:
    message = f"{shown(name)} holds the infinite value inf. Correct it, or set it to NaN."
    return WordError(message, name)


def _too_many_arms(name: str, keys: Collection[float | str], found: Sequence[Any]) -> str:
    start = f"The treatment {shown(name)} must be binary, but has the values {listed(found[:5])}"
    start += " and more." if len(found) > 5 else "."
    if len(found) > 4 and str not in map(type, keys):
        return (
            f"{start} Continuous treatments are not supported: CCV and TSCB compare two arms "
            "within each cluster. Choose a cut-off, as in "
            f"I({quoted_name(name)} > {np.median(np.array(list(keys))):.4g})."
        )
    return f"{start} Keep two arms with `subset`, or set codes for missing values to NaN."
