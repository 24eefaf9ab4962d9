"""How a panel is read: its periods, its dates of adoption, and what is dropped or refused."""

import numpy as np
import pandas as pd
import pytest
from support.samples import assert_same_answer, fit, has_note, quoted, refusal, shown
from support.staggered import make_counties

from ccvmagic import table

STATES = make_counties(30, 1).drop(columns="county")
FORMULA = "y ~ law | g + year"
both = pytest.mark.parametrize("staggered", ["imputation", "callaway_santanna"])


def study(rows, staggered="imputation", formula=FORMULA, **options):
    return fit(rows, formula, staggered=staggered, **{"horizons": (-2, 3), **options})


def assert_same_study(one, other):
    columns = ["estimate", "std_error", "dof"]
    pd.testing.assert_frame_equal(one.tidy()[columns], other.tidy()[columns])


def adopters(rows, year):
    first = rows[rows.law == 1].groupby("g").year.min()
    return first.index[first == year].tolist()


@both
@pytest.mark.parametrize("horizons", [None, (-2, 2)])
def test_a_clean_panel_gets_no_note_and_stays_as_it_was(staggered, horizons):
    rows = make_counties(60, 1)
    result = fit(rows, FORMULA, staggered=staggered, horizons=horizons, assigned_to="g")
    assert "Note:" not in shown(result)
    assert not result.warnings
    pd.testing.assert_frame_equal(rows, make_counties(60, 1))


WAVES = [f"wave{each}" for each in range(5, 13)]
MONTHS = ["Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec", "Jan"]
PERIODS = {
    "every other year": np.arange(1990, 2006, 2),
    "month ends": pd.date_range("2019-09-01", periods=8, freq="MS") - pd.Timedelta(days=1),
    "weeks": pd.date_range("2020-03-02", periods=8, freq="7D"),
    "working days": pd.bdate_range("2020-03-04", periods=8),
    "quarters": pd.period_range("2019Q3", periods=8, freq="Q"),
    "quarters as text": pd.period_range("2019Q3", periods=8, freq="Q").astype(str),
    "codes of months": [*range(201909, 201913), *range(202001, 202005)],
    "numbered text": WAVES,
    "ordered categories": pd.Categorical(MONTHS, MONTHS, ordered=True),
}


@both
@pytest.mark.parametrize("kind", PERIODS)
def test_periods_of_any_kind_give_the_same_study(kind, staggered):
    rows = STATES.assign(year=pd.Series(PERIODS[kind]).array[STATES.year - 2000])
    result = study(rows.sample(frac=1, random_state=0), staggered)
    assert_same_study(result, study(STATES, staggered))
    assert not has_note(result, "followed by")


def test_a_year_and_a_quarter_make_a_period():
    rows = STATES.assign(quarter=(STATES.year + 2) % 4 + 1, year=(STATES.year + 2) // 4 + 1500)
    assert_same_study(study(rows, formula="y ~ law | g + quarter^year"), study(STATES))


def test_periods_with_no_order_are_refused():
    rows = STATES.assign(year=np.array(MONTHS)[STATES.year - 2000])
    assert "ordered categorical" in refusal(rows, FORMULA, staggered="imputation")


def test_a_year_that_the_data_skip_counts_among_the_horizons():
    rows = STATES[STATES.year != 2001]
    result = study(rows, horizons=(-2, 3))
    by_hand = fit(
        rows[rows.rel <= 3], "y ~ i(rel, ref=[-1, -3, -4, -6]) | g + year", staggered="imputation"
    )
    assert has_note(result, "2000 is followed by 2002")
    np.testing.assert_allclose(result.after.tidy().estimate, by_hand.after.tidy().estimate)


def test_time_settles_a_doubt():
    late_last = STATES.g.map(STATES.groupby("g").law.sum().rank(method="first"))
    rows = STATES.assign(i=late_last, j=STATES.year).drop(columns="year")
    assert "`time`" in refusal(rows, "y ~ law | i + j", staggered="imputation")
    assert_same_study(study(rows, formula="y ~ law | i + j", time="j"), study(STATES))


@both
def test_a_missing_outcome_in_the_year_of_adoption_does_not_move_that_date(staggered):
    is_lost = STATES.g.isin(adopters(STATES, 2003)[:3]) & (STATES.rel == 0)
    result = study(STATES.assign(y=STATES.y.mask(is_lost)), staggered)
    by_event_time = fit(STATES[~is_lost], "y ~ i(rel, ref=-1) | g + year", staggered=staggered)
    np.testing.assert_allclose(
        result.after.tidy().estimate, by_event_time.after.tidy().estimate[:4]
    )
    assert not has_note(result, "first treated one is missing")


def test_an_unknown_date_of_adoption_is_named():
    state = adopters(STATES, 2003)[0]
    result = study(STATES[(STATES.g != state) | (STATES.rel != 0)])
    assert has_note(result, f"is missing for g {state}.")


@both
def test_the_always_treated_are_dropped_and_named(staggered):
    rows = STATES.assign(law=STATES.law.mask(STATES.g < 2, 1))
    result, expected = (fit(x, FORMULA, staggered=staggered) for x in (rows, rows[rows.g >= 2]))
    assert_same_answer(result, expected)
    assert (result.nobs, result.n_clusters, len(result.clusters)) == (28 * 8, 28, 28)
    assert has_note(result, "Dropped 16 treated observations of g 0, 1.")


@both
def test_periods_with_nobody_untreated_are_dropped(staggered):
    rows = make_counties(30, 1, starts=(2, 4, 6))
    result = fit(rows, FORMULA, staggered=staggered)
    comparison = "not_yet" if staggered == "callaway_santanna" else None
    expected = fit(rows[rows.year < 2006], FORMULA, staggered=staggered, comparison=comparison)
    assert_same_answer(result, expected)
    assert has_note(result, "Dropped 60 treated observations in year 2006 to 2007")
    assert has_note(result, "not yet treated") == (staggered == "callaway_santanna")


def test_the_last_cohort_keeps_its_leads_when_its_treated_periods_are_dropped():
    rows = make_counties(30, 1, starts=(3, 4, 6))
    untreated = rows[rows.law == 0].assign(lead=lambda x: (x.rel == -1) * 1)
    expected = fit(untreated, "y ~ lead | g + year")
    assert study(rows, horizons=(-1, 1))[0].estimate == pytest.approx(expected.estimate)


def test_rows_whose_further_effects_are_unknown_are_dropped():
    rows = STATES.assign(region=np.where(STATES.g.isin(adopters(STATES, 2006)), 9, STATES.region))
    result = fit(rows, "y ~ law | g + region^year", staggered="imputation")
    kept = rows[(rows.region != 9) | (rows.law == 0)]
    assert_same_answer(result, fit(kept, "y ~ law | g + region^year", staggered="imputation"))
    assert has_note(result, "do not determine their fixed effects")


def test_a_trend_needs_two_untreated_periods():
    rows = STATES[(STATES.g != adopters(STATES, 2003)[0]) | (STATES.year >= 2002)]
    result = fit(rows, "y ~ law | g[year] + year", staggered="imputation")
    assert result.nobs == len(rows) - 5


def test_a_cohort_member_with_no_base_period_is_dropped_and_named():
    state = adopters(STATES, 2003)[0]
    rows = STATES[(STATES.g != state) | (STATES.year != 2002)]
    result = fit(rows, FORMULA, staggered="callaway_santanna")
    assert has_note(result, f"Dropped 5 treated observations of g {state}. Each lacks")


@both
def test_a_law_that_is_repealed_is_refused_with_a_way_out(staggered):
    state = adopters(STATES, 2003)[0]
    rows = STATES.assign(law=STATES.law.mask((STATES.g == state) & (STATES.year == 2007), 0))
    message = refusal(rows, FORMULA, staggered=staggered, subset="year > 2000")
    assert f"switches off again for g {state}," in message
    condition = quoted(message)[-1].removeprefix("subset = ")
    assert fit(rows, FORMULA, staggered=staggered, subset=condition).nobs == 29 * 7


def test_a_fraction_in_the_first_year_is_refused_with_both_ways_out():
    states = adopters(STATES, 2004)[:2]
    rows = STATES.assign(law=np.where(STATES.g.isin(states) & (STATES.rel == 0), 0.4, STATES.law))
    message = refusal(rows, FORMULA, staggered="imputation")
    assert f"a fraction in 2 observations, of g {states[0]}, {states[1]}." in message
    some, whole = (
        fit(rows, f"y ~ {x} | g + year", staggered="imputation") for x in quoted(message)[1:]
    )
    assert_same_answer(some, fit(STATES, FORMULA, staggered="imputation"))
    assert whole.estimate != some.estimate


def test_leads_with_no_reference_are_refused_with_horizons_that_work():
    message = refusal(STATES, FORMULA, staggered="imputation", horizons=(-9, 2))
    assert quoted(message) == ["horizons = [-5, 2]"]
    assert len(study(STATES, horizons=(-5, 2))) == 8


@both
def test_horizons_that_nobody_reaches_are_left_out_and_named(staggered):
    result = study(STATES, staggered, horizons=(0, 6))
    assert result.effects == tuple(f"law[{each}]" for each in range(5))
    assert has_note(result, "left out: 5, 6.")


COUNTIES = make_counties()
ALL_AT_ONCE = STATES.assign(law=(STATES.year >= 2004) * 1)
CS = {"staggered": "callaway_santanna"}


@pytest.mark.parametrize(
    ("rows", "formula", "options", "words"),
    [
        (STATES, "y ~ law | g", {}, "for the units and for the periods"),
        (STATES, "y ~ law | g + region", {"time": "year"}, "Add year after |"),
        (STATES, "y ~ law * x | g + year", {}, "second treatment term"),
        (STATES, "y ~ 1 | g + year | law ~ x", {}, "takes no instruments"),
        (STATES, "y ~ I(law * weight) | g + year", {}, "runs from 0 to"),
        (STATES, "y ~ i(year, law, ref=2002) | g + year", {}, "0 before adoption and 1 afterwards"),
        (STATES.assign(lag=(STATES.rel > 0) * 1), "y ~ law + lag | g + year", {}, "control lag"),
        (STATES, FORMULA, {"assigned_to": "rows"}, "id of what adopts"),
        (STATES, FORMULA, {"effect": "law[2]"}, "give `horizons`"),
        (STATES, FORMULA, {"horizons": (3, 1)}, "first and last period"),
        (STATES, FORMULA, {"horizons": 4}, "first and last period"),
        (STATES, FORMULA, {"horizons": (6, 9)}, "The last that is observed is 4"),
        (STATES, FORMULA, {"comparison": "never"}, "goes with"),
        (STATES, FORMULA, {"staggered": None, "horizons": (0, 1)}, "goes with"),
        (STATES, FORMULA, {"staggered": None, "time": "year"}, "goes with"),
        (STATES, FORMULA, {"staggered": "imputaton"}, "Did you mean"),
        (ALL_AT_ONCE, FORMULA, {}, "No g stays untreated after 2003"),
        (ALL_AT_ONCE, FORMULA, CS, "No g stays untreated after 2003"),
        (STATES.assign(law=STATES.g % 2), FORMULA, {}, "treated whenever it is observed"),
        (COUNTIES, FORMULA, {}, "If smaller units adopt"),
        (make_counties(by="g"), FORMULA, CS, "repeated cross-sections"),
        (STATES, "y ~ law | g + region^year", CS, "cannot take region^year"),
        (STATES, "y ~ law | g[year] + year", CS, "cannot take g[year]"),
        (STATES, "y ~ i(rel, ref=-2) | g + year", CS, "ref=-1"),
        (
            STATES.assign(x=STATES.g == adopters(STATES, 2003)[0]),
            "y ~ law + x | g + year",
            CS,
            "2003",
        ),
        (make_counties(30, 1, starts=(2, 4)), FORMULA, CS | {"comparison": "never"}, "not_yet"),
    ],
)
def test_what_cannot_be_estimated_is_refused(rows, formula, options, words):
    assert words in refusal(rows, formula, **{"staggered": "imputation", **options})


@both
def test_one_treated_state_or_one_to_compare_with_has_no_short_interval(staggered):
    alone = fit(make_counties(30, 1, starts=(4, *[99] * 29)), FORMULA, staggered=staggered)
    assert np.isnan(alone.advised.std_error)
    rows = make_counties(30, 1, starts=(99, *[3, 4] * 15))
    assert not fit(rows, FORMULA, staggered=staggered).advised.dof > 2


@pytest.mark.parametrize(
    ("term", "options"),
    [
        ("C(law)", {}),
        ("I(rel >= 0)", {}),
        ("x0 + law", {"effect": "law"}),
        ("label", {"treated": "on"}),
    ],
)
def test_other_spellings_of_the_treatment(term, options):
    rows = STATES.assign(label=np.where(STATES.law, "on", "off"), x0=1.0)
    result = study(rows, formula=f"y ~ {term} | g + year", **options)
    assert_same_study(result, study(STATES))
    assert result[result.effects[-1]].estimate == result.after[-1].estimate


@both
def test_effect_chooses_among_the_horizons(staggered):
    whole = study(STATES, staggered)
    assert_same_answer(study(STATES, staggered, effect="law[2]"), whole["law[2]"])
    total = study(STATES, staggered, effect="0.5*law[0] + 0.5*law[1]")
    assert_same_answer(total, whole[["law[0]", "law[1]"]].mean())


@both
@pytest.mark.parametrize("never", [-1, -np.inf, 1000])
def test_an_event_study_s_own_formula_is_taken(staggered, never):
    is_never = STATES.groupby("g").law.transform("max") == 0
    rows = STATES.assign(rel=STATES.rel.mask(is_never, never))
    formula = f"y ~ i(rel, ref={[-1, 1000] if never == 1000 else -1}) | g + year"
    result, expected = (
        fit(rows, formula, staggered=staggered),
        study(STATES, staggered, horizons=(0, 4)),
    )
    assert_same_study(result.after, expected)
    assert_same_answer(fit(rows, formula, staggered=staggered, effect="rel[2]"), expected[2])
    assert_same_study(study(rows, staggered, formula), study(STATES, staggered))


def test_with_nothing_said_the_clusters_are_kept():
    """Even a panel that is too small for the check gets no standard error by observation."""
    rows = make_counties(6, 4, years=2, starts=(1, 99))
    result = fit(rows, "y ~ law | county + year", staggered="imputation")
    assert result.recommended == "cluster"
    assert "assigned_to = rows" not in result.advice


@both
def test_event_times_times_a_mark_of_the_treated(staggered):
    ever = STATES.groupby("g").law.transform("max")
    rows = STATES.assign(ever=ever, rel=STATES.rel.where(ever == 1, 0))
    result = fit(rows, "y ~ i(rel, ever, ref=-1) | g + year", staggered=staggered)
    assert_same_study(result, fit(STATES, "y ~ i(rel, ref=-1) | g + year", staggered=staggered))


def test_a_manuscript_names_the_estimator_and_keeps_the_horizons_in_order():
    columns = study(STATES, horizons=(0, 1)), study(STATES, "callaway_santanna", horizons=(-2, 0))
    shown_table = table(*columns, labels={"law": "Ban"})
    names = [each for each in shown_table.to_frame().index if "period" in each]
    assert names == ["Ban, period -2", "Ban, period 0", "Ban, period 1"]
    text = " ".join(repr(shown_table).split())
    assert "In column (1), we use the imputation estimator" in text
    assert "In column (2), we use the estimator of Callaway" in text
