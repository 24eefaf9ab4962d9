"""Fitted logit, probit and Poisson models."""

import numpy as np
import pyfixest as pf
import pytest
import statsmodels.formula.api as smf
from support.glm import FAMILIES
from support.samples import assert_same_answer, fit, has_note, make_sample, shown, with_outcomes

from ccvmagic import ClusterSEError, clusterse

pytestmark = pytest.mark.filterwarnings("ignore")
ROWS = with_outcomes(make_sample(30, 60)).assign(logged=lambda x: np.log(x.x2))
BY_G = {"cov_type": "cluster", "cov_kwds": {"groups": ROWS.g}}
CRV1 = {"vcov": {"CRV1": "g"}}
LOGIT, PROBIT, POISSON = ({"family": each} for each in FAMILIES)
YES, COUNT, EXPOSED = "yes ~ w + x", "count ~ w + x", POISSON | {"exposure": "x2"}


@pytest.mark.parametrize("margins", [False, True])
@pytest.mark.parametrize(
    ("make", "formula", "options"),
    [
        (lambda x: smf.logit(x, ROWS).fit(disp=0, **BY_G), YES, LOGIT),
        (lambda x: smf.probit(x, ROWS).fit(disp=0, **BY_G), YES, PROBIT),
        (lambda x: smf.poisson(x, ROWS, exposure=ROWS.x2).fit(disp=0, **BY_G), COUNT, EXPOSED),
        (lambda x: smf.glm(x, ROWS, family=FAMILIES["probit"]).fit(**BY_G), "share ~ w", PROBIT),
        (
            lambda x: smf.glm(x, ROWS, family=FAMILIES["poisson"], offset=ROWS.logged).fit(**BY_G),
            COUNT,
            EXPOSED,
        ),
        (
            lambda x: smf.glm(x, ROWS, family=FAMILIES["logit"], var_weights=ROWS.x2).fit(**BY_G),
            YES,
            LOGIT | {"weights": "x2"},
        ),
        (lambda x: pf.fepois(x, ROWS, offset="logged", **CRV1), f"{COUNT} | g + year", EXPOSED),
        (lambda x: pf.fepois(x, ROWS, weights="x2", **CRV1), COUNT, POISSON | {"weights": "x2"}),
        (lambda x: pf.feglm(x, ROWS, "logit", **CRV1), f"{YES} | g", LOGIT),
        (lambda x: pf.feglm(x, ROWS, "probit", **CRV1), YES, PROBIT),
        (lambda x: pf.feglm(x, ROWS, "gaussian", **CRV1), YES, {}),
    ],
)
def test_a_model_gives_what_its_formula_does(make, formula, options, margins):
    result = clusterse(make(formula), margins=margins)
    assert_same_answer(result, fit(ROWS, formula, ssc="stata", margins=margins, **options))
    assert (result.model_std_error is None) == (margins and bool(options))


@pytest.mark.parametrize("family", FAMILIES)
def test_statas_correction_is_that_of_pyfixest(family):
    model = pf.feglm(f"{YES} | year", ROWS, family, **CRV1) if family != "poisson" else None
    model = model or pf.fepois(f"{COUNT} | year", ROWS, **CRV1)
    assert clusterse(model).se["cluster"] == pytest.approx(model.se()["w"], rel=1e-4)


def test_the_line_of_comparison_names_the_information_of_a_probit():
    model = smf.probit("yes ~ w + I(x ** 3)", ROWS).fit(disp=0, **BY_G)
    assert "observed" in shown(clusterse(model, assigned_to="g"))
    assert "observed" not in shown(clusterse(pf.feglm(YES, ROWS, "probit", **CRV1)))


@pytest.mark.parametrize("data", [None, "given"])
def test_groups_that_are_predicted_perfectly(data):
    rows = ROWS.assign(count=ROWS["count"].mask(ROWS.g == 4, 0), x=ROWS.x.mask(ROWS.index < 5))
    expected = fit(rows, f"{COUNT} | g", ssc="stata", **POISSON)
    dropped = clusterse(pf.fepois(f"{COUNT} | g", rows, **CRV1), data and rows)
    assert_same_answer(dropped, expected)
    assert has_note(dropped, "perfectly predicted")
    kept = smf.glm(f"{COUNT} + C(g)", rows, family=FAMILIES["poisson"]).fit()
    result = clusterse(kept, data and rows, cluster="g", effect="w")
    assert (result.nobs, result.estimate) == pytest.approx((expected.nobs, expected.estimate))


def test_a_model_that_stopped_short_is_refused():
    model = smf.logit(YES, ROWS).fit(method="nm", maxiter=5, disp=0)
    with pytest.raises(ClusterSEError, match="may not have converged"):
        clusterse(model, cluster="g")
