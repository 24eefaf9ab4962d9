"""Tell frames apart by their type alone, so that no engine is imported to ask."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import pandas as pd

from ..._messages.errors import ClusterSEError, OptionError
from ..values.names import Names

_ENGINES = ("polars", "pyarrow", "duckdb", "pyspark")
_ENGINE_FRAMES = ("DataFrame", "LazyFrame", "Table", "DuckDBPyRelation")


def engine_of(value: object) -> str | None:
    kinds = (kind for kind in type(value).__mro__ if kind.__name__ in _ENGINE_FRAMES)
    packages = (str(kind.__module__).split(".")[0].lstrip("_") for kind in kinds)
    return next((each for each in packages if each in _ENGINES), None)


def is_frame(value: object) -> bool:
    return isinstance(value, pd.DataFrame) or engine_of(value) is not None


def is_lazy(frame: object) -> bool:
    return engine_of(frame) in ("duckdb", "pyspark") or hasattr(type(frame), "collect")


def column_names(data: Any) -> Names:
    if isinstance(data, pd.DataFrame):
        return Names(data.columns, data.index.names)
    if not is_frame(data):
        raise OptionError(
            "data must be a pandas or Polars DataFrame, an Arrow table, a DuckDB relation or a "
            f"PySpark DataFrame; it is a {type(data).__name__}.",
            "data",
        )
    with engine_errors():
        if hasattr(type(data), "collect_schema"):
            return Names(data.collect_schema().names())
        return Names(data.column_names if hasattr(type(data), "column_names") else data.columns)


@contextmanager
def engine_errors() -> Iterator[None]:
    try:
        yield
    except ClusterSEError:
        raise
    except Exception as error:
        reason = " ".join(str(error).split())[:240]
        raise ClusterSEError(
            f"The data's engine failed: {type(error).__name__}: {reason}. Check that the source "
            "can be read, and cast the columns that are used to plain numbers or text."
        ) from error
