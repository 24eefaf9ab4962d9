"""Subsets, and the caller's variables in formulas."""

import numpy as np
import pandas as pd
import pytest
from support.samples import assert_same, fit, has_note

from ccvmagic import ClusterSEError, clusterse


@pytest.mark.parametrize(
    "subset",
    [
        "x2 > 10",
        "x2 > 10 & k != 'west'",
        "x2 < 5 or not (k == 'west')",
        "5 < x2 <= 30",
        "k in ['north', 'west']",
        "year not in (2001, 2003)",
        "~k.isin(['north'])",
        "x * 2 > x2 - 30",
        "x2.between(3, 30)",
        "abs(x) < 2",
    ],
)
def test_subset_agrees_with_query(data, subset):
    result, rows = fit(data, subset=subset), data.query(subset, engine="python")
    assert_same(result, fit(rows))
    assert has_note(result, f"`subset` keeps {len(rows)} of {len(data)} observations")


def test_a_condition_on_a_missing_value_is_not_true(data):
    data.loc[:9, "x"] = np.nan
    for subset in ("x <= 0", "not x > 0"):
        result = fit(data, subset=subset)
        assert result.nobs == (data.x <= 0).sum()
        assert has_note(result, "leaves out 10 for which")
    assert fit(data, subset="x.isna() or x > 0").nobs == 10 + (data.x > 0).sum()


def test_subset_comes_before_the_checks(data):
    messy = data.astype({"y": object})
    messy.loc[0, ["y", "w", "x2"]] = "oops", 2, -1
    assert_same(fit(messy, subset="x2 > 0"), fit(data.iloc[1:]))


def test_text_numbers_compare_as_numbers(data):
    assert fit(data.astype({"x2": str}), subset="x2 > 9").nobs == (data.x2 > 9).sum()
    assert fit(data.astype({"x2": str}), subset="x2 != '9'").nobs == (data.x2 != 9).sum()


def test_variables_of_the_caller(data):
    cut, x2 = 20, 10
    result = clusterse("y ~ I(x2 > cut)", data, cluster="g", subset="x2 > @x2", reps=200)
    assert_same(result, fit(data[data.x2 > x2].assign(w=data.x2 > cut)))


def test_a_variable_does_not_hide_a_function(data):
    log = 3
    result = clusterse("y ~ w + log(x2 + log)", data, cluster="g", reps=200)
    assert_same(result, fit(data.assign(x=np.log(data.x2 + log)), "y ~ w + x"))


def test_logic_on_dummies_and_on_bits(data):
    assert_same(fit(data, "y ~ I(~z & w)"), fit(data.assign(w=(1 - data.z) * data.w)))
    assert_same(fit(data, "y ~ w + I(x2 & 2)"), fit(data.assign(x=data.x2 & 2), "y ~ w + x"))


def test_a_series_from_outside_is_never_misaligned(data):
    other = data.x.iloc[::-1]
    for formula in ("y ~ w + I(other)", "y ~ w + I(x2 + other)"):
        with pytest.raises(ClusterSEError, match="outside the data"):
            clusterse(formula, data, cluster="g")
    with pytest.raises(ClusterSEError, match="index is not the data's"):
        fit(data, subset=other > 0)


def test_a_mask(data):
    for mask in (data.x > 0, (data.x > 0).to_numpy()):
        assert_same(fit(data, subset=mask), fit(data[data.x > 0]))


def test_dates_and_float32(data):
    data["day"] = pd.to_datetime(data.year.astype(str))
    data["share"] = (data.z / 10).astype("float32")
    assert fit(data, subset="day >= '2002-01-01'").nobs == (data.year >= 2002).sum()
    assert fit(data, subset="share == 0.1").nobs == data.z.sum()


@pytest.mark.parametrize(
    ("subset", "reason"),
    [
        ("x2 > 100", "No rows are left"),
        ("x2 = 3", "Write == to compare"),
        ("x2", "true or false"),
        ("yeer > 2001", "Did you mean 'year'"),
        ("year != '2001'", "compare it with a number"),
        ("k != 3", "'k' must be numeric"),
        ([True], "true or false"),
    ],
)
def test_refused_subsets(data, subset, reason):
    with pytest.raises(ClusterSEError, match=reason):
        fit(data, subset=subset)


def test_a_summary_of_a_column_is_a_constant(data):
    rows = data.assign(x=data.x.mask(data.index < 9))
    assert_same(
        fit(rows, "y ~ w + I(x.fillna(x.mean()))"), fit(rows.fillna(rows.x.mean()), "y ~ w + x")
    )
    assert fit(data, subset="x > x.median()").nobs == len(data) // 2
    assert fit(data, subset="g in g.value_counts().index[:5]").n_clusters == 5


def test_dates_and_periods_as_controls(data):
    day = pd.to_datetime(data.year.astype(str))
    rows = data.assign(day=day, date=day.dt.date, month=day.dt.to_period("M"))
    for control in ("date", "month", "C(day.dt.year)"):
        assert_same(fit(rows, f"y ~ w + {control}"), fit(data, "y ~ w + C(year)"))


def test_equality_with_a_list_is_membership(data):
    years = [2000, 2003]
    result = clusterse("y ~ w", data, cluster="g", subset="year != years")
    assert result.nobs == (~data.year.isin(years)).sum()
