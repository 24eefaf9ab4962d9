"""The options that name columns: `cluster`, `assigned_to`, `weights`, `split` and `time`."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._messages.errors import OptionError, shown
from .._spec import habits
from .._spec.expression import parse_expression
from .._spec.formula import factor_columns
from .._spec.scanner import quoted_name
from .._spec.terms import Variable
from .values.names import Names

_EACH_ROW = re.compile(r"rows?|obs|observations?|individuals?|units?", re.I)
_OF_GROUPS = ("cluster", "assigned_to", "assigned_within", "sampled_within", "time")


@dataclass(frozen=True, eq=False)
class Named:
    """What one such option was given."""

    name: str  # for messages
    spelling: str  # as a spec writes it; empty for the user's own values
    columns: tuple[str, ...]  # none, if it is computed or was given as values
    parts: Mapping[str, Variable | Any]  # what to read, by the key to find it under

    def is_same_as(self, other: Named) -> bool:
        return bool(self.columns) and set(self.columns) == set(other.columns)

    def __str__(self) -> str:
        return self.spelling or self.name


def named_by(option: str, value: Any, data: Any, names: Names, key: str = "") -> Named:
    """What an option was given. Its parts are kept under `key`, or else the option's name."""
    value, key = _single(option, value, data, names), key or option
    if isinstance(value, (pd.Series, np.ndarray)):
        which = option if key == option else f"second {option}"
        return Named(f"the given {which} values", "", (), {key: value})
    text = str(value)
    if option == "assigned_to" and text not in names and _EACH_ROW.fullmatch(text):
        raise OptionError(
            f"The data has no column {shown(text)}. If observations were assigned one by one, "
            "write `assigned_to = rows`.",
            option,
        )
    if option == "weights" and names.is_expression(text) and re.search("[*/(]", text):
        return Named(text, text, (), {key: Variable(text, parse_expression(text))})
    return of_columns(_columns(option, text, names), key)


def of_columns(columns: Sequence[str], key: str = "") -> Named:
    parts = {f"{key}{n or ''}": Variable.of_column(name) for n, name in enumerate(columns)}
    return Named("^".join(columns), "^".join(map(quoted_name, columns)), tuple(columns), parts)


def clusterings(value: Any, data: Any, names: Names) -> dict[str, Named]:
    """What `cluster` was given: under "cluster", and for two-way clustering "second" too."""
    if value is None:
        raise OptionError(
            "Name the column of clusters, as in `cluster = state`. If there are none, say how "
            "treatment was assigned: `assigned_to = rows`, or the blocks as `assigned_within`.",
            "cluster",
        )
    if isinstance(value, Mapping):  # as pyfixest's vcov
        if set(value) != {"CRV1"}:
            raise OptionError(habits.OPTIONS["vcov"], "cluster")
        value = value["CRV1"]
    if not (parts := _listed(value, names)) or len(parts) > 2:
        raise OptionError(habits.MULTIWAY, "cluster")
    keys = zip(("cluster", "second"), parts, strict=False)
    ways = {key: named_by("cluster", part, data, names, key) for key, part in keys}
    if len(ways) == 2 and ways["cluster"].is_same_as(ways["second"]):
        raise OptionError(
            f"cluster names {ways['cluster']} twice. Name it once, or add another column.",
            "cluster",
        )
    return ways


def _listed(value: Any, names: Names) -> list[Any]:
    """The names or sets of values, out of the forms in which other programs take several."""
    if isinstance(value, (list, tuple, set)) and str(value) not in names and len(value) < 5:
        return sorted(value, key=str) if isinstance(value, set) else list(value)
    if isinstance(value, pd.DataFrame):
        return [value.iloc[:, place] for place in range(value.shape[1])]
    if isinstance(value, np.ndarray) and value.ndim == 2:
        return list(value.T)
    if not isinstance(value, str) or value in names:
        return [value]
    text = value.removeprefix("~").strip()
    text = text[1:-1] if re.fullmatch(r"\[.*\]|\(.*\)", text) else text
    parts = [each.strip() for each in re.findall(r"(?:`[^`]*`|[^+,])+", text)]
    if len(parts) < 2 and text not in names and all(each in names for each in text.split()):
        parts = text.split()
    return parts or [value]


def _single(option: str, value: Any, data: Any, names: Names) -> Any:
    """One name or one set of values."""
    parts = _listed(value, names)
    if isinstance(value, str):
        parts = parts if len(parts) > 1 and all(each in names for each in parts) else [value]
    if len(parts) != 1:
        raise _several(option)
    (value,) = parts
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
        if option in _OF_GROUPS and ("^" in text or text.count("`") == 2):
            return tuple(dict.fromkeys(map(names.actual, factor_columns(text) or [text])))
    return (names.actual(text),)


def _several(option: str) -> OptionError:
    if option == "cluster":
        return OptionError(habits.MULTIWAY, option)
    combined = ", or a^b for the combinations of two" if option in _OF_GROUPS else ""
    return OptionError(f"{option} takes one column{combined}.", option)
