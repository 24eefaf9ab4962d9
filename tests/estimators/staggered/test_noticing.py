"""Two-way fixed effects notice staggered adoption, and a placebo reassigns its dates."""

import re

import numpy as np
import pyfixest as pf
import pytest
import statsmodels.formula.api as smf
from support.samples import assert_same_answer, fit, shown
from support.staggered import make_counties

from ccvmagic import ClusterSEError, clusterse, placebo

FORMULA, EVENTS = "y ~ law | g + year", "y ~ i(rel, ref=-1) | g + year"
STATES = make_counties(40, 1)
STEADY = STATES.assign(y=STATES.law + np.random.default_rng(0).normal(size=len(STATES)))
GROWING = make_counties(40, 1, starts=(1, 2, 3, 4, 5, 6, 99)).eval("y = y + 2 * law * rel")


def notice(result):
    return [each for each in result.notes if "staggered = imputation" in each]


def assert_gives(result, estimate):
    (line,) = notice(result)
    number = re.search(r"of (-?\d+\.(\d+)), against", line)
    assert float(number[1]) == round(estimate, len(number[2]))


def test_it_is_a_warning_only_where_the_two_differ():
    steady, growing = fit(STEADY, FORMULA), fit(GROWING, FORMULA)
    assert notice(steady)[0] in shown(steady)
    assert not steady.warnings
    assert list(growing.warnings) == notice(growing)


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        (FORMULA, {}),
        ("y ~ law + x | g + year", {"weights": "drifting", "assigned_to": "g"}),
        ("y ~ law + C(g) + C(year)", {}),
        ("y ~ law | g[year] + year", {}),
        ("y ~ law | g + region^year", {"cluster": "g + year"}),
        ("y ~ law | g + year", {"cluster": "region", "assigned_to": "g"}),
    ],
)
def test_its_number_is_what_the_option_gives(formula, options):
    rows = GROWING.assign(law=GROWING.law.mask(GROWING.g == 0, 1)).sample(frac=0.9, random_state=0)
    expected = fit(rows, formula, staggered="imputation", **options)
    assert_gives(fit(rows, formula, **options), expected.estimate)
    assert not notice(expected)


def test_an_event_study_gets_one_line_on_its_average():
    rows = GROWING.assign(rel=GROWING.rel.clip(-4, 4))
    assert_gives(fit(rows, EVENTS), fit(rows, EVENTS, staggered="imputation").after.mean().estimate)


def test_each_outcome_gets_its_own_number():
    result = fit(GROWING, "y + y2 ~ law | g + year")
    assert_gives(result["y2"], fit(GROWING, "y2 ~ law | g + year", staggered="imputation").estimate)


def test_switching_the_fixed_effects_on_brings_it():
    pooled = fit(GROWING, "y ~ law | year")
    assert not notice(pooled)
    assert notice(pooled.at(fixed_effects=True)) == notice(fit(GROWING, FORMULA))


@pytest.mark.parametrize(
    ("rows", "formula"),
    [
        (make_counties(40, 1, starts=(4, 99)), FORMULA),
        (make_counties(40, 1, starts=(0, 4, 99)).sample(frac=0.7, random_state=0), FORMULA),
        (make_counties(40, 1, starts=(4, 99)), EVENTS),
        (STATES.assign(law=STATES.law * (STATES.rel < 2)), FORMULA),
        (STATES, "y ~ I(law * weight) | g + year"),
        (STATES.assign(lag=(STATES.rel > 0) * 1), "y ~ law + lag | g + year"),
        (STATES, "y ~ law | g"),
    ],
)
def test_it_says_nothing_of_other_panels(rows, formula):
    assert not notice(fit(rows, formula))


@pytest.mark.parametrize(
    "model",
    [
        lambda: pf.feols(FORMULA, GROWING, vcov={"CRV1": "g"}),
        lambda: smf.ols("y ~ law + C(g) + C(year)", GROWING).fit(
            "pinv", "cluster", {"groups": GROWING.g}
        ),
    ],
)
def test_a_fitted_model_is_told_and_takes_the_option(model):
    expected = fit(GROWING, FORMULA, staggered="imputation", ssc="stata")
    assert_gives(clusterse(model()), expected.estimate)
    result = clusterse(model(), staggered="imputation")
    assert_same_answer(result, expected)
    assert result.model_std_error is None
    options = {"staggered": "callaway_santanna", "comparison": "not_yet", "horizons": (-2, 2)}
    assert_same_answer(
        clusterse(model(), **options)[0], fit(GROWING, FORMULA, ssc="stata", **options)[0]
    )


def test_a_fitted_event_study_takes_the_option():
    model = pf.feols(EVENTS, GROWING, vcov={"CRV1": "g"})
    assert_gives(clusterse(model), clusterse(model, staggered="imputation").after.mean().estimate)


def placebos(rows, formula=FORMULA, **options):
    return placebo(
        formula, rows, **{"cluster": "g", "staggered": "imputation", "draws": 40, **options}
    )


@pytest.mark.parametrize("staggered", ["imputation", "callaway_santanna"])
def test_a_placebo_gives_each_state_another_s_date_and_keeps_those_with_gaps(staggered):
    """Of four states, two adopt. Every draw must be the estimate under some swap of the dates."""
    rows = make_counties(4, 1, starts=(3, 5, 99, 99)).query("not (g < 3 and year == 2000 + g // 2)")
    starts, possible = [2003, 2005, 2099, 2099], []
    for one in range(4):
        for other in set(range(4)) - {one}:
            start = np.where(rows.g == one, starts[0], np.where(rows.g == other, starts[1], 2099))
            swapped = rows.assign(law=(rows.year >= start) * 1)
            possible.append(fit(swapped, FORMULA, staggered=staggered).estimate)
    check = placebos(rows, staggered=staggered, assigned_to="g")
    assert check.estimate == fit(rows, FORMULA, staggered=staggered).estimate
    assert np.abs(np.subtract.outer(check.estimates.to_numpy(), possible)).min(axis=1).max() < 1e-9
    assert check.estimates.round(8).nunique() > 6


def test_a_placebo_takes_one_horizon():
    with pytest.raises(ClusterSEError, match=r"effect = law\[-2\]"):
        placebos(STATES, horizons=(-2, 2))
    check = placebos(STATES, horizons=(-2, 2), effect="law[1]", draws=5)
    expected = fit(STATES, FORMULA, staggered="imputation", horizons=(-2, 2))["law[1]"]
    assert (check.estimate, check.draws) == (expected.estimate, 5)


def test_a_placebo_treats_each_state_in_turn_beside_the_always_treated():
    rows = make_counties(12, 1, starts=(0, 0, 4, *[99] * 9))
    check = placebos(rows)
    assert check.draws == 12
    assert np.isclose(check.estimates, check.estimate).sum() == 1


@pytest.mark.parametrize("formula", ["y ~ law + x | g + year", "y ~ i(rel, ref=-1) + x | g + year"])
def test_chance_is_judged_by_the_scores_of_the_imputation_estimate(formula):
    rows = GROWING.assign(law=GROWING.law.mask(GROWING.g == 0, 1), rel=GROWING.rel.clip(-3, 3))
    ordinary = fit(rows, formula, weights="weight")
    expected = fit(rows, formula, weights="weight", staggered="imputation")
    if "rel" in formula:
        expected = expected.after.mean()
    scores = ordinary._table.view.analysis.joint.alternatives["within"].scores
    assert np.linalg.norm(scores) == pytest.approx(expected.se["cluster"])


@pytest.mark.monte_carlo
def test_one_effect_for_all_is_seldom_warned_of_even_if_nearly_all_adopt():
    rows, random = make_counties(40, 1, starts=(1, 2, 3, 4, 5, 6, 7, 99)), np.random.default_rng(0)
    outcomes = (rows.law + random.normal(size=(40, 8)).cumsum(axis=1).ravel() for _ in range(200))
    warned = [bool(fit(rows.assign(y=y), FORMULA, assigned_to="g").warnings) for y in outcomes]
    assert np.mean(warned) < 0.15
