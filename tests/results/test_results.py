"""Tables: what asks for one, how its cells are found, and what it refuses."""

import pickle

import numpy as np
import pandas as pd
import pytest
from support.samples import (
    assert_same,
    fit,
    has_note,
    make_arms,
    make_classes,
    make_event_study,
    make_people,
    quoted,
    refusal,
)

import ccvmagic
from ccvmagic import ClusterSEError, Result, Results

ROWS, PANEL = make_arms(), make_event_study()
ARMS = fit(ROWS, "y + y2 ~ label + x | g", control="regular", q=1)
EVENT = "y ~ i(year, treat, ref=2002) + x | person + year"
COLUMNS = (
    "outcome effect estimate std_error statistic p_value conf_low conf_high dof method ssc nobs "
    "p_holm band_low band_high"
)


def test_tidy_has_a_row_for_each_cell_in_the_order_asked():
    table = fit(ROWS, "y2 + y ~ a + b", effect=["b", "a", "a - b"]).tidy()
    assert list(table) == COLUMNS.split()
    assert list(zip(table.outcome, table.effect, strict=True)) == [
        (y, x) for y in ("y2", "y") for x in ("b", "a", "a - b")
    ]
    assert not ARMS.warnings


@pytest.mark.parametrize(
    ("formula", "options", "effects"),
    [
        ("y ~ w", {"effect": ["w"]}, ["w"]),
        ("c(y, y2) ~ w", {}, ["w"]),
        ("y ~ label", {"control": "small"}, ["label[aide]", "label[regular]"]),
        ("y ~ x + label", {"effect": "label"}, ["label[regular]", "label[small]"]),
        ("y ~ arm", {"control": 1}, ["arm[0]", "arm[2]"]),
        ("y ~ C(label, Treatment('small'))", {}, ["label[aide]", "label[regular]"]),
        ("y ~ i(year, ref=[0, 4])", {}, ["year[1]", "year[2]", "year[3]"]),
        ("y ~ w:C(older) + older", {}, ["w:older[0]", "w:older[1]"]),
        (
            "y ~ label * x",
            {"effect": "label:x", "control": "regular"},
            ["label[aide]:x", "label[small]:x"],
        ),
        ("y ~ w * older", {"effect": pd.Index(["older:w", "w"])}, ["w:older", "w"]),
        ("y ~ ranked", {"control": "regular"}, ["ranked[small]", "ranked[aide]"]),
        ("y ~ a + yes", {"effect": ["a", "yes"]}, ["a", "yes"]),
        ("y ~ C(bins)", {}, ["bins['(0, 1]']", "bins['(1, 2]']"]),
    ],
)
def test_what_asks_for_a_table(formula, options, effects):
    rows = ROWS.assign(
        ranked=pd.Categorical(ROWS.label, ["regular", "small", "aide"]),
        yes=np.where(ROWS.b, "Yes", "no"),
        bins=pd.cut(ROWS.arm, [-1, 0, 1, 2]).astype(str),
    )
    results = fit(rows, formula, **options)
    assert isinstance(results, Results)
    assert list(results.effects) == effects
    for effect in effects:
        single = fit(rows, results["y", effect].formula, **options | {"effect": effect})
        assert single.estimate == pytest.approx(results["y", effect].estimate)


@pytest.mark.parametrize(
    ("rows", "right", "options"),
    [
        (ROWS, "w", {}),
        (ROWS, "w + x | g", {"resample": "rows", "reps": 20}),
        (ROWS, "w + x | room", {"weights": "weight"}),
        (ROWS, "x | g | dose ~ a + b", {"weights": "weight"}),
        (make_classes(), "w + x", {"assigned_to": "room", "weights": "weight"}),
        (make_classes(), "x | d ~ w", {"assigned_to": "room"}),
        (PANEL, "I(treat * (year > 2002)) | person + year", {"assigned_to": "person"}),
    ],
)
def test_with_one_effect_each_cell_is_the_single_call(rows, right, options):
    noise = np.random.default_rng(5).normal(size=(3, len(rows)))
    gaps = rows.index % 7 == 0
    rows = rows.assign(
        y2=rows.y + noise[0],
        y3=(rows.y + noise[1]).mask(gaps),
        y4=pd.Series(noise[2]).mask(gaps),
        y5=rows.y.mask(np.roll(gaps, 1)) ** 2,
    )
    outcomes = ["y3", "y", "y5", "y2", "y4", "np.sqrt(y + 3)"]
    results = fit(rows, f"{' + '.join(outcomes)} ~ {right}", ssc="cr2", q=0.6, **options)
    assert list(results.outcomes) == outcomes
    for outcome in outcomes:
        single = fit(rows, f"{outcome} ~ {right}", ssc="cr2", q=0.6, **options)
        assert_same(results[outcome], single, rtol=1e-7)
        assert results[outcome].first_stage_f == pytest.approx(single.first_stage_f)


@pytest.mark.parametrize("ssc", ["none", "stata", "cr2"])
@pytest.mark.parametrize("weights", [None, "weight"])
@pytest.mark.parametrize("factors", ["", "| g + year", "| g^year^older"])
def test_with_several_effects_the_sandwiches_are_the_single_calls(factors, weights, ssc):
    rows, right = make_arms(by="room", classes=30), f"label + dose + x {factors}"
    options = {"assigned_to": "room", "weights": weights, "ssc": ssc}
    results = fit(rows, f"y + y3 ~ {right}", effect=["label", "dose"], **options)
    for cell, row in zip(results, results.tidy().itertuples(), strict=True):
        single = fit(rows, f"{row.outcome} ~ {right}", effect=row.effect, **options)
        methods = ["robust", "unit", "cluster"]
        pd.testing.assert_frame_equal(
            cell.tidy().loc[methods], single.tidy().loc[methods], rtol=1e-7
        )


def test_outcomes_on_separate_rows_and_their_notes():
    rows = ROWS.assign(young=ROWS.y.where(ROWS.older == 0), old=ROWS.y.where(ROWS.older == 1))
    before = rows.copy()
    results = fit(rows, "young + old + y ~ w")
    assert list(results.tidy().nobs) == [*ROWS.older.value_counts().sort_index(), len(ROWS)]
    assert has_note(results, f"For young: Dropped {ROWS.older.sum():,} of")
    pd.testing.assert_frame_equal(rows, before)


def test_a_table_has_the_most_cautious_method_of_its_cells():
    rows = ROWS.assign(law=ROWS.g % 2)
    assert fit(rows, "y ~ w + law", q=1).recommended != "cluster"
    results = fit(rows, "y + x ~ w + law", effect=["w", "law"], q=1)
    assert set(results.tidy().method) == {results["y", "w"].recommended} == {"cluster"}
    assert set(results["w"].tidy().method) == {"cluster"}


def test_a_table_has_the_most_cautious_correction_of_its_cells():
    rows = make_arms(clusters=400, classes=2)
    rows["few"] = rows.y.where(rows.g < 25)
    assert fit(rows, "y ~ w", assigned_to="g").advised.ssc == "none"
    results = fit(rows, "y + few ~ w", assigned_to="g")
    assert list(results.tidy().ssc) == ["cr2", "cr2"]
    assert results["y"].advised.std_error == pytest.approx(
        fit(rows, "y ~ w", ssc="cr2").se["cluster"]
    )


def test_a_table_is_clustered_above_where_treatment_goes_by_region():
    rows = make_arms(clusters=120, classes=2)
    shock = np.random.default_rng(0).normal(0, 3, 40)[rows.g // 3]
    rows = rows.assign(
        region=rows.g // 3, arm=rows.g // 3 % 3, y=rows.y + shock, y2=rows.y2 + shock
    )
    actual, stated = (fit(rows, "y + y2 ~ C(arm)", cluster=name) for name in ("g", "region"))
    pd.testing.assert_frame_equal(actual.tidy(), stated.tidy())
    # The two fits sum their rows by different clusters, so they differ by rounding.
    for part in (lambda table: table.test(), lambda table: table.mean().advised):
        frames = (pd.DataFrame([vars(part(each["y"]))]) for each in (actual, stated))
        pd.testing.assert_frame_equal(*frames, rtol=1e-14, atol=0)


def test_a_law_in_one_cluster_has_no_standard_error_and_the_rest_keep_theirs():
    rows = make_people()
    rows["lone"] = (rows.g == 0) * (rows.year > 3) * 1
    results = fit(rows, "y ~ law + lone | g + year", effect=["law", "lone"], assigned_to="g")
    assert (
        list(results.tidy().std_error.isna())
        == list(results.tidy().band_low.isna())
        == [False, True]
    )
    assert np.isnan(results.test().p_value)
    assert "lone" in results.test().note
    assert results.test("law").p_value == pytest.approx(results["law"].advised.p_value)
    assert any(each.startswith("For lone:") for each in results.warnings)


def test_keys():
    cell = ARMS["y2", "label[small]"]
    assert isinstance(cell, Result)
    spellings = ["label::small", "C(label)[T.small]", "label['small']", "label[Small]"]
    assert {ARMS["y2"][each].estimate for each in spellings} | {ARMS[3].estimate} == {cell.estimate}
    assert [len(ARMS[key]) for key in ("y", "label", "label[aide]", ["y2"], slice(1))] == [
        2,
        4,
        2,
        2,
        1,
    ]
    assert ARMS[["label[small]", "label[aide]"]].effects == ("label[small]", "label[aide]")
    assert [each.estimate for each in ARMS] == list(ARMS.tidy().estimate)
    assert ("y" in ARMS, "x" in ARMS) == (True, False)
    with pytest.raises(KeyError, match=r"no effect 'label\[smal\]'. Did you mean 'label\[small\]'"):
        ARMS["label[smal]"]
    with pytest.raises(ClusterSEError, match="no effect"):
        ARMS["label[small]"]["label[aide]"]


def test_a_subgroups_effect_is_that_of_the_regression_on_its_own_terms():
    both = fit(ROWS, "y ~ w * older", effect="w + w:older", ssc="cr2", q=1)
    own = fit(
        ROWS, "y ~ w:older + w:young + older".replace("young", "I(1 - older)"), ssc="cr2", q=1
    )
    assert isinstance(both, Result)
    pd.testing.assert_series_equal(both.se, own.se)
    assert (both.estimate, both.dof["cluster"]) == pytest.approx((own.estimate, own.dof["cluster"]))
    assert not has_note(both, "where older = 0")


def test_a_multiple_of_one_term_scales_every_method():
    plain, scaled = (fit(ROWS, "y ~ w", effect=each) for each in ("w", "-2 * w"))
    np.testing.assert_allclose(scaled.se, 2 * plain.se)
    np.testing.assert_allclose(scaled.draws, -2 * plain.draws)


def test_combine_and_mean():
    own = ARMS["y"]
    estimates, covariance = own.tidy().estimate.to_numpy(), own.vcov().to_numpy()
    for weights, actual in (
        ([1, -1], own.combine([1, -1])),
        ([0, 2], own.combine({"label::small": 2})),
        ([0.5, 0.5], own.mean()),
        ([0.5, 0.5], own["(label[aide] + label[small]) / 2"]),
        ([1e-3, -1], own["1e-3*label::aide - label::small"]),
    ):
        expected = weights @ estimates, (weights @ covariance @ weights) ** 0.5
        assert (actual.estimate, actual.advised.std_error) == pytest.approx(expected)
    assert ARMS.mean()["y"].advised == own.mean().advised


def test_an_event_study_has_two_sides():
    results = fit(PANEL, EVENT, assigned_to="person")
    assert results.before.effects == ("year[2000]:treat", "year[2001]:treat")
    assert results.before.test() == results.test("year::2000:treat", "treat:year[2001]")
    assert results.after.mean().estimate == pytest.approx(results.tidy().estimate[2:].mean())
    assert "Pre-trend test (2000 to 2001)" in repr(results)
    assert not results.warnings
    assert not hasattr(ARMS, "before")
    with pytest.raises(ClusterSEError, match="no period before"):
        _ = results.after.before


@pytest.mark.parametrize(
    ("never", "reference"), [(-1000, "[-1000, -1]"), (-np.inf, "-1"), (-1, "-1")]
)
def test_a_staggered_event_study(never, reference):
    rows = make_people().fillna({"rel": never})
    results = fit(rows, f"y ~ i(rel, ref={reference}) | g + year", assigned_to="g")
    assert (len(results.before), len(results.after)) == (5, 6)
    assert results.after.mean().estimate == pytest.approx(3, abs=1)


def test_an_event_study_by_date():
    rows = PANEL.assign(day=pd.to_datetime(PANEL.year.astype(str)))
    dated = fit(
        rows, "y ~ i(day, treat, ref='2002-01-01') + x | person + day", assigned_to="person"
    )
    expected = fit(PANEL, EVENT, assigned_to="person")
    assert dated.before.test().p_value == pytest.approx(expected.before.test().p_value)


@pytest.mark.parametrize(
    ("factors", "slopes"), [("g[year] + year", "g"), ("person + region[year]", "region")]
)
def test_trends_are_a_slope_for_each_level(factors, slopes):
    rows, options = (
        make_people().assign(year=lambda x: x.year + 2000),
        {"assigned_to": "g", "ssc": "cr2"},
    )
    actual = fit(rows, f"y ~ law | {factors}", **options)
    typed = fit(rows, f"y ~ law + C({slopes}):year | {factors.replace('[year]', '')}", **options)
    assert_same(actual, typed, rtol=1e-6)
    assert actual.formula == f"y ~ law | {factors}"
    assert not has_note(actual, "Dropped")


def test_at_is_a_fresh_call_and_a_table_pickles():
    fresh = fit(ROWS, "y + y2 ~ label + x", control="regular", population_clusters=48, ssc="stata")
    moved = pickle.loads(pickle.dumps(ARMS)).at(
        population_clusters=48, ssc="stata", fixed_effects=False
    )
    pd.testing.assert_frame_equal(moved.tidy(), fresh.tidy())
    with pytest.raises(AttributeError):
        ARMS.q = 0.5


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ a + b", {"effect": ["a", "c"]}, "'c', which is not in the formula"),
        ("y ~ a + b", {"effect": "a - bb"}, "'bb', which is not in the formula"),
        ("y ~ a * b", {"effect": ["a:b", "b:a"]}, "'a:b' twice"),
        ("y ~ C(arm)", {"effect": ["arm", "arm[2]"]}, "'arm[2]' twice"),
        ("y ~ C(arm)", {"effect": ["arm[1]", "arm[0]"]}, "has the columns 'arm[1]', 'arm[2]'"),
        ("y ~ C(arm) + x", {"effect": "arm + x"}, "has the columns"),
        ("y ~ a + b", {"effect": "a - a"}, "cancel out"),
        ("y ~ a + b", {"effect": "a / b"}, "ratio"),
        ("y ~ a + b", {"effect": "a + 1"}, "no constant part"),
        ("y ~ a + b", {"effect": []}, "a list of them"),
        ("y ~ x + a + b + w", {"effect": ["x", "a"]}, "absorb 'a'"),
        ("y ~ x + I(g > 3) | g", {"effect": ["x", "I(g > 3)"]}, "absorb 'I(g > 3)'"),
        ("y ~ 1 | dose + x ~ a", {"effect": ["dose", "x"]}, "only 1 instrument"),
        ("y + y ~ a", {}, "'y' is given twice"),
        ("y + 1 ~ a", {}, "I(y + 1)"),
        ("y + x ~ a + x", {}, "'x' is on both sides"),
        ("y + empty ~ a", {}, "For the outcome 'empty': No rows are left"),
        ("y + partial ~ C(arm)", {"effect": "arm[2]"}, "For the outcome 'partial'"),
        ("y + other ~ C(arm)", {}, "For the outcome 'other'"),
        (
            "y + other ~ x + C(year)",
            {"effect": ["x", "year"]},
            "compared with '0' for the outcome y",
        ),
        ("y ~ a | g[label]", {}, "not a column of numbers"),
        ("y ~ a | g[[x]]", {}, "C(state):year"),
        ("y ~ a | room[x, dose]", {}, "the limit is 400"),
    ],
)
def test_refusals(formula, options, message):
    rows = ROWS.assign(
        empty=np.nan,
        partial=ROWS.y.where(ROWS.arm < 2),
        other=ROWS.y.where((ROWS.arm > 0) & (ROWS.year > 0)),
    )
    assert message in refusal(rows, formula, **options)


def test_too_many_cells_are_refused_before_any_row_is_read():
    outcomes = " + ".join(f"y{number}" for number in range(501))
    assert "at most 1,000" in refusal(ROWS, f"{outcomes} ~ a + b", effect=["a", "b"])


def test_the_reference_that_a_refusal_suggests_works():
    rows = PANEL.query("year != 2004 or treat == 0")
    (term,) = (each for each in quoted(refusal(rows, EVENT)) if each.startswith("i("))
    assert len(fit(rows, f"y ~ {term} | person + year")) == 4


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ARMS.test(), r"one outcome.*results\['y'\]"),
        (lambda: ARMS.vcov(), "one outcome"),
        (lambda: ARMS["y"].vcov("tscb"), "no covariance"),
        (lambda: ARMS["y"].vcov("clustr"), "Did you mean 'cluster'"),
        (
            lambda: ARMS["y"].test("label", "label[aide] = label[small]"),
            r"'label\[aide\] = label\[small\]' is collinear",
        ),
        (lambda: ARMS["y"].test("x = 0"), "no effect 'x'"),
        (lambda: ARMS["y"].test("1 = 2"), "restricts no effect"),
        (lambda: ARMS["y"].test("label[aide] > 0"), "comparison"),
        (lambda: ARMS["y"].combine([1]), "2 effects"),
        (lambda: ARMS["y"].combine([1, np.nan]), "finite"),
        (lambda: ARMS["y"].combine([0, 0]), "always 0"),
        (lambda: ARMS["y"].combine({"label": 1}), "several effects"),
        (lambda: ARMS[["y", "label[aide]"]], "twice"),
        (
            lambda: fit(PANEL.query("g < 4"), EVENT, assigned_to="g").test(),
            "4 clusters can test at most 3",
        ),
        (lambda: ccvmagic.placebo("y + y2 ~ w", ROWS, cluster="g"), "one effect on one outcome"),
    ],
)
def test_what_a_table_refuses(call, message):
    with pytest.raises(ClusterSEError, match=message):
        call()
