"""One suite for every engine: the results, notes and errors are those of pandas."""

import datetime
import os
import sys

import narwhals as nw
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from support.samples import assert_same, fit, make_sample

from ccvmagic import ClusterSEError
from ccvmagic._core.rows import Coins
from ccvmagic._frames.backends import dialects as engines
from ccvmagic._notebook.resolving import run_spec

SAMPLE = make_sample(one_arm=2)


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
    params=["polars", "lazy", "arrow", "duckdb", pytest.param("spark", marks=pytest.mark.spark)]
)
def on_engine(request, tmp_path):
    """A function that moves a pandas frame to the engine. NaN stays NaN, and None becomes null."""

    def move(frame):
        table = pa.table(
            {
                name: pa.array(
                    frame[name].tolist() if frame[name].dtype == object else frame[name],
                    from_pandas=frame[name].dtype.kind != "f" and frame[name].dtype != object,
                )
                for name in frame
            }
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


def assert_like_pandas(on_engine, frame, formula="y ~ w", **options):
    options = {"q": 0.6, "p": 0.5, "split": "z", **options}
    result, expected = fit(on_engine(frame), formula, **options), fit(frame, formula, **options)
    assert_same(result, expected, rtol=1e-8)
    assert result.notes == expected.notes
    assert repr(result).split("\n")[2] == repr(expected).split("\n")[2]  # the contrast
    np.testing.assert_allclose(result.clusters, expected.clusters, rtol=1e-8)
    return result


@pytest.mark.parametrize(
    ("formula", "ssc"),
    [
        ("y ~ w", "none"),
        ("y ~ w | g", "cr2"),
        ("y ~ w + x + x2", "cr2"),
        ("y ~ w + x * k | g + year", "stata"),
        ("I(y / 2) ~ I((x2 > 10) & (k != 'west')) + I(x ** 2) + I(x2 % 3)", "none"),
    ],
)
def test_formulas(on_engine, formula, ssc):
    assert_like_pandas(on_engine, SAMPLE, formula, ssc=ssc)


@pytest.mark.parametrize("formula", ["y ~ w", "y ~ w + x | g"])
def test_a_large_offset(on_engine, formula):
    assert_like_pandas(on_engine, SAMPLE.assign(y=SAMPLE.y + 1e9, x=SAMPLE.x + 1e7), formula)


def test_clusters_far_apart(on_engine):
    assert_like_pandas(on_engine, SAMPLE.assign(y=SAMPLE.y + 1e5 * SAMPLE.g), "y ~ w | g")


def test_null_nan_and_blank_are_missing(on_engine):
    frame = SAMPLE.assign(g="s" + SAMPLE.g.astype(str)).astype(
        {"y": object, "g": object, "w": float}
    )
    frame.loc[0, "y"], frame.loc[1, "y"], frame.loc[2, "w"] = None, np.nan, np.nan
    frame.loc[3, "g"], frame.loc[4, "g"], frame.loc[5, "x"] = None, " ", np.nan
    result = assert_like_pandas(on_engine, frame, "y ~ w + I(x > 0)")
    assert result.nobs == len(SAMPLE) - 6


def test_a_column_read_in_two_ways(on_engine):
    frame = SAMPLE.assign(year=["nan", *map(str, SAMPLE.year[1:])])
    assert assert_like_pandas(on_engine, frame, "y ~ w + year + C(year)").nobs == len(frame) - 1


def test_storage_types_and_awkward_names(on_engine):
    frame = pd.DataFrame(
        {
            'a "b".c; drop': SAMPLE.y.astype(str),
            "select": np.where(SAMPLE.w, " Yes", np.where(SAMPLE.z, "no", "NO")),
            "the state": [datetime.date(2000 + g, 1, 1) for g in SAMPLE.g],
            "coins": SAMPLE.x2.astype("int8"),
            "z": SAMPLE.z == 1,
        }
    )
    formula = '`a "b".c; drop` ~ select + I(coins ** 2)'
    assert_like_pandas(
        on_engine, frame, formula, cluster="The State", subset="`the state` > '2001-06-01'"
    )


@pytest.mark.parametrize(
    "subset", ["not x > 0 and k in ['north', \"o'hare\"]", "x.isna() | 5 < x2 <= 30"]
)
def test_subset(on_engine, subset):
    assert_like_pandas(on_engine, SAMPLE.assign(x=SAMPLE.x.mask(SAMPLE.index < 9)), subset=subset)


@pytest.mark.parametrize(
    "change",
    [
        {"y": np.inf},
        {"y": np.nan},
        {"y": "oops"},
        {"w": SAMPLE.w + 1},
        {"w": SAMPLE.year % 3},
        {"g": 4},
        {"z": 2},
    ],
    ids=lambda change: str(change)[:14],
)
def test_the_same_refusals(on_engine, change):
    frame, messages = SAMPLE.assign(**change), []
    for data in (frame, on_engine(frame)):
        with pytest.raises(ClusterSEError) as refusal:
            fit(data, split="z")
        messages.append(str(refusal.value)[:30])
    assert messages[0] == messages[1]


def test_what_cannot_be_pushed_down(on_engine):
    data = on_engine(SAMPLE)
    with pytest.raises(ClusterSEError, match="Compute it there as a column first"):
        fit(data, "y ~ w + np.log(x2)")
    with pytest.raises(ClusterSEError, match='Use "moments"'):
        fit(data, resample="rows")


def test_a_comparison_across_types_is_refused(on_engine):
    data = on_engine(SAMPLE.assign(day=datetime.date(2020, 1, 1)))
    for subset in ("day > 'soon'", "x2 in [1, 'a']", "k > x", "x > None", "x2 != '3'"):
        with pytest.raises(ClusterSEError, match="type|numeric"):
            fit(data, subset=subset)


def test_random_splits(on_engine):
    # Equal rows abound, and each must still get a coin of its own.
    frame = make_sample(clusters=30, size=200).assign(y=lambda rows: (rows.y > 0).astype(float))
    data = on_engine(frame)
    result = fit(data, splits=100)
    assert result.se["ccv"] == pytest.approx(fit(frame, splits=1000).se["ccv"], rel=0.06)
    assert fit(data, splits=100).se["ccv"] == pytest.approx(result.se["ccv"], rel=1e-10)
    assert fit(data, splits=100, seed=1).se["ccv"] != pytest.approx(result.se["ccv"], rel=1e-6)


def test_coins_are_fair_and_independent(on_engine):
    frame = engines.by_position(on_engine(pd.DataFrame({"row": np.arange(64_000)})), 1)
    tosses = [
        engines.fetch(engines.with_coins(frame, Coins(3, 0, stream)))
        .sort("c0")["coins"]
        .to_numpy()
        .astype(int)
        for stream in (0, 3)
    ]
    first = tosses[0]
    for other in (tosses[1], np.roll(first, 1), np.arange(64_000) % 8):
        counts = np.bincount(8 * first + other, minlength=64)
        # 63 degrees of freedom at most: a fair source exceeds 120 once in 50,000 times.
        assert ((counts - 1000) ** 2 / 1000).sum() < 120


def test_only_moments_come_back(on_engine, monkeypatch):
    frame, sizes = make_sample(clusters=10, size=10_000), []
    collect = nw.LazyFrame.collect

    def watched(self, *arguments, **options):
        sizes.append(len(result := collect(self, *arguments, **options)))
        return result

    monkeypatch.setattr(nw.LazyFrame, "collect", watched)
    result = fit(on_engine(frame), "y ~ w + x", splits=4)
    assert 0 < max(sizes) <= 10 * 2 * 2**4
    queries = len(sizes)
    result.at(q=0.3, fixed_effects=True, ssc="cr2")
    assert len(sizes) == queries


def test_the_magic_finds_the_frame(on_engine):
    result = run_spec("y ~ w, cluster = g", {"rows": on_engine(SAMPLE)}, {})
    assert "data = rows" in repr(result)
    panel = result.panel()
    panel.slider.value = 0.5
    assert panel.result.se["ccv_splitfree"] == pytest.approx(fit(SAMPLE, q=0.5).se["ccv_splitfree"])
    panel.close()


def test_rows_that_change_between_scans_are_refused():
    import duckdb

    with pytest.raises(ClusterSEError, match="different rows"):
        fit(duckdb.from_df(make_sample(size=2000)).filter("random() < 0.5"))
