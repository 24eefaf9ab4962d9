"""Many instruments, and the first stage that leaves out each cluster."""

import numpy as np
import pyfixest as pf
import pytest
from formulaic import model_matrix
from support.samples import assert_same_answer, fit, make_cases, make_compliers, quoted, refusal

import ccvmagic

CASES = make_cases(12, 60).assign(big=lambda x: x.g % 7, d2=lambda x: x.d * x.x + x.judge % 3)


def left_out(rows, term, controls, instruments, cluster, weights):
    """Two regressions for each cluster. Its own fixed effects are taken out first."""
    root, fits = np.sqrt(rows[weights].to_numpy() if weights else np.ones(len(rows))), []
    for formula in (f"{controls} + {instruments}", controls):
        x = model_matrix(formula.replace(f"+ C({cluster})", ""), rows).to_numpy() * root[:, None]
        d = rows[term].to_numpy() * root
        if f"C({cluster})" in controls:
            own = model_matrix(f"0 + C({cluster})", rows).to_numpy() * root[:, None]
            x, d = (each - own @ np.linalg.lstsq(own, each)[0] for each in (x, d))
        fitted = np.empty(len(rows))
        for inside in (rows[cluster].to_numpy() == each for each in rows[cluster].unique()):
            fitted[inside] = x[inside] @ np.linalg.lstsq(x[~inside], d[~inside], rcond=1e-9)[0]
        fits.append(fitted / root)
    return fits[0] - fits[1]


@pytest.mark.parametrize("weights", [None, "weight"])
@pytest.mark.parametrize(
    ("ours", "controls", "cluster"),
    [
        ("1", "1", "g"),
        ("x | court", "x + C(court)", "g"),
        ("x | big + court", "x + C(court) + C(big)", "big"),
    ],
)
def test_it_is_2sls_with_the_fit_from_the_other_clusters(ours, controls, cluster, weights):
    options = {"cluster": cluster, "weights": weights, "assigned_to": cluster}
    result = fit(CASES, f"y ~ {ours} | d ~ C(judge)", jackknife=True, **options)
    made = CASES.assign(z=left_out(CASES, "d", controls, "C(judge)", cluster, weights))
    expected = fit(made, f"y ~ {ours} | d ~ z", **options)
    assert_same_answer(result, expected)
    assert result.first_stage_f == pytest.approx(expected.first_stage_f)
    np.testing.assert_allclose(result.anderson_rubin.intervals, expected.anderson_rubin.intervals)
    assert "Kolesár" in result.methods_sentence


def test_several_terms_and_instruments_that_are_products():
    instruments, options = "C(judge) + C(judge):x", {"assigned_to": "g", "effect": ["d", "d2"]}
    results = fit(CASES, f"y ~ x | d + d2 ~ {instruments}", jackknife=True, **options)
    made = CASES.assign(
        **{f"z{x}": left_out(CASES, x, "x", instruments, "g", None) for x in ("d", "d2")}
    )
    expected = fit(made, "y ~ x | d + d2 ~ zd + zd2", **options)
    np.testing.assert_allclose(results.vcov(), expected.vcov(), rtol=1e-6)


def test_with_no_clusters_each_row_is_left_out():
    rows, options = (
        CASES.assign(row=np.arange(len(CASES))),
        {"cluster": None, "assigned_to": "rows"},
    )
    made = rows.assign(z=left_out(rows, "d", "x", "C(judge)", "row", None))
    result = fit(rows, "y ~ x | d ~ C(judge)", jackknife=True, **options)
    assert_same_answer(result, fit(made, "y ~ x | d ~ z", **options))


def test_a_judge_with_one_cluster_has_an_instrument_of_zero():
    rows = CASES.assign(judge=CASES.judge.mask(CASES.g == 0, 99))
    made = rows.assign(z=left_out(rows, "d", "1", "C(judge)", "g", None) * (rows.g > 0))
    result = fit(rows, "y ~ 1 | d ~ C(judge)", jackknife=True, assigned_to="g")
    assert_same_answer(result, fit(made, "y ~ 1 | d ~ z", assigned_to="g"))


def test_a_thousand_judges():
    rows = make_cases(1000, 18, leniency=1)
    assert "jackknife = True" in quoted(refusal(rows, "y ~ x | court | d ~ C(judge)"))
    result = fit(rows, "y ~ x | court | d ~ C(judge)", jackknife=True)
    assert result.advised.conf_low < 1 < result.advised.conf_high < 1.1
    assert (result.advised.cluster, result.warnings) == ("g", ())


def test_many_judges_are_warned_of_and_the_jackknife_ends_that():
    rows, formula = make_cases(100, 60, leniency=0.7), "y ~ x | court | d ~ C(judge)"
    plain = fit(rows, formula, assigned_to="g")
    assert plain.first_stage_f > 10
    assert [quoted(each) for each in plain.warnings] == [["jackknife = True"]]
    assert "biased toward OLS" in " ".join(repr(ccvmagic.table(plain)).split())
    assert not fit(rows, formula, assigned_to="g", jackknife=True).warnings
    assert not fit(make_compliers(2), "y ~ x | d ~ z").warnings


def test_a_model_gives_its_data_and_formula():
    model = pf.feols("y ~ x | d ~ C(judge)", CASES, vcov={"CRV1": "g"})
    result = ccvmagic.clusterse(model, jackknife=True)
    assert_same_answer(result, fit(CASES, "y ~ x | d ~ C(judge)", jackknife=True, ssc="stata"))
    assert result.model_std_error is None


@pytest.mark.parametrize(
    ("formula", "cluster", "words"),
    [
        ("y ~ d", "g", "goes with instruments"),
        ("y ~ x | court | d ~ C(judge)", "judge", "Cluster by smaller groups"),
        ("y ~ x | judge | d ~ C(judge)", "g", "use fewer fixed effects"),
    ],
)
def test_refusals(formula, cluster, words):
    assert words in refusal(CASES, formula, cluster=cluster, jackknife=True)
