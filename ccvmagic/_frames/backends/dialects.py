"""The little that narwhals cannot say for every engine. No user's text ever reaches SQL."""

from collections.abc import Mapping
from typing import Any

import narwhals as nw
import numpy as np

from ..._core.rows.interface import Coins
from .kinds import engine_errors, engine_of

Lazy = nw.LazyFrame[Any]


def by_position(native: Any, columns: int) -> Lazy:
    """The frame with columns c0, c1, ..., so that no user's name ever reaches a query."""
    names = [f"c{position}" for position in range(columns)]
    engine = engine_of(native)
    if engine == "polars":
        native = native.rename(dict(zip(native.collect_schema().names(), names, strict=True)))
    elif engine == "duckdb":
        # Straight after a join, positions would count the shared key twice.
        native = native.project("*")
        native = native.project(", ".join(f"#{i + 1} AS {name}" for i, name in enumerate(names)))
    else:
        native = native.toDF(*names)
    return nw.from_native(native).lazy()


def with_coins(frame: Lazy, coins: Coins, name: str) -> Lazy:
    """Add a column that is uniform on 0 to 2**bits − 1, and independent of the data.

    It comes from the row's position, never its values: equal rows need coins of their own.
    """
    start, outcomes = int(coins.generator().integers(2**61)), 1 << coins.bits
    native = frame.to_native()
    engine = engine_of(native)
    if engine == "polars":
        import polars as pl

        position = pl.col(name).cast(pl.UInt64) + start
        tossed = (position.hash(1).hash(2) % outcomes).cast(pl.Int64)
        native = native.with_row_index(name).with_columns(tossed)
    elif engine == "duckdb":
        tossed = f"(hash(row_number() OVER () + {start}) % {outcomes})::BIGINT"
        native = native.project(f"*, {tossed} AS {name}")
    else:
        from pyspark.sql import functions

        native = native.withColumn(name, functions.floor(functions.rand(start) * outcomes))
    return nw.from_native(native).lazy()


def with_ticks(frame: Lazy, column: str, dtype: Any, name: str) -> Lazy:
    """Add a time as micro- or nanoseconds since 1970: in UTC, or by the clock if it has no zone."""
    native, unit = frame.to_native(), "ns" if getattr(dtype, "time_unit", "") == "ns" else "us"
    engine = engine_of(native)
    if engine == "polars":
        import polars as pl

        native = native.with_columns(pl.col(column).dt.epoch(unit).alias(name))
    elif engine == "duckdb":
        native = native.project(f"*, epoch_{unit}({column}) AS {name}")
    else:
        ticks = f"timestampdiff(MICROSECOND, timestamp_ntz '1970-01-01', {column})"
        if dtype == nw.Date:
            ticks = f"unix_date({column}) * 86400000000L"
        elif dtype.time_zone:
            ticks = f"unix_micros({column})"
        native = native.selectExpr("*", f"{ticks} AS {name}")
    return nw.from_native(native).lazy()


def with_quotient(frame: Lazy, column: str, divisor: int, name: str) -> Lazy:
    """Add the quotient of a multiple of the divisor, with no detour through floats."""
    if frame.implementation.is_spark_like():
        native = frame.to_native().selectExpr("*", f"{column} div {divisor:d} AS {name}")
        return nw.from_native(native).lazy()
    return frame.with_columns((nw.col(column) // divisor).alias(name))


def joined(frame: Lazy, key: str, keys: list[Any], columns: Mapping[str, Any]) -> Lazy:
    """Add columns from a small table, which has a row for each of the key's values."""
    native = frame.to_native()
    engine = engine_of(native)
    lists = {key: keys} | {name: np.asarray(each).tolist() for name, each in columns.items()}
    if engine == "polars":
        import polars as pl

        dtype = native.collect_schema()[key]
        table = pl.LazyFrame(lists, schema_overrides={key: dtype})
    elif engine == "duckdb":
        # Two relations join only within one connection, so this one grows out of the frame.
        table = native.limit(0).aggregate("count(*)")
        table = table.select(*(_unnested(values).alias(name) for name, values in lists.items()))
    else:
        import pandas as pd
        from pyspark.sql import functions

        table = functions.broadcast(native.sparkSession.createDataFrame(pd.DataFrame(lists)))
    return frame.join(nw.from_native(table).lazy(), on=key, how="left")


def fetch(frame: Lazy) -> nw.DataFrame[Any]:
    """Run a query. Only sums, distinct labels and one bounded sample are ever passed here."""
    with engine_errors():
        if frame.implementation.is_polars():
            return frame.collect(engine="streaming")
        return frame.collect(backend="pyarrow")


def _unnested(values: list[Any]) -> Any:
    """A DuckDB column of these values. It takes one long text far faster than a long list."""
    from duckdb import ConstantExpression, FunctionExpression, sqltype

    texts = list(map(str, values))
    everything = "".join(texts)
    mark = next(chr(code) for code in range(1, 0xD800) if chr(code) not in everything)
    parts = FunctionExpression("string_split", *map(ConstantExpression, (mark.join(texts), mark)))
    kind = {int: "BIGINT", float: "DOUBLE"}.get(type(values[0]), "VARCHAR")
    return FunctionExpression("unnest", parts).cast(sqltype(kind))
