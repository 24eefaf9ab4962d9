"""Covariates and small-sample conventions, against statsmodels, pyfixest and the hat matrix."""

import numpy as np
import pandas as pd
import pyfixest
import pytest
import statsmodels.formula.api as smf
from scipy import stats
from scipy.special import expit
from support.dense import Dense
from support.samples import fit, has_note, make_sample

from ccvmagic import ClusterSEError, clusterse

CONTROLS = [
    "",
    "+ x",
    "+ x + x2 + k",
    "+ np.log(x2) + I(x ** 2) + C(year)",
    "+ x * k",
    "+ x:k + x2",
    "+ (x + x2 + k) ** 2 - x:x2",
    "+ C(year):k",
    "+ bs(x, df=4) + center(x2)",
    "+ bs(x, df=4) * k",
]


@pytest.mark.parametrize("fixed", [False, True])
@pytest.mark.parametrize("controls", CONTROLS)
def test_sandwich_equals_statsmodels(controls, fixed):
    sample = make_sample(one_arm=2)
    result = fit(sample, f"y ~ w {controls}" + (" | g" if fixed else ""))
    model = smf.ols(f"y ~ w {controls}" + (" + C(g)" if fixed else ""), sample)
    robust = model.fit(cov_type="HC0")
    cluster = model.fit(cov_type="cluster", cov_kwds={"groups": sample.g, "use_correction": False})
    assert result.estimate == pytest.approx(robust.params["w"], rel=1e-8)
    assert result.se["robust"] == pytest.approx(robust.bse["w"], rel=1e-8)
    assert result.se["cluster"] == pytest.approx(cluster.bse["w"], rel=1e-8)
    assert result.tidy().p_value["cluster"] == pytest.approx(cluster.pvalues["w"], rel=1e-6)
    assert result.se.notna().all()
    assert ("TSCB†" in result.summary()) == bool(controls)
    assert not has_note(result, "collinear")


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "formula",
    [
        "y ~ w",
        "y ~ w | g",
        "y ~ w + x + C(k)",
        "y ~ w + x | g + year",
        "y ~ w + x | year",
        "y ~ w + x + level | g",
        "y ~ w | g + half",
        "y ~ w | g + region",
    ],
)
def test_stata_convention_equals_pyfixest(formula):
    sample = make_sample(one_arm=2)
    sample.loc[0, "g"], sample.loc[1, "year"] = 99, 1990  # singletons, which pyfixest drops
    sample = sample.assign(level=sample.g**2, half=2 * sample.g + sample.z, region=sample.g // 4)
    ours = fit(sample, formula, ssc="stata").tidy()
    # pyfixest's iteration stops at 1e-6 by default, short of the precision compared here.
    demeaner = pyfixest.MapDemeaner(fixef_tol=1e-13)
    for method, vcov in (("robust", "hetero"), ("cluster", {"CRV1": "g"})):
        theirs = pyfixest.feols(formula, sample, vcov=vcov, demeaner=demeaner)
        assert ours.std_error[method] == pytest.approx(theirs.se()["w"], rel=1e-8)
        interval = ours.loc[method, ["conf_low", "conf_high"]]
        np.testing.assert_allclose(interval, theirs.confint().loc["w"], rtol=1e-8)


@pytest.mark.parametrize("fixed", [False, True])
@pytest.mark.parametrize("controls", [(), ("x", "x2")])
def test_cr2_equals_the_hat_matrix_version(controls, fixed):
    sample = make_sample(size=30, one_arm=2)
    result = fit(sample, " + ".join(["y ~ w", *controls]) + (" | g" if fixed else ""), ssc="cr2")
    variance, dof = Dense(sample, "w", controls, ["g"] if fixed else [], [], None).cr2()
    assert result.se["cluster"] ** 2 == pytest.approx(variance, rel=1e-8)
    assert result.dof["cluster"] == pytest.approx(dof, rel=1e-8)
    half_width = stats.t.ppf(0.975, dof) * variance**0.5
    assert result.tidy().conf_high["cluster"] == pytest.approx(
        result.estimate + half_width, rel=1e-8
    )


@pytest.mark.parametrize("end", ["", "| state"])
def test_an_irrelevant_covariate_moves_little(census, end):
    census = census.assign(noise=np.random.default_rng(0).normal(size=len(census)))
    plain, noisy = (
        clusterse(f"lweekinc ~ college {extra} {end}", census, cluster="state").se
        for extra in ("", "+ noise")
    )
    np.testing.assert_allclose(noisy, plain, rtol=0.03)


@pytest.mark.monte_carlo
def test_standard_errors_with_a_confounder_match_the_true_spread():
    random = np.random.default_rng(0)
    g = np.arange(60).repeat(300)
    x = random.normal(0, 0.5, 60)[g] + random.uniform(-1.5, 1.5, len(g))
    y0 = random.normal(0, 0.4, 60)[g] + x + random.normal(size=len(g))
    effect = random.normal(0.5, 0.3, 60)[g]
    results = []
    for _ in range(300):
        w = random.random(len(g)) < expit(random.normal(0, 0.4, 60)[g] + 0.5 * x)
        results.append(
            fit(
                pd.DataFrame({"y": y0 + effect * w, "w": w, "x": x, "g": g}),
                "y ~ w + x",
                reps=50,
                splits=2,
            )
        )
    for each, ccv in (
        (results, "ccv_splitfree"),
        ([r.at(fixed_effects=True) for r in results], "ccv"),
    ):
        spread, se = np.std([r.estimate for r in each]), pd.DataFrame([r.se for r in each]).mean()
        # The spread of 300 estimates has an error of 4%.
        assert se[[ccv, "tscb"]].tolist() == pytest.approx([spread, spread], rel=0.13)
        assert se["cluster"] > 1.4 * spread


def test_collinear_controls_are_dropped_by_name(data):
    data = data.assign(twice=2 * data.x + 1, level=data.g * 0.1, one=1.0)
    result = fit(data, "y ~ w + x + twice + level + one | g")
    assert has_note(result, "'twice', 'level', 'one'")
    np.testing.assert_allclose(result.se, fit(data, "y ~ w + x | g").se, rtol=1e-9)


@pytest.mark.parametrize("formula", ["y ~ w + copy", "y ~ w + x + mix", "y ~ w | g + copy"])
def test_an_absorbed_treatment_is_refused(data, formula):
    with pytest.raises(ClusterSEError, match="absorb the treatment"):
        fit(data.assign(copy=1 - data.w, mix=data.w + 0.3 * data.x), formula)
