"""Send each kind of frame to its reader."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import pandas as pd

from .._errors import OptionError
from .._spec.formula import Formula
from .._spec.options import Options, check_cluster
from .expressions import Scope
from .kinds import is_frame
from .names import Names
from .pandas_frame import read_pandas
from .sample import Sample
from .terms import expand


def column_names(data: Any) -> Names:
    if isinstance(data, pd.DataFrame):
        return Names(data.columns, data.index.names)
    if not is_frame(data):
        raise OptionError(
            "data must be a pandas or Polars DataFrame, an Arrow table, a DuckDB relation or a "
            f"PySpark DataFrame; it is a {type(data).__name__}.",
            "data",
        )
    if hasattr(type(data), "collect_schema"):
        return Names(data.collect_schema().names())
    return Names(data.column_names if hasattr(type(data), "column_names") else data.columns)


def read_sample(
    data: Any, formula: Formula, cluster: Any, options: Options, variables: Mapping[str, Any]
) -> Sample:
    names = column_names(data)
    cluster = check_cluster(cluster, names)
    for option, value in (("cluster", cluster), ("split", options.split)):
        if hasattr(value, "__len__") and not isinstance(value, (str, tuple)):
            raise OptionError(
                f"{option} takes the name of a column, not its values. Add them to the data first.",
                option,
            )
        if value is not None:
            names.position(str(value))
    terms = expand(formula, str(cluster), names)
    if isinstance(data, pd.DataFrame):
        return read_pandas(data, terms, str(cluster), options, Scope(names, variables))
    from .engine_frame import read_engine

    return read_engine(data, terms, str(cluster), options, Scope(names, variables))
