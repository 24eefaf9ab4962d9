"""Tell frames apart by their type alone, so that no engine is imported to ask."""

from __future__ import annotations

import pandas as pd

_ENGINES = ("polars", "pyarrow", "duckdb", "pyspark")
_ENGINE_FRAMES = ("DataFrame", "LazyFrame", "Table", "DuckDBPyRelation")


def engine_of(value: object) -> str | None:
    kinds = (kind for kind in type(value).__mro__ if kind.__name__ in _ENGINE_FRAMES)
    homes = (str(kind.__module__).split(".")[0].lstrip("_") for kind in kinds)
    return next((home for home in homes if home in _ENGINES), None)


def is_frame(value: object) -> bool:
    return isinstance(value, pd.DataFrame) or engine_of(value) is not None
