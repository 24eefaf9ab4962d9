"""The options that name columns: `cluster`, `assigned_to`, `weights`, `split` and `time`."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._errors import OptionError
from .._spec import habits
from .._spec.expression import parse_expression
from .._spec.formula import factor_columns
from .._spec.scanner import quoted_name
from .._spec.terms import Variable
from .values.names import Names


@dataclass(frozen=True, eq=False)
class Named:
    """What one such option was given."""

    name: str  # for messages
    spelling: str  # as a spec writes it; empty for the user's own values
    columns: tuple[str, ...]  # none, if it is computed or was given as values
    parts: Mapping[str, Variable | Any]  # what to read, by the key to find it under

    def is_same_as(self, other: Named) -> bool:
        return bool(self.columns) and self.columns == other.columns

    def __str__(self) -> str:
        return self.spelling or self.name


def named_by(option: str, value: Any, data: Any, names: Names) -> Named:
    value = _single(option, value, data, names)
    if isinstance(value, (pd.Series, np.ndarray)):
        return Named(f"the given {option} values", "", (), {option: value})
    text = str(value)
    if option == "weights" and names.is_expression(text) and re.search("[*/(]", text):
        return Named(text, text, (), {option: Variable(text, parse_expression(text))})
    columns = _columns(option, text, names)
    parts = {f"{option}{n or ''}": Variable.of_column(name) for n, name in enumerate(columns)}
    return Named("^".join(columns), "^".join(map(quoted_name, columns)), columns, parts)


def _single(option: str, value: Any, data: Any, names: Names) -> Any:
    """One name or one set of values, out of the forms in which other programs take them."""
    if value is None:
        raise OptionError("Name the column of clusters, as in `cluster = state`.", option)
    if isinstance(value, Mapping):  # as pyfixest's vcov
        if set(value) != {"CRV1"}:
            raise OptionError(habits.OPTIONS["vcov"], option)
        value = value["CRV1"]
    if isinstance(value, (list, tuple, set)) and str(value) not in names and len(value) < 5:
        if len(value) != 1:
            raise _several(option)
        (value,) = value
    if isinstance(value, pd.Series) and isinstance(data, pd.DataFrame):
        own = data.get(value.name)
        value = value.name if isinstance(own, pd.Series) and own.equals(value) else value
    if isinstance(value, (str, tuple)) or not hasattr(value, "__len__"):
        return value
    if np.ndim(value) != 1:
        raise _several(option)
    return value if isinstance(value, pd.Series) else np.asarray(value)


def _columns(option: str, text: str, names: Names) -> tuple[str, ...]:
    if text not in names:
        text = text.removeprefix("~").strip()
        parts = re.split(r"\s*[+,]\s*|\s+", text)
        if len(parts) > 1 and all(part in names for part in parts):
            raise _several(option)
        if option in ("cluster", "assigned_to", "time") and ("^" in text or text.count("`") == 2):
            return tuple(dict.fromkeys(map(names.actual, factor_columns(text) or [text])))
    return (names.actual(text),)


def _several(option: str) -> OptionError:
    if option == "cluster":
        return OptionError(habits.MULTIWAY, option)
    combined = ", or a^b for the combinations of two" * (option in ("assigned_to", "time"))
    return OptionError(f"{option} takes one column{combined}.", option)
