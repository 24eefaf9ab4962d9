"""Whether a column is one of periods."""

import re

import pandas as pd

_TIME = re.compile(
    r"(?:^|[\W_])(?:year|yr|quarter|qtr|month|week|day|date|time|period|wave|round|t)(?:$|[\W_\d])"
)


def is_named_as_time(name: str) -> bool:
    return bool(_TIME.search(words_of(name)))


def words_of(name: str) -> str:
    """The name in lower case, with _ between its words."""
    return re.sub(r"(?<=[a-z])(?=[A-Z])|\W", "_", name).lower()


def holds_dates(labels: pd.Index) -> bool:
    return labels.inferred_type in ("date", "datetime", "datetime64", "period")
