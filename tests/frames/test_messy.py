"""Frames as people bring them: each gives the clean result, or says what is unclear and where."""

import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from support.samples import assert_same, fit, has_note, make_sample

from ccvmagic import ClusterSEError

CLEAN = make_sample().round({"y": 2, "x": 2})
FORMULA = "y ~ w + x + I(x2 ** 2) + k"
EXPECTED = fit(CLEAN, FORMULA)


def labelled(treated, control):
    return np.where(CLEAN.w == 1, treated, control)


def with_value(column, value, rows=(3,)):
    values = CLEAN[column].astype(object)
    values.iloc[list(rows)] = value
    return CLEAN.assign(**{column: values.infer_objects()})


g, y, w = CLEAN.g, CLEAN.y, CLEAN.w
VARIANTS = {
    "text ids": {"g": "s" + g.astype(str)},
    "accented ids": {"g": "São Tomé ñ " + g.astype(str)},
    "two encodings of an accent": {
        "g": np.where(CLEAN.z, "\u00e9", "e\u0301") + g.astype(str).astype(object)
    },
    "date ids": {"g": pd.Timestamp("2020-01-01") + pd.to_timedelta(g, "D")},
    "zoned ids": {"g": pd.Timestamp("2020-01-01", tz="UTC") + pd.to_timedelta(g, "D")},
    "period ids": {"g": pd.period_range("2020", periods=12, freq="M")[g]},
    "mixed ids": {"g": [[i, f"s{i}", datetime.date(2020, 1, i + 1)][i % 3] for i in g]},
    "ids as 7 and '7'": {"g": [str(i) if z else i for i, z in zip(g, CLEAN.z, strict=True)]},
    "tuple ids": {"g": [(i // 3, i % 3) for i in g]},
    "huge ids": {"g": g + 2**62},
    "unsigned ids": {"g": g.astype("uint64") + np.uint64(2**63)},
    "ids beyond 64 bits": {"g": [10**30 + i for i in g]},
    "negative ids": {"g": (20 * g - 128).astype("int8")},
    "sparse ids": {"g": -(10**12) * g},
    "float ids": {"g": g / 10},
    "unused levels": {"g": pd.Categorical(g, range(30, -5, -1)), "w": pd.Categorical(w, [2, 1, 0])},
    "small integers": {
        "w": w.astype("int8"),
        "x2": CLEAN.x2.astype("int8"),
        "g": g.astype("uint8"),
    },
    "float32": {
        "w": w.astype("float32"),
        "x2": CLEAN.x2.astype("float32"),
        "g": g.astype("float16"),
    },
    "nullable": {"y": y.astype("Float64"), "w": w.astype("boolean"), "x2": CLEAN.x2.astype("Int8")},
    "arrow": dict(CLEAN.convert_dtypes(dtype_backend="pyarrow")),
    "arrow dictionary": {
        "g": pd.arrays.ArrowExtensionArray(pa.array(g.astype(str).tolist()).dictionary_encode())
    },
    "objects": dict(CLEAN.astype(object)),
    "decimals": {"y": [Decimal(str(value)) for value in y]},
    "sparse": {"w": w.astype(pd.SparseDtype(int, 0))},
    "numbers as text": dict(CLEAN.astype(str)),
    "padded numbers": {"y": " " + y.astype(str) + " ", "w": w.astype(float).astype(str)},
    "decimal commas": {"y": y.astype(str).str.replace(".", ",")},
    "booleans": {"w": w == 1},
    "true and false": {"w": labelled("TRUE", "false")},
    "yes and no": {"w": np.where(CLEAN.z, labelled(" Yes", "NO "), labelled("yes", "No"))},
    "treated and control": {"w": labelled("Treated ", " CONTROL")},
}


@pytest.mark.parametrize("change", VARIANTS.values(), ids=VARIANTS)
def test_storage_makes_no_difference(change):
    frame = CLEAN.assign(**change)
    before = frame.copy(deep=True)
    result = fit(frame, FORMULA)
    assert_same(result, EXPECTED)
    assert sorted(result.clusters["size"]) == sorted(g.value_counts())
    pd.testing.assert_frame_equal(frame, before)


@pytest.mark.parametrize(
    "ids", [lambda g: "s" + g.astype(str), lambda g: g.astype(object) * 10**20]
)
def test_labels_across_many_pieces(ids):
    sample = make_sample(clusters=300, size=2000).sort_values("g")
    assert_same(fit(sample.assign(g=ids(sample.g))), fit(sample))


def test_float32_is_summed_in_full_precision():
    narrow = CLEAN.assign(y=(y + 1000).astype("float32"))
    assert_same(fit(narrow), fit(narrow.astype({"y": float})))


@pytest.mark.parametrize(
    "frame",
    [
        CLEAN.set_index("g"),
        CLEAN.set_index(["year", "g"]),
        CLEAN.set_index("g", drop=False),
        CLEAN.set_axis([0] * len(CLEAN)),
    ],
)
def test_any_index(frame):
    assert_same(fit(frame, FORMULA, subset="x2 > 3"), fit(CLEAN[CLEAN.x2 > 3], FORMULA))


def test_files(tmp_path):
    labels = {"w": {0: "Control", 1: "Treated"}, "g": {i: f"State {i}" for i in range(12)}}
    CLEAN.to_stata(tmp_path / "a.dta", write_index=False, value_labels=labels)
    CLEAN.to_excel(tmp_path / "a.xlsx", index=False)
    CLEAN.to_csv(tmp_path / "a.csv", index=False)
    for frame in (
        pd.read_stata(tmp_path / "a.dta"),
        pd.read_excel(tmp_path / "a.xlsx"),
        pd.read_csv(tmp_path / "a.csv"),
    ):
        assert_same(fit(frame, FORMULA), EXPECTED)


def test_a_value_label_that_hides_a_number_is_refused(tmp_path):
    CLEAN.to_stata(tmp_path / "a.dta", value_labels={"x2": {39: "39 or more"}})
    with pytest.raises(ClusterSEError, match="'39 or more'.*convert_categoricals=False"):
        fit(pd.read_stata(tmp_path / "a.dta"), "y ~ w + x2")


def test_awkward_names():
    names = {
        "y": "log wage ($)",
        "w": "class",
        "x": "a+b",
        "x2": "x 2",
        "k": " Region ",
        "g": "the.state",
    }
    formula = "`log wage ($)` ~ `class` + `a+b` + I(`x 2` ** 2) + region"
    result = fit(CLEAN.rename(columns=names), formula, cluster="THE.STATE")
    assert_same(result, EXPECTED)
    assert has_note(result, "Read 'region' as the column ' Region '")
    crossed = fit(
        CLEAN.rename(columns=names),
        "`log wage ($)` ~ `class` + `a+b` * np.log(`x 2`)",
        cluster="the.state",
    )
    assert_same(crossed, fit(CLEAN, "y ~ w + x * np.log(x2)"))


def test_the_contrast_is_printed():
    assert "w (new vs old)" in repr(fit(CLEAN.assign(w=labelled("new", "old")), treated="new"))


@pytest.mark.parametrize(("one", "other"), [(1, 2), ("pill", "placebo"), (-1, 1)])
def test_other_labels_need_treated(one, other):
    frame = CLEAN.assign(w=labelled(one, other))
    with pytest.raises(ClusterSEError, match="treated = "):
        fit(frame)
    assert_same(fit(frame, FORMULA, treated=one), EXPECTED)
    assert fit(frame, FORMULA, treated=other).estimate == pytest.approx(-EXPECTED.estimate)
    with pytest.raises(ClusterSEError, match="Give one of those"):
        fit(frame, treated="neither")


def test_missing_values_share_one_mask():
    frame = CLEAN.astype({"w": "Int64", "g": object})
    frame.loc[[0, 1], "y"], frame.loc[[1, 2], "w"] = np.nan, pd.NA
    frame.loc[3, "g"], frame.loc[4, "g"], frame.loc[5, "k"] = None, "  ", None
    result = fit(frame, FORMULA)
    assert_same(result, fit(CLEAN.iloc[6:], FORMULA))
    assert has_note(
        result,
        f"Dropped 6 of {len(CLEAN)} observations with a missing value (y: 2, w: 2, g: 2, k: 1)",
    )


@pytest.mark.parametrize("formula", ["y ~ I(x > 0)", "y ~ w + center(x)", "y ~ w + C(x > 0)"])
def test_a_missing_value_inside_an_expression_drops_its_row(formula):
    assert_same(fit(with_value("x", np.nan), formula), fit(CLEAN.drop(3), formula))


def test_a_column_read_in_two_ways_is_missing_if_either_says_so():
    frame = CLEAN.assign(x2=["nan", *map(str, CLEAN.x2[1:])])
    for formula in ("y ~ w + x2 + C(x2)", "y ~ w + I(z * (x2 > 9)) + C(x2)"):
        assert_same(fit(frame, formula), fit(frame.iloc[1:], formula))


def test_an_expression_may_handle_its_missing_values():
    assert fit(with_value("x", np.nan), "y ~ w + I(x.fillna(0)) + I(x.isna())").nobs == len(CLEAN)


def test_rows_lost_to_a_transform_are_counted():
    result = fit(CLEAN, "y ~ w + np.sqrt(x)")
    assert_same(result, fit(CLEAN[CLEAN.x >= 0], "y ~ w + np.sqrt(x)"))
    assert has_note(result, f"np.sqrt(x): {(CLEAN.x < 0).sum()}")


def test_labels_that_differ_by_case_are_named():
    result = fit(CLEAN.assign(g=["Ohio", "ohio ", *map(str, g[2:])]))
    assert result.n_clusters == 14
    assert has_note(result, "'Ohio' and 'ohio '")


def test_doubtful_cluster_labels_are_named():
    assert has_note(fit(CLEAN.assign(g=g.astype(str).replace("3", "nan"))), "'nan' of g counts")
    assert has_note(fit(CLEAN.assign(g=(g * 8 + 2**25).astype("float32"))), "too large to be exact")


REFUSED = {
    "infinite": (with_value("y", np.inf), "y ~ w", "'y' is infinite in 1 row.*index label 3"),
    "log of zero": (CLEAN, "y ~ w + np.log(z)", r"np.log\(z\)' is infinite"),
    "stray text": (with_value("y", "n/a"), "y ~ w", "'y' must be numeric, but holds 'n/a'"),
    "stray text in a control": (with_value("x", "?"), "y ~ w + x", "'x' must be numeric.*'\\?'"),
    "ambiguous comma": (
        CLEAN.assign(y=CLEAN.x2.astype(str) + ",250"),
        "y ~ w",
        "comma in 'y'.*,250",
    ),
    "commas and points": (CLEAN.assign(y=["1,5", *map(str, y[1:])]), "y ~ w", "comma in 'y'"),
    "amounts with a sign": (CLEAN.assign(x="$" + CLEAN.x2.astype(str)), "y ~ w + x", r"holds '\$"),
    "strays in a dummy": (
        CLEAN.assign(z=["?", "n/a", *map(str, CLEAN.z[2:])]),
        "y ~ w + z",
        "'z' must be",
    ),
    "infinite arm": (with_value("w", np.inf), "y ~ w", "'w' holds the infinite value"),
    "infinite cluster": (with_value("g", np.inf), "y ~ w", "'g' holds the infinite value"),
    "a difference": (CLEAN, "y ~ w + x - x2", "removes a term"),
    "dates": (CLEAN.assign(y=pd.Timestamp("2020")), "y ~ w", "must be numeric"),
    "duplicate names": (pd.concat([CLEAN, y], axis=1), "y ~ w", "2 columns are called 'y'"),
    "two near names": (CLEAN.assign(Wage=y, WAGE=y), "wage ~ w", "could mean 'Wage', 'WAGE'"),
    "no such column": (CLEAN, "y ~ w + yeer", "Did you mean 'year'"),
    "third arm": (with_value("w", 2), "y ~ w", "values 0, 1, 2"),
    "one arm": (CLEAN.assign(w=1), "y ~ w", "is 1 in every row"),
    "one cluster": (CLEAN.assign(g="a"), "y ~ w", "'g' has one cluster, 'a'"),
    "all missing": (CLEAN.assign(y=np.nan), "y ~ I(x > 0)", "No rows are left"),
    "empty": (CLEAN.iloc[:0], "y ~ w", "no rows"),
    "constant outcome": (CLEAN.assign(y=2), "y ~ w", "is 2 in every row"),
    "extreme": (with_value("y", 1e300), "y ~ w", "too extreme"),
    "lists": (CLEAN.assign(g=[[i] for i in g]), "y ~ w", "holds lists"),
    "many terms": (
        CLEAN,
        "y ~ w + (a + b + c + d + e + f + g + h + i + j) ** 99",
        "too many terms",
    ),
    "outcome as control": (CLEAN, "y ~ w + y", "both sides"),
    "lag over a gap": (with_value("x", np.nan), "y ~ w + I(x.shift())", "neighbouring rows"),
    "rows from elsewhere": (CLEAN, "y ~ w + I(x + CLEAN.x2)", "no column 'CLEAN'"),
    "not a frame": (dict(CLEAN), "y ~ w", "it is a dict"),
}


@pytest.mark.parametrize(("frame", "formula", "reason"), REFUSED.values(), ids=REFUSED)
def test_refusals(frame, formula, reason):
    with pytest.raises(ClusterSEError, match=reason):
        fit(frame, formula)
