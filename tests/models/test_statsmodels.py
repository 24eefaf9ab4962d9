"""Models of statsmodels, and how their rows are found in the user's frame."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from support.models import assert_as_typed, farms
from support.samples import has_note

from ccvmagic import ClusterSEError, clusterse

FARMS = farms()
FULL = FARMS.dropna(subset=["age", "male"])
SIMPLE = "takeup_survey ~ intensive + age + male"
INDEXES = {
    "plain": FARMS,
    "shuffled": FARMS.sample(frac=1, random_state=0),
    "duplicated": FARMS.set_axis(FARMS.index % 100),
    "by village": FARMS.set_index("village"),
}


def clustered(model, groups):
    return model.fit(cov_type="cluster", cov_kwds={"groups": groups})


@pytest.mark.parametrize("rows", INDEXES.values(), ids=INDEXES)
@pytest.mark.parametrize(
    "formula",
    [
        SIMPLE,
        "takeup_survey ~ intensive + C(arm == 'both') + age + male + I(age ** 2)",
        "np.log(age) ~ C(arm, Treatment(reference='none')) + male",
        "takeup_survey ~ intensive * male + age",
    ],
)
def test_from_a_formula(rows, formula):
    groups = rows.reset_index().dropna(subset=["age", "male"]).village.factorize()[0]
    actual = clusterse(model := clustered(smf.ols(formula, rows), groups))
    assert_as_typed(actual, formula, rows, cluster="village")
    cell = actual[0] if hasattr(actual, "test") else actual
    assert cell.model_std_error == pytest.approx(cell.se["cluster"])
    assert cell.nobs == model.nobs
    assert not has_note(actual, "could not check")


def test_the_treatment_is_the_first_term_as_typed():
    formula = "takeup_survey ~ intensive + C(village) + age"
    model = smf.ols(formula, FARMS).fit()
    assert model.params.index[1] != "intensive"
    assert_as_typed(clusterse(model, cluster="village"), formula, FARMS, cluster="village")


def test_weights_and_a_subset():
    rows = FARMS.assign(weight=FARMS.weight * (FARMS.index % 9 > 0))
    model = smf.wls(SIMPLE, rows, weights=7 * rows.weight).fit()
    assert_as_typed(
        clusterse(model, cluster="village"), SIMPLE, rows, cluster="village", weights="weight"
    )
    model = smf.ols(SIMPLE, FARMS, subset=FARMS.default == 1).fit()
    for data in (None, FARMS):
        actual = clusterse(model, data, cluster="village")
        assert_as_typed(actual, SIMPLE, FARMS[FARMS.default == 1], cluster="village")


@pytest.mark.parametrize("term", ["bs(age, df=5)", "cr(age, df=3)", "mine(age)", "C(default, Sum)"])
def test_a_term_that_only_the_model_can_compute(term):
    def mine(values):
        return values**0.5

    rows = FARMS.dropna(subset="age")
    model = smf.ols(f"takeup_survey ~ intensive + {term} + male", rows).fit("pinv", "HC1")
    del mine
    actual = clusterse(model, cluster="village")
    assert actual.se["robust"] == pytest.approx(model.bse["intensive"], rel=1e-3)


def test_a_treatment_that_only_the_model_can_compute():
    model = smf.ols(
        "takeup_survey ~ intensive + standardize(ricearea_2010) + male",
        FARMS.dropna(subset="ricearea_2010"),
    ).fit()
    actual = clusterse(model, cluster="village", effect="standardize(ricearea_2010)")
    assert actual.estimate == pytest.approx(model.params["standardize(ricearea_2010)"])


@pytest.mark.parametrize("rows", INDEXES.values(), ids=INDEXES)
@pytest.mark.parametrize("later", ["same", "shuffled", "renumbered"])
def test_from_frames_with_data(rows, later):
    columns = sm.add_constant(
        rows[
            [
                "intensive",
                "age",
                "male",
                "ricearea_2010",
                "pre_takeup_rate",
                "disaster_prob",
                "risk_averse",
            ]
        ]
    )
    model = sm.OLS(rows.takeup_survey, columns, missing="drop").fit()
    data = rows if later == "same" else rows.sample(frac=1, random_state=1)
    data = data.reset_index(drop="village" in data) if later == "renumbered" else data
    formula = f"takeup_survey ~ {' + '.join(columns.columns[1:])}"
    used = data[[name for name in data if name in columns or name in ("takeup_survey", "village")]]
    assert_as_typed(
        clusterse(model, used, cluster="village"),
        formula,
        rows[list(set(used) & set(rows))],
        cluster="village",
    )


def test_rows_that_cannot_be_told_apart_are_refused():
    model = sm.OLS(FARMS.takeup_survey, sm.add_constant(FARMS.intensive)).fit()
    renumbered = FARMS.sample(frac=1, random_state=0, ignore_index=True)
    with pytest.raises(ClusterSEError, match="cannot be matched safely"):
        clusterse(model, renumbered, cluster="village")


def test_from_frames_alone_the_answer_says_what_the_check_saw():
    model = clustered(
        sm.OLS(FULL.takeup_survey, sm.add_constant(FULL[["default", "age"]])), FULL.village
    )
    actual = clusterse(model)
    assert actual.advised.cluster == "village"
    assert has_note(actual, "could not check")
    assert "could not check" in actual._repr_html_().partition("<details>")[0]
    assert "assigned_to = address" in clusterse(model, FARMS).advice
    assert not has_note(clusterse(model, FARMS), "could not check")
    assert not has_note(clusterse(model, assigned_to="rows"), "could not check")


def test_from_arrays():
    x, groups = (
        np.column_stack([FULL[["intensive", "age"]], np.ones(len(FULL))]),
        FULL[["village", "age"]],
    )
    codes = np.column_stack([each.factorize()[0] for _, each in groups.items()])
    model = clustered(sm.OLS(FULL.takeup_survey.to_numpy(), x), codes)
    typed = clusterse("takeup_survey ~ intensive + age", FULL, cluster="village + age", ssc="stata")
    for data in (None, FULL):
        np.testing.assert_allclose(clusterse(model, data).se, typed.se)
    with pytest.raises(ClusterSEError, match="cannot be matched safely"):
        clusterse(model, FULL[::-1], cluster="village")


def test_names_that_are_no_python():
    columns = pd.DataFrame({"<w> `1`": FULL.intensive, 7: FULL.age, "a + b": FULL.male, "const": 1})
    actual = clusterse(
        sm.OLS(FULL.takeup_survey.rename("take up"), columns).fit(), cluster=FARMS.village
    )
    assert_as_typed(
        actual,
        SIMPLE,
        FULL[["takeup_survey", "intensive", "age", "male", "village"]],
        cluster="village",
    )
    assert "<w>" not in actual._repr_html_()


def test_a_frame_that_was_changed_in_place():
    rows = FARMS.copy()
    model = smf.ols(SIMPLE, rows).fit()
    rows.sort_values("age", inplace=True)
    assert clusterse(model, cluster="village").estimate == pytest.approx(model.params["intensive"])
    rows["takeup_survey"] *= 2
    with pytest.raises(ClusterSEError, match="same regression here gives.*may have changed"):
        clusterse(model, cluster="village")


CLOGLOG = sm.families.Binomial(sm.families.links.CLogLog())


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("make", "reason"),
    [
        (lambda: smf.glm(SIMPLE, FARMS, family=CLOGLOG).fit(), "Binomial.*cloglog"),
        (lambda: smf.logit(SIMPLE, FULL, offset=FULL.age / 50).fit(disp=0), "offset"),
        (lambda: smf.logit(SIMPLE, FARMS).fit_regularized(alpha=1, disp=0), "regularized"),
        (lambda: smf.gls(SIMPLE, FARMS).fit(), "GLS"),
        (lambda: smf.mixedlm(SIMPLE, FULL, groups="village").fit(), "random effects"),
        (lambda: smf.quantreg(SIMPLE, FARMS).fit(), "QuantReg"),
        (lambda: smf.ols(SIMPLE, FARMS).fit_regularized(alpha=0.01), "regularized"),
        (lambda: smf.ols(SIMPLE, FARMS), "has not been fitted"),
        (lambda: smf.ols(f"{SIMPLE} - 1", FARMS).fit(), "no intercept"),
        (lambda: smf.ols("age ~ 1", FARMS).fit(), "no regressor"),
        (lambda: (x := smf.ols(SIMPLE, FARMS).fit(), x.remove_data())[0], "cannot read|not kept"),
    ],
)
def test_refusals(make, reason):
    with pytest.raises(ClusterSEError, match=reason):
        clusterse(make(), cluster="village")


def test_a_comparison_with_a_missing_value_is_the_models():
    model = smf.ols("takeup_survey ~ I(age > 50) + intensive", FARMS).fit()
    actual = clusterse(model, cluster="village")
    assert (actual.nobs, actual.estimate) == (1410, pytest.approx(model.params.iloc[1]))


def test_a_measurement_never_names_the_clusters():
    columns = FULL[["intensive"]].assign(
        mean_age=FULL.groupby("village").age.transform("mean"), one=1
    )
    model = clustered(sm.OLS(FULL.takeup_survey, columns), FULL.village.factorize()[0])
    assert clusterse(model).advised.cluster == "cluster"
    assert clusterse(model, FULL).advised.cluster == "village"
