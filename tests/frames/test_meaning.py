"""What was typed is what is computed, or it is refused with the spelling that works."""

import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from pandas.io.stata import StataMissingValue
from support.samples import assert_same, fit, has_note, make_sample

from ccvmagic import ClusterSEError

ROWS = make_sample()
x, x2, w, z, ROW = ROWS.x, ROWS.x2, ROWS.w, ROWS.z, np.arange(len(ROWS))


def cycle(*values):
    return [values[row % len(values)] for row in ROW]


def hours(zone=None):
    start = datetime.datetime(2020, 1, 1)
    return pa.array(
        [start + datetime.timedelta(hours=int(n)) for n in ROW % 96], pa.timestamp("us", zone)
    )


@pytest.mark.parametrize(
    ("term", "values"),
    [
        ("I((x2 > 20) + (x > 0))", (x2 > 20).astype(int) + (x > 0)),
        ("I(z == 1 & x > 0)", (z == 1) & (x > 0)),
        ("I((x > 0) ^ z)", (x > 0) != z),
        ("I(-(x > 0) * x2 // 3)", (x > 0) * -x2 // 3),
        ("np.where(k == 'west', x, 0)", x * (ROWS.k == "west")),
        ("C(np.where(x > 0, k, 'none'))", ROWS.k.where(x > 0, "none")),
        ("factor(year)", ROWS.year.astype("category")),
        ("C(year, Sum)", ROWS.year.astype("category")),
        ("i(year, ref=2002)", ROWS.year.astype("category")),
        ("np.floor(np.log10(x2 * 100))", np.floor(np.log10(x2 * 100))),
    ],
)
def test_terms(on_engine, term, values):
    assert_same(
        fit(on_engine(ROWS), f"y ~ w + {term}", split="z"),
        fit(ROWS.assign(v=values), "y ~ w + v", split="z"),
    )


COMPARED = {
    "decimals": (
        pa.array(cycle(*map(Decimal, ["0.3", "0.7", "0.5"]))),
        "v == 0.3 or v == 0.7",
        ROW % 3 < 2,
    ),
    "signed zero": (cycle(0.0, -0.0, 1.0, 2.0), "v in [0, 1]", ROW % 4 < 3),
    "a cutoff": (cycle(20, 35, 57), "v / 100 > 0.35", ROW % 3 == 2),
    "a remainder": (cycle(49.0, 98.0, 50.0), "v % 49 == 0", ROW % 3 < 2),
    "float32": (pa.array(cycle(0.1, 0.2, 0.3), pa.float32()), "v in [0.1, 0.3]", ROW % 3 != 1),
    "long ids": (10**17 + ROW, "v % 2 == 0 and v // 10 != 10**16", (ROW % 2 == 0) & (ROW > 9)),
    "text numbers": (cycle("10", "2", "12"), "v > nine", ROW % 3 != 1),
    "dates": (
        cycle(*(datetime.date(2005, 6, d) for d in (1, 2, 3))),
        "v not in ['2005-06-02']",
        ROW % 3 != 1,
    ),
    "a date and a time": (
        cycle(*(datetime.date(2005, 6, d) for d in (1, 2, 3))),
        "v >= '2005-06-01 12:00'",
        ROW % 3 > 0,
    ),
    "an offset": (hours("America/New_York"), "v >= '2020-01-03T00:00:00+09:00'", ROW % 96 >= 39),
    "infinity": (cycle(np.inf, 1.0, 2.0, 3.0), "v % 2 == 1", ROW % 2 == 1),
    "blanks": (cycle("a", " ", "b", None), "v.fillna('c') != 'c'", ROW % 2 == 0),
    "bytes": (cycle(b"a", b"b"), "v == 'a'", ROW % 2 == 0),
}


@pytest.mark.parametrize(("values", "subset", "kept"), COMPARED.values(), ids=COMPARED)
def test_values_compare_alike(on_engine, values, subset, kept):
    table = pa.table({**{name: ROWS[name] for name in "ywgz"}, "v": values, "nine": cycle("9")})
    for data in (on_engine(table), table.to_pandas()):
        assert_same(fit(data, subset=subset, split="z"), fit(ROWS[kept], split="z"))


def test_ordered_categories_compare_by_their_order():
    order = ["primary", "secondary", "college"]
    rows = ROWS.assign(s=pd.Categorical.from_codes(x2 % 3, order, ordered=True))
    other = pl.from_pandas(rows.astype({"s": str})).with_columns(pl.col("s").cast(pl.Enum(order)))
    for data in (rows, other, other.lazy(), pa.table(rows)):
        assert fit(data, subset="s >= 'secondary'").nobs == (x2 % 3 > 0).sum()
    with pytest.raises(ClusterSEError, match="have no order"):
        fit(rows.assign(s=rows.s.cat.as_unordered()), subset="s >= 'secondary'")


def test_many_typographic_minus_signs(on_engine):
    rows = ROWS.assign(y=ROWS.y.map(repr).str.replace("-", "\u2212"))
    assert_same(fit(on_engine(rows), split="z"), fit(ROWS, split="z"))


def test_a_polynomial_in_calendar_years():
    rows = ROWS.assign(year=1980 + x2)
    cubic = "y ~ w + {0} + I({0}**2) + I({0}**3)"
    assert_same(fit(rows, cubic.format("year")), fit(rows, cubic.format("x2")), rtol=1e-7)


def test_fillna_excuses_its_own_column_only(on_engine):
    rows = ROWS.assign(x2=x2.mask(ROW % 7 == 0), x=x.mask(ROW % 5 == 0))
    assert fit(on_engine(rows), "y ~ I(x2 + x.fillna(0) > 20)").nobs == rows.x2.count()


def test_a_reference_level_sets_the_contrast():
    assert_same(fit(ROWS, "y ~ C(w, Treatment(reference=1))"), fit(ROWS, treated=0))
    arms = fit(ROWS, "y ~ k", treated="west", control="south")
    assert_same(fit(ROWS, "y ~ C(k, Treatment('south'))", effect="C(k)[T.west]"), arms)
    by_hand = fit(ROWS, "y ~ I(k == 'west') + I(k == 'north')")
    assert arms.se["cluster"] == pytest.approx(by_hand.se["cluster"])
    assert "k (west vs south)" in repr(arms)


def test_doses_and_interactions_say_what_they_are():
    assert "per unit of x2" in repr(fit(ROWS, "y ~ x2"))
    assert "per unit of I(t)" in repr(fit(ROWS.assign(t=x2 % 3), "y ~ I(t)"))
    assert has_note(fit(ROWS.assign(w=w.mask(ROW < 3, 0.5))), "3 of its values are neither 0 nor 1")
    assert has_note(fit(ROWS, "y ~ w * k"), "the effect where k = north. It is not the average")


def test_a_shift_across_clusters_is_warned_of():
    assert "another cluster" in fit(ROWS, "y ~ w + I(x.shift(1))").warnings[0]
    assert not has_note(fit(ROWS, "y ~ w + I(x.groupby(g).shift(1))"), "another cluster")


def test_clusters_as_other_tools_take_them():
    assert_same(fit(ROWS, cluster="g^z"), fit(ROWS.assign(g=2 * ROWS.g + z)))
    for cluster in ({"CRV1": "g"}, ROWS.g, ROWS.g.to_numpy() + 5, "~g", ["g"]):
        assert_same(fit(ROWS, cluster=cluster), fit(ROWS))


def test_values_from_sas_and_stata():
    assert_same(fit(ROWS.assign(w=np.where(w, b"Yes", b"No").astype(object))), fit(ROWS))
    kept = ROW % 9 > 0
    for missing in (StataMissingValue(102), ".a", "."):
        assert_same(fit(ROWS.assign(y=ROWS.y.astype(object).where(kept, missing))), fit(ROWS[kept]))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"y": ROWS.y.mask(ROW % 20 == 0, -99)}, "y is -99"),
        ({"x2": x2.mask(ROW % 20 == 0, -9)}, "x2 is -9"),
        ({"x2": x2.mask(ROW % 20 == 0, 998 + z)}, "x2 is 999"),
        ({"g": ROWS.g.astype(str).mask((ROWS.g == 7) & (z == 1), "07")}, "'07'"),
    ],
)
def test_doubtful_values_are_named(on_engine, change, words):
    assert has_note(fit(on_engine(ROWS.assign(**change)), "y ~ w + x2"), words)


def test_levels_that_look_alike_are_named():
    rows = ROWS.assign(k=ROWS.k.mask(ROW == 0, "West ").replace("south", "none"))
    for formula in ("y ~ w + k", "y ~ w | k"):
        (note,) = [each for each in fit(rows, formula).notes if " of k " in each]
        assert "different levels" in note


@pytest.mark.parametrize("spelling", ["%d/%m/%Y", "%Y/%m/%d", "%d %b %Y"])
def test_dates_as_text_compare_only_if_they_are_iso(on_engine, spelling):
    days = pd.Timestamp("2020") + pd.to_timedelta(x2, "D")
    iso = ROWS.assign(day=days.dt.strftime("%Y-%m-%d"))
    assert fit(on_engine(iso), subset="day >= '2020-01-20'").nobs == (x2 >= 19).sum()
    for subset in ("day >= '2020-01-20'", "day != '2020-01-20'", "day > '20/01/2020'"):
        with pytest.raises(ClusterSEError, match="dates as text"):
            fit(on_engine(ROWS.assign(day=days.dt.strftime(spelling))), subset=subset)


def test_an_age_of_99_is_no_code():
    assert not has_note(fit(ROWS.assign(x2=x2 + 60), "y ~ w + x2"), "code")


REFUSED = {
    "caret": ("y ~ w + I(x2^2)", {}, r"x2\*\*2"),
    "caret of columns": ("y ~ w + I(x2^year)", {}, r"\*\*"),
    "caret in the outcome": ("I(y^2) ~ w", {}, r"\*\*"),
    "square": ("y ~ w + (x2**2)", {}, r"I\("),
    "ratio": ("y ~ w + x/x2", {}, r"I\(x/x2\)"),
    "and of numbers": ("y ~ w + I(x2 & z)", {}, "true or false"),
    "contrast": ("y ~ w + C(k, {'line': [1, 2, 3]})", {}, "compute the contrast"),
    "Stata's factor": ("y ~ w + i.year", {}, r"C\(year\)"),
    "Stata's logarithm": ("y ~ w + ln(x2)", {}, r"log\(x\)"),
    "keyword": ("y ~ w + I(class + 1)", {"class": z}, "`class`"),
    "hyphen": ("test-score ~ w", {"test-score": x}, "`test-score`"),
    "either side": ("y ~ w", {"w": np.where(w, "a", "b")}, "treated = 'a'.*treated = 'b'"),
    "arms or a dose": ("y ~ w", {"w": x2 % 4}, r"I\(w\).*`control`"),
    "stray codes": ("y ~ w", {"w": w.mask(ROW < 30, ROW + 70)}, "stray codes"),
    "which level": (
        "y ~ i(year, k)",
        {"k": ROWS.k.replace("west", "north")},
        "`effect`.*`treated`",
    ),
    "absorbed main effect": ("y ~ t * z | g", {"t": ROWS.g % 2}, "`effect = t:z`"),
    "no first stage": ("y ~ x | g | x2 ~ I(g > 3)", {}, "no instrument moves"),
}


@pytest.mark.parametrize(("formula", "change", "reason"), REFUSED.values(), ids=REFUSED)
def test_refusals(formula, change, reason):
    with pytest.raises(ClusterSEError, match=reason):
        fit(ROWS.assign(**change), formula)


@pytest.mark.parametrize(
    ("columns", "hint"),
    [(["g;w;y"], "sep=';'"), (["Results", "Unnamed: 1", "Unnamed: 2"], "skiprows")],
)
def test_a_misread_header(columns, hint):
    with pytest.raises(ClusterSEError, match=hint):
        fit(pd.DataFrame(dict.fromkeys(columns, ["a", "b"])))
