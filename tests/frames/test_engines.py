"""One suite for every engine: the results, notes and errors are those of pandas."""

import datetime

import narwhals as nw
import numpy as np
import pandas as pd
import pytest
from support.samples import assert_same, fit, make_panel, make_people, make_sample

from ccvmagic import ClusterSEError
from ccvmagic._core.rows.interface import Coins
from ccvmagic._frames.backends import dialects as engines
from ccvmagic._frames.backends.kinds import is_lazy
from ccvmagic._notebook.resolving import run_spec

SAMPLE = make_sample(one_arm=2)


@pytest.fixture
def on_lazy(on_engine):
    if not is_lazy(on_engine(SAMPLE.head())):
        pytest.skip("a frame in memory")
    return on_engine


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


def test_what_cannot_be_pushed_down(on_lazy):
    data = on_lazy(SAMPLE)
    with pytest.raises(ClusterSEError, match="Compute it there as a column first"):
        fit(data, "y ~ w + center(x2)")
    with pytest.raises(ClusterSEError, match='Use "moments"'):
        fit(data, resample="rows")
    wide = on_lazy(SAMPLE.assign(a=SAMPLE.index % 250, b=SAMPLE.index // 3))
    with pytest.raises(ClusterSEError, match="only one set of fixed effects.*into memory"):
        fit(wide, "y ~ w | a + b")


def test_frames_in_memory_take_any_formula():
    import polars

    formula, frame = "y ~ w + bs(x, df=4) + I(k.str.len() > 4)", polars.from_pandas(SAMPLE)
    for data in (frame, frame.to_arrow()):
        assert_same(fit(data, formula, resample="rows"), fit(SAMPLE, formula, resample="rows"))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ w + np.log(x2) + I(x / x2) + np.exp(x) + np.sqrt(x2)", {"weights": "weight"}),
        ("y ~ x | g + year", {"ssc": "stata"}),
        ("y ~ k + x", {"treated": "west", "control": "south", "assigned_to": "rows"}),
        ("y ~ w * C(k)", {"effect": "w:C(k)[T.west]", "cluster": "g^z"}),
        ("y ~ x2 | year | x ~ w + z", {"weights": "weight", "ssc": "cr2"}),
        ("y ~ w + x | person + year", {"assigned_to": "person", "split": "half", "ssc": "cr2"}),
        ("y ~ w | g + crossed", {"weights": "weight", "ssc": "stata"}),
    ],
)
def test_every_kind_of_regression(on_engine, formula, options):
    frame = make_sample(clusters=12, size=150)
    person = frame.groupby("g").cumcount() // 4 * 12 + frame.g
    more = {
        "person": "p" + person.astype(str),
        "half": person // 12 % 2,
        "crossed": frame.index % 450,
    }
    frame = frame.assign(weight=frame.x2 / 7, **more)
    assert_like_pandas(on_engine, frame, formula, **options)


def test_the_design_is_checked_on_every_frame(on_engine):
    result = assert_like_pandas(
        on_engine, make_panel().assign(z=lambda rows: rows.index % 2), "y ~ w | g"
    )
    assert "`assigned_to = g`" in result.advice


def test_a_comparison_across_types_is_refused(on_engine):
    data = on_engine(SAMPLE.assign(day=datetime.date(2020, 1, 1)))
    for subset in ("day > 'soon'", "x2 in [1, 'a']", "k > x", "x > None", "x2 != '3'"):
        with pytest.raises(ClusterSEError, match="type|numeric"):
            fit(data, subset=subset)


@pytest.mark.monte_carlo
def test_random_splits(on_engine):
    # Equal rows abound, and each must still get a coin of its own.
    frame = make_sample(clusters=30, size=200).assign(y=lambda rows: (rows.y > 0).astype(float))
    data = on_engine(frame)
    result = fit(data, splits=100)
    assert result.se["ccv"] == pytest.approx(fit(frame, splits=1000).se["ccv"], rel=0.06)
    assert fit(data, splits=100).se["ccv"] == pytest.approx(result.se["ccv"], rel=1e-10)
    assert fit(data, splits=100, seed=1).se["ccv"] != pytest.approx(result.se["ccv"], rel=1e-6)


def test_coins_are_fair_and_independent(on_lazy):
    frame = engines.by_position(on_lazy(pd.DataFrame({"row": np.arange(64_000)})), 1)
    tosses = [
        engines.fetch(engines.with_coins(frame, Coins(3, 0, stream), "coins"))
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


def test_only_sums_and_one_sample_come_back(on_lazy, monkeypatch):
    frame, sizes = make_sample(clusters=10, size=10_000), []
    collect = nw.LazyFrame.collect

    def watched(self, *arguments, **options):
        sizes.append(len(result := collect(self, *arguments, **options)))
        return result

    monkeypatch.setattr(nw.LazyFrame, "collect", watched)
    result = fit(on_lazy(frame), "y ~ w + x", splits=4)
    *sums, sample = sorted(sizes)
    assert 0 < max(sums) <= 10 * 2 * 2**4
    assert sample < 25_000
    queries = len(sizes)
    result.at(q=0.3, fixed_effects=True, ssc="cr2")
    assert len(sizes) == queries


def test_the_magic_finds_the_frame(on_engine):
    result = run_spec("y ~ w, cluster = g", {"rows": on_engine(SAMPLE)}, {})
    assert "from `rows`" in repr(result)
    panel = result.panel()
    panel.slider.value = 0.5
    assert panel.result.se["ccv_splitfree"] == pytest.approx(fit(SAMPLE, q=0.5).se["ccv_splitfree"])
    panel.close()


def test_rows_that_change_between_scans_are_refused():
    import duckdb

    with pytest.raises(ClusterSEError, match="different rows"):
        fit(duckdb.from_df(make_sample(size=2000)).filter("random() < 0.5"))


def test_values_that_change_between_scans_are_refused():
    import polars

    placebo = polars.from_pandas(SAMPLE).lazy().with_columns(polars.col("w").shuffle().over("g"))
    with pytest.raises(ClusterSEError, match="different rows"):
        fit(placebo, "y ~ w + x")


def test_a_duckdb_join_keeps_each_name_with_its_column():
    import duckdb

    states = pd.DataFrame({"g": range(12), "gdp": np.arange(12.0) ** 2, "area": np.arange(12) // 2})
    joined = duckdb.from_df(SAMPLE).set_alias("p").join(duckdb.from_df(states).set_alias("s"), "g")
    options = {"formula": "y ~ w + gdp", "cluster": "area", "split": "z"}
    assert_same(fit(joined, **options), fit(SAMPLE.merge(states), **options))


def test_a_collated_cluster_is_grouped_as_its_engine_compares_it():
    duckdb = pytest.importorskip("duckdb", "2.0", reason="1.3 groups without the collation")
    frame = SAMPLE.assign(u=[chr(97 + g - 32 * z) for g, z in zip(SAMPLE.g, SAMPLE.z, strict=True)])
    collated = duckdb.from_df(frame).project("y, w, z, u collate nocase as g")
    assert_same(fit(collated, split="z"), fit(SAMPLE, split="z"))


def test_an_engines_own_failure_is_ours():
    import duckdb

    with pytest.raises(ClusterSEError, match="engine failed.*Conversion"):
        fit(duckdb.from_df(SAMPLE).project("k::DOUBLE AS y, w, g"))


@pytest.mark.spark
def test_spark_times_in_another_zone(spark):
    spark.createDataFrame(SAMPLE).createOrReplaceTempView("rows")
    spark.conf.set("spark.sql.session.timeZone", "America/New_York")
    try:
        frame = spark.sql(
            "SELECT *, timestampadd(DAY, x2 % 3, timestamp_ntz '2020-01-01') d FROM rows"
        )
        assert_same(
            fit(frame, "y ~ w | g + d"), fit(SAMPLE.assign(d=SAMPLE.x2 % 3), "y ~ w | g + d")
        )
    finally:
        spark.conf.set("spark.sql.session.timeZone", "UTC")


@pytest.mark.parametrize("weights", [None, "chance"])
def test_many_dummies_and_singletons_beside_absorbed_effects(on_engine, weights):
    rows = make_people().query("person % 5 > 0 or year == 0")
    options = {"weights": weights, "assigned_to": "person", "ssc": "cr2"}
    actual, expected = (
        fit(x, "y ~ x | person + judge | d ~ z + z2", **options) for x in (on_engine(rows), rows)
    )
    assert_same(actual, expected, 1e-7)
    assert actual.notes == expected.notes
    assert actual.first_stage_f == pytest.approx(expected.first_stage_f)
