"""Coefficients, average effects and their variances, against full matrices."""

import numpy as np
import pandas as pd
import pytest
from support.glm import Dense, errors, slope, switch
from support.planes import plane_ccv
from support.samples import (
    assert_same_answer,
    fit,
    has_note,
    make_arms,
    make_event_study,
    make_sample,
    refusal,
    with_outcomes,
)

ROWS = with_outcomes(make_arms(20, 10)).assign(size=lambda x: np.exp(x.dose / 2))
MODELS = [("logit", "yes"), ("probit", "yes"), ("logit", "share"), ("poisson", "count")]
EVENTS = with_outcomes(make_event_study(people=15)).assign(count=lambda x: x["count"] + 1)


def assert_is(result, expected, rows=ROWS):
    estimate, scores = expected
    assert result.estimate == pytest.approx(estimate, rel=1e-6)
    assert result.se[["robust", "cluster"]].to_dict() == pytest.approx(errors(rows, scores), 1e-6)


@pytest.mark.parametrize("weights", [None, "weight"])
@pytest.mark.parametrize(("ours", "theirs"), [("", ""), ("| g + year", "+ C(g) + C(year)")])
@pytest.mark.parametrize(("family", "y"), MODELS)
def test_the_coefficient_and_the_average_effect(family, y, ours, theirs, weights):
    dense = Dense(f"{y} ~ w + x {theirs}", ROWS, family, weights)
    options = {"family": family, "weights": weights, "assigned_to": "rows"}
    result = fit(ROWS, f"{y} ~ w + x {ours}", **options)
    assert_is(result, dense.coefficient("w"))
    assert_is(
        fit(ROWS, f"{y} ~ w + x {ours}", margins=True, **options), dense.average(*switch("w"))
    )
    assert result.se[["ccv", "tscb"]].isna().all()
    assert has_note(result, "not for a nonlinear model")
    assert not result.warnings


@pytest.mark.parametrize("weights", [None, "weight"])
@pytest.mark.parametrize("factors", ["", "g + year", "room"])
@pytest.mark.parametrize(("family", "y"), [("probit", "share"), ("poisson", "size")])
def test_cr2(family, y, factors, weights):
    rows = with_outcomes(make_arms(14, 15, size=3)).assign(size=lambda x: np.exp(x.y / 3))
    dummies = "".join(f" + C({each})" for each in factors.split(" + ") if each)
    dense = Dense(f"{y} ~ w + x{dummies}", rows, family, weights)
    formula = f"{y} ~ w + x | {factors}".rstrip("| ")
    result = fit(rows, formula, family=family, weights=weights, ssc="cr2")
    expected = dense.cr2("w", as_club_sandwich=weights is None)
    assert result.se["cluster"] == pytest.approx(expected, rel=1e-6 if weights else 3e-4)


def test_exposure_and_many_fixed_effects():
    rows = EVENTS.assign(w=(EVENTS.y2 > 0) * 1, size=np.exp(EVENTS.x / 3) + EVENTS.year % 2)
    dense = Dense("count ~ w + x + C(person) + C(year)", rows, "poisson", exposure="size")
    options = {"family": "poisson", "exposure": "size", "assigned_to": "rows"}
    assert_is(fit(rows, "count ~ w + x | person + year", **options), dense.coefficient("w"), rows)
    average = fit(rows, "count ~ w + x | person + year", margins=True, **options)
    assert_is(average, dense.average(*switch("w")), rows)


@pytest.mark.parametrize(
    ("terms", "effect", "settings"),
    [
        ("w * older + x", "w", switch("w")),
        ("w + I(w * x) + x", "w", switch("w")),
        ("w * C(year)", "w", switch("w")),
        ("dose + I(dose ** 2) + dose:older", "dose", slope(ROWS, "dose")),
        ("size + np.log(size) + I(x / np.sqrt(1 + size))", "size", slope(ROWS, "size", 1e-6)),
        ("dose + I(dose * (dose > 0)) + I(np.exp(dose / 2))", "dose", slope(ROWS, "dose", 1e-7)),
        ("C(arm) * older", "arm[2]", switch("arm", 2)),
        (
            "w * older + x",
            "w:older",
            [(1 if w == z else -1, {"w": w, "older": z}) for w in (0, 1) for z in (0, 1)],
        ),
    ],
)
@pytest.mark.parametrize(("family", "y"), [("logit", "yes"), ("poisson", "count")])
def test_an_average_effect_goes_through_every_term(family, y, terms, effect, settings):
    result = fit(ROWS, f"{y} ~ {terms}", family=family, effect=effect, margins=True)
    assert_is(result, Dense(f"{y} ~ {terms}", ROWS, family).average(*settings))
    assert not has_note(result, "It is not the average effect")


def test_a_treatment_that_is_an_expression_has_a_slope_in_that():
    options = {"family": "logit", "margins": True, "assigned_to": "rows"}
    written = fit(ROWS, "yes ~ np.log(size) + I(np.log(size) ** 2)", **options)
    made = fit(ROWS.assign(d=np.log(ROWS["size"])), "yes ~ d + I(d ** 2)", **options)
    assert_same_answer(written, made)


def test_in_a_difference_in_differences_the_product_is_the_treatment():
    rows = EVENTS.assign(post=(EVENTS.year > 2002) * 1).eval("did = treat * post")
    options = {"family": "poisson", "margins": True, "assigned_to": "g"}
    product = fit(rows, "count ~ treat * post", effect="treat:post", **options)
    assert_same_answer(product, fit(rows, "count ~ did + treat + post", **options))


def test_each_period_of_an_event_study_is_compared_with_the_reference():
    rows = EVENTS.assign(rel=np.where(EVENTS.treat, EVENTS.year - 2003, -1))
    results = fit(rows, "count ~ i(rel, ref=-1) + treat | year", family="poisson", margins=True)
    dense = Dense("count ~ C(rel) + treat + C(year)", rows, "poisson")
    for period, result in zip((-3, -2, 0, 1, 2), results, strict=True):
        assert_is(result, dense.average(*switch("rel", period, -1)), rows)
    assert 0 < results.before.test().p_value < 1


def test_with_no_controls_the_average_effect_has_the_variances_of_a_difference_in_means():
    rows = with_outcomes(make_sample(30, 80))
    linear = fit(rows, "count ~ w", q=0.5, p=0.3)
    average = fit(rows, "count ~ w", q=0.5, p=0.3, family="poisson", margins=True)
    methods = ["robust", "cluster", "ccv_splitfree"]
    pd.testing.assert_series_equal(average.se[methods], linear.se[methods], rtol=1e-6)


def test_a_clusters_usual_share_does_not_follow_its_own_treatments():
    """With Poisson and no controls, the usual shares are those of the clusters' sizes."""
    rows = with_outcomes(make_sample(30, 80))
    dense = Dense("count ~ w", rows, "poisson")
    working = rows.assign(y=dense.residual, mean=dense.mean)
    sizes = rows.groupby("g").size() / len(rows)
    expected = plane_ccv(working, [rows.w], [], weights="mean", usual_shares=sizes.to_numpy())
    result = fit(rows, "count ~ w", family="poisson")
    assert result.se["ccv_splitfree"] == pytest.approx(expected.item() ** 0.5, rel=1e-6)


def test_poisson_with_a_dose_is_clustered():
    result = fit(ROWS, "count ~ dose", family="poisson", assigned_to="rows")
    assert result.advised.method == "cluster"
    assert "continuous treatment" in result.advice
    assert fit(ROWS, "yes ~ dose", family="logit").advised.method == "ccv_splitfree"


def test_each_outcome_of_a_table_has_its_own_fit():
    options = {"family": "logit", "assigned_to": "rows", "ssc": "cr2"}
    table = fit(ROWS, "yes + share ~ w + x", **options)
    for outcome in ("yes", "share"):
        assert_same_answer(table[outcome, "w"], fit(ROWS, f"{outcome} ~ w + x", **options))


def test_two_ways():
    rows = ROWS.assign(cohort=np.arange(len(ROWS)) % 23)
    _, scores = Dense("yes ~ w + x", rows, "probit").average(*switch("w"))
    by = [pd.Series(scores).groupby(x).sum() for x in (rows.g, rows.cohort, [rows.g, rows.cohort])]
    result = fit(rows, "yes ~ w + x", cluster="g + cohort", family="probit", margins=True)
    assert result.se["cluster"] ** 2 == pytest.approx(np.dot([1, 1, -1], [x @ x for x in by]))


@pytest.mark.parametrize(
    ("terms", "options", "words"),
    [
        ("dose + np.maximum(dose, 0)", {}, "cannot follow it through np.maximum"),
        ("dose + I(center(dose) ** 2)", {}, "cannot follow"),
        ("np.log(size) + size", {}, "cannot follow it through size"),
        (
            "w + w:bs(dose, df=4) + bs(dose, df=4)",
            {"effect": "w:bs(dose, df=4)"},
            "several columns",
        ),
        ("arm + I((arm == 2) * x)", {"treated": 2, "control": 0}, "cannot follow"),
        ("w * older", {"effect": "w + w:older"}, "count them twice"),
    ],
)
def test_an_average_effect_that_cannot_be_followed_is_refused_and_not_offered(
    terms, options, words
):
    assert words in refusal(ROWS, f"yes ~ {terms}", family="logit", margins=True, **options)
    assert "margins" not in repr(fit(ROWS, f"yes ~ {terms}", family="logit", **options))


def test_a_linear_model_takes_margins_where_they_change_nothing():
    assert_same_answer(fit(ROWS, "y ~ w + x", margins=True), fit(ROWS, "y ~ w + x"))
    assert "w:older" in refusal(ROWS, "y ~ w * older", margins=True)
