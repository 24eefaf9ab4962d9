"""The little that narwhals cannot say for every engine: plain column names, coins and fetching."""

from __future__ import annotations

from typing import Any

import narwhals as nw
import numpy as np

from .._core.cells import Coins
from .kinds import engine_of

Lazy = nw.LazyFrame[Any]


def by_position(native: Any, columns: int) -> Lazy:
    """The frame with columns c0, c1, ..., so that no user's name ever reaches a query."""
    names = [f"c{position}" for position in range(columns)]
    engine = engine_of(native)
    if engine == "polars":
        native = native.lazy()
        native = native.rename(dict(zip(native.collect_schema().names(), names, strict=True)))
    elif engine == "pyarrow":
        native = native.rename_columns(names)
    elif engine == "duckdb":
        native = native.project(", ".join(f"#{i + 1} AS {name}" for i, name in enumerate(names)))
    else:
        native = native.toDF(*names)
    return nw.from_native(native).lazy()


def with_coins(frame: Lazy, coins: Coins) -> Lazy:
    """Add the column `coins`, uniform on 0 to 2**bits − 1 and independent of the data.

    It comes from the row's position, never its values: equal rows need coins of their own.
    """
    random = coins.generator()
    start, outcomes = int(random.integers(2**61)), 1 << coins.bits
    native = frame.to_native()
    engine = engine_of(native)
    if engine == "polars":
        import polars as pl

        position = pl.col("coins").cast(pl.UInt64) + start
        native = native.with_row_index("coins").with_columns(position.hash(1).hash(2) % outcomes)
    elif engine == "pyarrow":
        tosses = random.integers(outcomes, size=len(native), dtype=np.uint8)
        native = native.append_column("coins", [tosses])
    elif engine == "duckdb":
        native = native.project(f"*, hash(row_number() OVER () + {start}) % {outcomes} AS coins")
    else:
        from pyspark.sql import functions

        native = native.withColumn("coins", functions.floor(functions.rand(start) * outcomes))
    return nw.from_native(native).lazy()


def fetch(frame: Lazy) -> nw.DataFrame[Any]:
    """Run a query. Only aggregates and distinct labels are ever passed here."""
    if frame.implementation.is_polars():
        return frame.collect(engine="streaming")
    return frame.collect(backend="pyarrow")


def distinct(frame: Lazy, column: nw.Expr, most: int) -> list[Any]:
    query = frame.select(value=column).drop_nulls().group_by("value").agg(nw.len()).head(most)
    return fetch(query)["value"].to_list()


def totals(frame: Lazy, wanted: dict[Any, tuple[nw.Expr, str]]) -> dict[Any, Any]:
    """Aggregates in one scan. Each is an expression and "sum", "mean", "min" or "max"."""
    columns = {f"t{i}": expression for i, (expression, _) in enumerate(wanted.values())}
    hows = (how for _, how in wanted.values())
    query = frame.with_columns(**columns).select(
        getattr(nw.col(name), how)() for name, how in zip(columns, hows, strict=True)
    )
    return dict(zip(wanted, fetch(query).rows()[0], strict=True))
