import os
import sys

import pyarrow as pa
import pytest


@pytest.fixture(scope="session")
def spark(tmp_path_factory):
    from pyspark.sql import SparkSession

    os.environ |= {"SPARK_LOCAL_IP": "127.0.0.1", "PYSPARK_PYTHON": sys.executable}
    settings = {
        "spark.driver.host": "127.0.0.1",
        "spark.driver.bindAddress": "127.0.0.1",
        "spark.ui.enabled": "false",
        "spark.ui.showConsoleProgress": "false",
        "spark.sql.shuffle.partitions": "2",
        "spark.sql.session.timeZone": "UTC",
        "spark.sql.warehouse.dir": str(tmp_path_factory.mktemp("warehouse")),
    }
    session = SparkSession.builder.master("local[2]").config(map=settings).getOrCreate()
    yield session
    session.stop()


@pytest.fixture(
    params=[
        "polars",
        "lazy",
        "arrow",
        pytest.param("duckdb", marks=pytest.mark.slow),
        pytest.param("spark", marks=pytest.mark.spark),
    ]
)
def on_engine(request, tmp_path):
    """A function that moves a pandas frame to the engine. NaN stays NaN, and None becomes null."""

    def move(frame):
        table = (
            frame
            if isinstance(frame, pa.Table)
            else pa.table(
                {
                    name: pa.array(
                        frame[name].tolist() if frame[name].dtype == object else frame[name],
                        from_pandas=frame[name].dtype.kind != "f" and frame[name].dtype != object,
                    )
                    for name in frame
                }
            )
        )
        if request.param == "arrow":
            return table
        if request.param == "duckdb":
            import duckdb

            return duckdb.from_arrow(table)
        if request.param == "spark":
            return request.getfixturevalue("spark").createDataFrame(table)
        import polars

        return (
            polars.from_arrow(table).lazy() if request.param == "lazy" else polars.from_arrow(table)
        )

    return move
