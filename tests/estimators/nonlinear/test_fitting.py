"""The fit is dependable, and says what it drops."""

import numpy as np
import pandas as pd
import pytest
from support.glm import Dense
from support.samples import (
    assert_same_answer,
    fit,
    has_note,
    make_classes,
    make_sample,
    quoted,
    refusal,
    shown,
    with_outcomes,
)

import ccvmagic

# With most of the clusters' levels taken out, each has both outcomes.
ROWS = with_outcomes(
    make_sample(30, 70).assign(y=lambda x: x.y - 0.8 * x.groupby("g").y.transform("mean"))
)
KINDS = [("logit", "yes"), ("probit", "yes"), ("poisson", "count")]


@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_the_size_of_the_counts_changes_nothing(scale):
    options = {"family": "poisson", "ssc": "cr2"}
    scaled = fit(ROWS.assign(count=ROWS["count"] * scale), "count ~ w + x | g", **options)
    assert_same_answer(scaled, fit(ROWS, "count ~ w + x | g", **options))


def test_groups_whose_counts_run_from_one_to_billions():
    rows = ROWS.assign(count=np.floor((ROWS["count"] + 0.5) * 10 ** (ROWS.g / 3)))
    expected, _ = Dense("count ~ w + x + C(g)", rows, "poisson").coefficient("w")
    assert fit(rows, "count ~ w + x | g", family="poisson").estimate == pytest.approx(expected)


@pytest.mark.parametrize(("family", "y"), KINDS)
def test_calendar_years_need_no_centring(family, y):
    raw = fit(ROWS, f"{y} ~ w + year + I(year ** 2)", family=family)
    centred = fit(
        ROWS.assign(year=ROWS.year - 2002), f"{y} ~ w + year + I(year ** 2)", family=family
    )
    assert raw.advised.std_error == pytest.approx(centred.advised.std_error, rel=1e-6)
    assert raw.estimate == pytest.approx(centred.estimate, rel=1e-6)


@pytest.mark.parametrize("seed", range(12))
def test_heavy_tails_reach_the_maximum(seed):
    """At the maximum, the residuals are orthogonal to the treatment, whatever the path."""
    random = np.random.default_rng(seed)
    rows = ROWS.assign(x=random.standard_cauchy(len(ROWS)), count=random.pareto(0.7, len(ROWS)))
    beta = (
        fit(rows, "count ~ w + x", family="poisson", effect=["w", "x"]).tidy().estimate.to_numpy()
    )
    x = rows[["w", "x"]].to_numpy()
    mean = np.exp(x @ beta - (x @ beta).max())
    np.testing.assert_allclose(mean @ x / mean.sum(), rows["count"] @ x / rows["count"].sum(), 1e-6)


def test_an_outlier_is_not_taken_for_separation():
    rows = ROWS.copy()
    rows.loc[0, ["x", "yes"]] = -1e7, 1
    result = fit(rows, "yes ~ w + x", family="logit")
    assert result.nobs == len(rows)
    assert result.estimate == pytest.approx(fit(rows, "yes ~ w", family="logit").estimate, abs=0.01)


def test_a_fit_that_does_not_converge_says_so(monkeypatch):
    monkeypatch.setattr("ccvmagic._estimators.nonlinear.newton._MOST_STEPS", 1)
    assert "did not converge" in refusal(ROWS, "yes ~ w + x", family="logit")


@pytest.mark.parametrize("term", ["| g", "+ C(g)"])
@pytest.mark.parametrize(("family", "y"), KINDS)
def test_groups_with_a_constant_outcome_are_dropped_and_counted(family, y, term):
    rows = ROWS.assign(**{y: ROWS[y].mask(ROWS.g < 2, 0)})
    before, rest = rows.copy(), rows[rows.g >= 2]
    result = fit(rows, f"{y} ~ w + x {term}", family=family)
    assert (result.nobs, result.n_clusters) == (len(rest), 28)
    assert_same_answer(result, fit(rest, f"{y} ~ w + x {term}", family=family))
    assert has_note(
        result, f"Dropped {len(rows) - len(rest)} of {len(rows):,} observations in 2 groups"
    )
    assert not has_note(result, "collinear")
    pd.testing.assert_frame_equal(rows, before)


def test_dropping_one_group_may_make_another_constant():
    yes = np.where(ROWS.year == 2000, 1, np.where(ROWS.g == 0, 0, ROWS.yes))
    result = fit(ROWS.assign(yes=yes), "yes ~ w | g + year", family="logit")
    assert result.nobs == ((ROWS.year > 2000) & (ROWS.g > 0)).sum()


def test_units_lose_their_rows_too():
    rows = with_outcomes(make_classes()).assign(yes=lambda x: x.yes.mask(x.g == 3, 1))
    options = {"family": "logit", "assigned_to": "room", "weights": "weight"}
    assert_same_answer(*(fit(x, "yes ~ w | g", **options) for x in (rows, rows[rows.g != 3])))


@pytest.mark.parametrize("terms", ["rare", "amount", "x2 + I(x2 + amount)"])
@pytest.mark.parametrize(("family", "y"), KINDS)
def test_a_control_that_separates_is_named_and_its_rows_are_dropped(family, y, terms):
    rare = (ROWS[y] == 0) & (ROWS.k == "west")
    rows = ROWS.assign(rare=rare * 1, amount=rare * np.exp(ROWS.x))
    result = fit(rows, f"{y} ~ w + {terms}", family=family)
    assert result.nobs == (~rare).sum()
    assert_same_answer(result, fit(rows[~rare], f"{y} ~ w + {terms}", family=family))
    assert has_note(result, f"{terms.split('+ ', 1)[-1]}', alone or with other terms, predicts")


def test_two_fixed_effects_that_separate_together():
    """The early clusters have zeros in the late years, which link them with the others."""
    is_early, is_late_year = ROWS.g < 15, ROWS.year > 2001
    rows = ROWS[is_early | is_late_year].assign(count=lambda x: x["count"] + 1)
    rows.loc[is_early & is_late_year, "count"] = 0
    result = fit(rows, "count ~ w | g + year", family="poisson")
    assert result.nobs == (rows["count"] > 0).sum()
    assert has_note(result, "The fixed effects together predict count perfectly")


@pytest.mark.parametrize(
    ("changes", "formula", "options", "words"),
    [
        ({"yes": ROWS.yes * ROWS.w}, "yes ~ w + x", {}, "coefficient of 'w' is infinite"),
        (
            {},
            "yes ~ w + y",
            {},
            "y, alone or with the other terms, predicts yes perfectly in every",
        ),
        ({"yes": ROWS.g % 2}, "yes ~ w | g", {}, "within the groups of 'g'"),
        (
            {"w": ROWS.w * (ROWS.g < 3), "yes": ROWS.yes * (ROWS.g > 2)},
            "yes ~ w | g",
            {},
            "In the rest",
        ),
        ({"yes": ROWS.yes + 1}, "yes ~ w", {}, "has the value 2"),
        ({"yes": ROWS.yes * 2 - 1}, "yes ~ w", {"family": "poisson"}, "goes down to -1"),
        ({}, "yes ~ x | w ~ z", {}, "takes no instruments"),
        ({}, "yes ~ w | g + year", {"staggered": "imputation"}, "Leave `family` out"),
        ({}, "yes ~ w", {"exposure": "x2"}, "goes with `family = poisson`"),
        ({}, "count ~ w", {"family": "poisson", "exposure": "z"}, "must be positive"),
        ({}, "yes ~ w", {"family": "binomial"}, "`family = logit`"),
        ({"v": ROWS.w}, "yes ~ w + v", {}, "collinear with 'v'"),
        ({"w": ROWS.g % 2}, "yes ~ w | g", {}, "constant within each g"),
    ],
)
def test_refusals(changes, formula, options, words):
    assert words in refusal(ROWS.assign(**changes), formula, **{"family": "logit"} | options)


def test_fixed_effects_for_small_groups_warn_of_bias_but_not_for_poisson():
    rows = ROWS.assign(person=np.arange(len(ROWS)) // 6)
    assert "biased" in fit(rows, "yes ~ w | person", family="logit").warnings[0]
    assert not fit(rows, "count ~ w | person", family="poisson").warnings
    assert not fit(rows, "yes ~ w | g", family="logit").warnings


def test_the_output_translates_the_coefficient_and_offers_the_average_effect():
    logit, poisson = (fit(ROWS, f"{y} ~ w + x", family=family) for family, y in KINDS[::2])
    assert f"odds ratio of {np.exp(logit.estimate):.2f}" in shown(logit)
    assert f"change of +{100 * np.expm1(poisson.estimate):.0f}%" in shown(poisson)
    assert "margins = True" in quoted(shown(logit))
    assert "margins" not in shown(fit(ROWS, "yes ~ w + x", family="logit", margins=True))


def test_clusters_count_by_their_sampling_weights():
    rows = ROWS.assign(count=ROWS["count"] * np.where(ROWS.g < 3, 100, 1))
    result = fit(rows, "count ~ w | g", family="poisson")
    assert not has_note(result, "of the weight")
    np.testing.assert_array_equal(result.clusters["size"].sort_index(), rows.groupby("g").size())


def test_a_manuscript_says_what_each_column_holds():
    kinds = {}, {"family": "logit"}, {"family": "probit", "margins": True}
    frame = ccvmagic.table([fit(ROWS, "yes ~ w", **each) for each in kinds], digits=3).to_frame()
    assert frame.loc["Model"].tolist() == ["OLS", "Logit", "Probit"]
    assert frame.loc["Estimate"].tolist() == ["Coefficient", "Coefficient", "Average effect"]
    assert set(frame.loc["Control mean"]) == {f"{ROWS.yes[ROWS.w == 0].mean():.3f}"}
    assert "Model" not in ccvmagic.table(fit(ROWS)).to_frame().index


@pytest.mark.monte_carlo
def test_a_placebo_has_correct_size():
    rows = with_outcomes(make_classes())
    options = {"cluster": "g", "assigned_to": "room", "family": "logit", "margins": True}
    check = ccvmagic.placebo("yes ~ w + x", rows, draws=200, **options)
    assert check.rejections["advised"] < 0.09 < check.rejections["robust"]


def test_counts_whose_noise_lies_in_a_few_clusters_get_fewer_degrees_of_freedom():
    noisy = ROWS.assign(count=np.where(ROWS.g < 4, ROWS["count"] ** 3, ROWS["count"] + 2))
    calm, wild = (
        fit(each, "count ~ w | g", family="poisson", assigned_to="g", ssc="cr2")
        for each in (ROWS, noisy)
    )
    assert calm.advised.dof == calm.dof["cluster"]
    assert wild.advised.dof < 6 < wild.dof["cluster"]
    assert wild.advised.std_error == wild.se["cluster"]
