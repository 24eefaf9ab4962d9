"""What comes with a model lands on the model's own rows, and what we say of the model is true."""

import re

import numpy as np
import pyfixest as pf
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from linearmodels import IV2SLS, PanelOLS
from support.samples import has_note, make_people, shown

from ccvmagic import ClusterSEError, clusterse, placebo

ROWS = make_people()
SHUFFLED = ROWS.sample(frac=1, random_state=0)
BY_STATE = {"cov_type": "cluster", "cov_kwds": {"groups": ROWS.g}}
FITTERS = {
    "pyfixest": lambda rows: pf.feols("y ~ law + x", rows),
    "statsmodels": lambda rows: smf.ols("y ~ law + x", rows).fit(),
    "linearmodels": lambda rows: IV2SLS.from_formula("y ~ 1 + law + x", rows).fit(),
}


def fit(model, data=None, **options):
    return clusterse(model, data, **{"assigned_to": "rows", "reps": 0, "ssc": "stata", **options})


def assert_same(one, other):
    numbers = [[x.estimate, x.nobs, x.n_clusters, x.se["cluster"]] for x in (one, other)]
    np.testing.assert_allclose(*numbers, rtol=1e-7)


@pytest.mark.parametrize("library", FITTERS)
@pytest.mark.parametrize(
    ("fitted_on", "data", "cluster"),
    [
        (ROWS, SHUFFLED, SHUFFLED.g),
        (ROWS, SHUFFLED, ROWS.g),
        (SHUFFLED, None, SHUFFLED.g),
        (ROWS, None, ROWS.g.to_numpy()),
    ],
)
def test_clusters_given_as_values(library, fitted_on, data, cluster):
    result = fit(FITTERS[library](fitted_on), data, cluster=cluster)
    assert_same(result, fit("y ~ law + x", ROWS, cluster="g"))


@pytest.mark.parametrize("library", ["statsmodels", "linearmodels"])
def test_a_series_in_another_order_goes_by_its_index(library):
    result = fit(FITTERS[library](SHUFFLED), cluster=ROWS.g)
    assert_same(result, fit("y ~ law + x", ROWS, cluster="g"))


def test_pyfixest_keeps_no_index_so_a_series_in_another_order_is_refused():
    with pytest.raises(ClusterSEError, match="do not line up"):
        fit(FITTERS["pyfixest"](SHUFFLED), cluster=ROWS.g)


@pytest.mark.parametrize("library", FITTERS)
def test_an_array_that_may_be_in_either_order_is_never_misplaced(library):
    try:
        result = fit(FITTERS[library](ROWS), SHUFFLED, cluster=SHUFFLED.g.to_numpy())
    except ClusterSEError as error:
        message = str(error)
    else:
        assert_same(result, fit("y ~ law + x", ROWS, cluster="g"))
        return
    assert "order" in message


def test_a_column_of_clusters_that_changed_after_the_fit():
    model = pf.feols("y ~ law + x", ROWS, vcov={"CRV1": "g"})
    result = fit(model, ROWS.assign(g=ROWS.g // 3))
    assert result.n_clusters == 30
    assert has_note(result, "differ")
    assert not has_note(fit(model, ROWS), "differ")


def test_the_spec_of_a_split_sample(shell):
    shell.user_ns["ROWS"] = ROWS
    for part in fit(pf.feols("y ~ w + x | g", ROWS, vcov={"CRV1": "g"}, split="female"), ROWS):
        assert_same(shell.run_line_magic("clusterse", part.spec.removeprefix("%clusterse ")), part)


def test_a_subset_of_a_model():
    model = pf.feols("y ~ w + x", ROWS, vcov={"CRV1": "g"})
    result = fit(model, subset="year > 3")
    assert_same(result, fit("y ~ w + x", ROWS, cluster="g", subset="year > 3"))
    assert result.model_std_error is None


def test_an_interaction_in_the_design_matrix_is_made_from_the_treatment():
    panel = ROWS.set_index(["person", "year"])
    model = PanelOLS.from_formula("y ~ w + w:female + EntityEffects", panel)
    result = fit(model.fit(cov_type="clustered", clusters=panel.g), q=0.5)
    typed = fit("y ~ w + w:female | person", ROWS, cluster="g", q=0.5)
    assert result.recommended == typed.recommended
    assert result.advised.std_error == pytest.approx(typed.advised.std_error, rel=0.02)
    assert np.isnan(result.se["ccv"])
    assert has_note(result, "interaction")


def test_a_control_in_the_design_matrix_is_made_from_the_instrumented_term():
    model = IV2SLS.from_formula("y ~ 1 + d:female + [d ~ z]", ROWS)
    result = fit(model.fit(cov_type="clustered", clusters=ROWS.g))
    assert any("instrumented" in each for each in result.warnings)


def test_a_placebo_moves_a_function_of_the_treatment():
    def squared(values):
        return values**2

    models = (
        smf.ols("y ~ chance + squared(chance)", ROWS).fit(**BY_STATE),
        smf.ols("y ~ chance + I(chance ** 2)", ROWS).fit(**BY_STATE),
    )
    own, typed = (placebo(each, assigned_to="rows", draws=10, reps=0) for each in models)
    np.testing.assert_allclose(own.estimates, typed.estimates)


def test_a_transformed_outcome_that_kept_its_name():
    rows = ROWS.assign(wage=np.exp(ROWS.y / 4))
    model = sm.OLS(np.log(rows.wage), sm.add_constant(rows[["w", "x"]])).fit()
    assert_same(fit(model, rows, cluster="g"), fit("np.log(wage) ~ w + x", rows, cluster="g"))


@pytest.mark.parametrize(
    "model",
    [
        smf.glm("y ~ w + x", ROWS).fit(**BY_STATE),
        smf.ols("y ~ w + x", ROWS).fit(**BY_STATE | {"cov_type": "Cluster"}),
    ],
)
def test_other_spellings_of_a_clustered_linear_regression(model):
    assert_same(fit(model), fit("y ~ w + x", ROWS, cluster="g"))


def test_a_clustered_covariance_with_no_clusters_asks_for_them():
    with pytest.raises(ClusterSEError, match="cluster"):
        clusterse(IV2SLS.from_formula("y ~ 1 + x + [d ~ z]", ROWS).fit(cov_type="clustered"))


def test_the_models_own_clusters_are_not_called_others():
    model = IV2SLS.from_formula("y ~ 1 + x + [d ~ z]", ROWS)
    result = fit(model.fit(cov_type="clustered", clusters=ROWS.g), cluster=ROWS.g)
    assert "instead" not in shown(result)


def test_degrees_of_freedom_are_compared_with_the_models_own():
    rows = ROWS[ROWS.g < 10]
    model = smf.ols("y ~ ever + x", rows).fit(cov_type="cluster", cov_kwds={"groups": rows.g})
    result, (low, high) = fit(model, assigned_to="g"), model.conf_int().loc["ever"]
    ours = (result.advised.conf_high - result.advised.conf_low) / result.advised.std_error
    said = re.search(r"normal distribution, which widens the interval by (\d+)%", shown(result))
    assert int(said[1]) == round(100 * (ours / ((high - low) / model.bse["ever"]) - 1))


def test_stata_is_not_said_to_count_redundant_fixed_effects():
    rows = ROWS[ROWS.person % 4 == 0].assign(cohort=lambda x: (x.g + 5 * x.year) % 40)
    rows["cell"] = 2 * rows.cohort + rows.person // 4 % 2
    assert "Stata" in shown(fit("y ~ law | cell", rows, cluster="g", assigned_to="g"))
    text = shown(fit("y ~ law | cohort + cell", rows, cluster="g", assigned_to="g"))
    assert "Stata and pyfixest give" not in text
