"""The same call on 200 million rows of Parquet, through each engine: `make bench-scale`."""

from __future__ import annotations

import argparse
import os
import subprocess
import sys
import tempfile
import time
from typing import Any

from measuring import machine, peak_memory

from ccvmagic import clusterse

ENGINES = ("duckdb", "polars", "spark")


def write(path: str, rows: int) -> None:
    import duckdb

    duckdb.sql("SET enable_progress_bar = false")
    duckdb.sql(f"""
        SELECT state, college,
            (sin(state) / 4 + college * (0.46 + cos(state) / 8) + noise)::FLOAT AS y
        FROM (
            SELECT state, (random() < 0.55 + sin(3 * state) / 12)::TINYINT AS college,
                sqrt(-2 * ln(1 - random())) * cos(2 * pi() * random()) AS noise
            FROM (SELECT (hash(range) % 52)::INTEGER AS state FROM range({rows}))
        )
    """).write_parquet(path)


def read(engine: str, path: str) -> Any:
    if engine == "duckdb":
        import duckdb

        duckdb.sql("SET enable_progress_bar = false")
        return duckdb.read_parquet(path)
    if engine == "polars":
        import polars

        return polars.scan_parquet(path)
    from pyspark.sql import SparkSession

    os.environ["SPARK_LOCAL_IP"] = "127.0.0.1"
    settings = {"spark.ui.enabled": "false", "spark.ui.showConsoleProgress": "false"}
    session = SparkSession.builder.master("local[*]").config(map=settings).getOrCreate()
    session.sparkContext.setLogLevel("ERROR")
    return session.read.parquet(path)


def measure(engine: str, path: str) -> None:
    with peak_memory(with_children=True, every=0.05) as peak:
        data = read(engine, path)
        start = time.perf_counter()
        fit = clusterse("y ~ college", data, cluster="state", q=1, splits=8, progress=False)
        elapsed = time.perf_counter() - start
    errors = " | ".join(
        f"{fit.se[method]:.10f}" for method in ("robust", "cluster", "ccv_splitfree")
    )
    print(f"| {engine} | {fit.nobs:,} | {elapsed:.0f} s | {peak.megabytes:,.0f} MB | {errors} |")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=200_000_000)
    parser.add_argument("--engines", nargs="+", choices=ENGINES, default=ENGINES)
    parser.add_argument("--measure", nargs=2, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.measure:
        measure(*arguments.measure)
    else:
        with tempfile.TemporaryDirectory() as folder:
            file = os.path.join(folder, "rows.parquet")
            write(file, arguments.rows)
            print(f"{machine()}\n{os.path.getsize(file) / 1e9:.2f} GB of Parquet\n")
            print("| engine | rows | time | peak memory | robust | cluster | split-free CCV |")
            print("|---|--:|--:|--:|--:|--:|--:|", flush=True)
            for each in arguments.engines:
                subprocess.run([sys.executable, __file__, "--measure", each, file], check=True)
