"""Models of pyfixest."""

import pickle
import re
import subprocess
import sys

import duckdb
import numpy as np
import polars as pl
import pyfixest as pf
import pytest
from support.models import assert_as_typed, farms, firms
from support.samples import has_note, make_crossed, make_event_study

import ccvmagic
from ccvmagic import ClusterSEError, clusterse

pytestmark = pytest.mark.filterwarnings("ignore:.*singleton", "ignore:(?s).*dropped")
FARMS, FIRMS = farms(), firms()
BY_VILLAGE, BY_FIRM = {"CRV1": "village"}, {"CRV1": "fcode"}
SIMPLE = "takeup_survey ~ intensive + age"


@pytest.mark.parametrize("lean", [False, True])
@pytest.mark.parametrize(
    ("formula", "options"),
    [
        (SIMPLE, {}),
        (f"{SIMPLE} | village", {"weights": "weight"}),
        ("takeup_survey ~ intensive * male + np.log(age) | village", {"effect": "intensive:male"}),
        ("takeup_survey ~ i(arm, ref='none') + age", {}),
        ("takeup_survey ~ male + age | village | pre_takeup_rate ~ default", {}),
        ("takeup_survey ~ 1 | pre_takeup_rate ~ default", {"weights": "weight"}),
        ("takeup_survey + risk_averse ~ intensive + age", {}),
        ("takeup_survey + default ~ intensive + age", {}),
        ("takeup_survey ~ default + age", {"assigned_to": "address", "q": 0.5}),
    ],
)
def test_it_is_the_typed_regression(formula, options, lean):
    options = dict(options)
    weights = options.pop("weights", None)
    model = pf.feols(formula, FARMS, vcov=BY_VILLAGE, weights=weights, lean=lean)
    actual = clusterse(model, FARMS if lean else None, **options)
    assert_as_typed(actual, formula, FARMS, cluster="village", weights=weights, **options)
    for cell in actual if hasattr(actual, "test") else [actual]:
        assert cell.model_std_error == pytest.approx(cell.se["cluster"], rel=1e-6)


def test_two_ways():
    rows = make_crossed()
    model = pf.feols("y ~ law + x | cohort + year", rows, vcov={"CRV1": "g + cohort"})
    actual = clusterse(model)
    assert_as_typed(actual, model._fml, rows, cluster="g + cohort")
    assert actual.model_std_error == pytest.approx(actual.se["cluster"], rel=1e-6)


def test_an_event_study():
    rows, formula = make_event_study(), "y ~ i(year, treat, ref=2002) | person + year"
    actual = clusterse(model := pf.feols(formula, rows, vcov={"CRV1": "g"}))
    assert_as_typed(actual, formula, rows, cluster="g")
    np.testing.assert_allclose([each.model_std_error for each in actual], model.se())
    weights = np.array([0, 0, 1, 1, 1]) / 3
    assert actual.after.mean().model_std_error ** 2 == pytest.approx(
        weights @ model._vcov @ weights
    )


def test_event_studies_in_which_the_model_dropped_columns():
    rows = make_event_study()
    rows = rows.assign(rel=(rows.year - 2003).where(rows.treat == 1, -1000), flag=rows.treat == 1)
    for term in ("i(rel, ref=-1)", "i(year, flag, ref=2002)"):
        actual = clusterse(pf.feols(f"y ~ {term} | person + year", rows, vcov={"CRV1": "g"}))
        assert_as_typed(actual, "y ~ i(year, treat, ref=2002) | person + year", rows, cluster="g")
        assert len(actual.before) == 2


@pytest.mark.parametrize("term", ["{age ** 2}", "said"])
def test_names_that_the_model_spells_in_its_own_way(term):
    rows = FARMS.assign(said=np.array(["a:b", "don't", "c[1]"])[FARMS.index % 3])
    model = pf.feols(f"takeup_survey ~ {term}", rows, vcov=BY_VILLAGE)
    np.testing.assert_allclose(clusterse(model).tidy().estimate.unique(), model.coef()[1:])


@pytest.mark.parametrize("kept", ["itself", "lean", "shuffled", "engine"])
def test_singletons(kept):
    formula = "hrsemp ~ grant + lemploy | fcode + year"
    model = pf.feols(formula, FIRMS, vcov=BY_FIRM, lean=kept != "itself")
    data = {"lean": FIRMS, "shuffled": FIRMS.sample(frac=1), "engine": duckdb.from_df(FIRMS)}
    actual, typed = clusterse(model, data.get(kept)), clusterse(formula, FIRMS, cluster="fcode")
    assert typed.nobs > model._N
    assert actual.nobs == (model._N if kept in ("itself", "lean") else typed.nobs)
    assert actual.advised.std_error == pytest.approx(typed.advised.std_error)
    assert has_note(actual, "singletons")


@pytest.mark.parametrize(
    ("values", "sign"),
    [({0: 1, 1: 2}, 1), ({0: 0, 1: 5}, 0.2), ({0: "b", 1: "a"}, -1), ({0: "10", 1: "9"}, 1)],
)
def test_a_treatment_means_what_it_meant_to_the_model(values, sign):
    rows = FARMS.assign(w=FARMS.intensive.map(values))
    actual = clusterse(pf.feols("takeup_survey ~ w + age", rows, vcov=BY_VILLAGE))
    assert actual.estimate == pytest.approx(
        sign * clusterse(SIMPLE, FARMS, cluster="village").estimate
    )


def test_numbers_are_a_dose_and_text_is_categories():
    rows = FARMS.assign(
        dose=FARMS.intensive + FARMS.default, size=FARMS.agpop.fillna(1).astype(str)
    )
    actual = clusterse(pf.feols("takeup_survey ~ dose + size", rows, vcov=BY_VILLAGE))
    assert_as_typed(actual, "takeup_survey ~ I(dose) + C(size)", rows, cluster="village")


@pytest.mark.parametrize(
    "arms", [{"treated": "info", "control": "none"}, {"treated": "both", "control": "info"}]
)
@pytest.mark.parametrize(
    "formula", ["takeup_survey ~ arm + age", "takeup_survey ~ 0 + C(arm) + age"]
)
def test_other_arms_than_the_model_compares(formula, arms):
    actual = clusterse(pf.feols(formula, FARMS, vcov=BY_VILLAGE), **arms)
    assert_as_typed(actual, "takeup_survey ~ arm + age", FARMS, cluster="village", **arms)
    assert actual.model_std_error == pytest.approx(actual.se["cluster"])


@pytest.mark.parametrize("lean", [False, True])
def test_several_specifications(lean):
    data, formula = FARMS if lean else None, "takeup_survey ~ intensive + csw0(age, male)"
    actual = clusterse(pf.feols(formula, FARMS, vcov=BY_VILLAGE, lean=lean), data)
    assert len(actual) == 3
    assert_as_typed(actual[1], SIMPLE, FARMS, cluster="village")
    assert ccvmagic.table(actual).to_latex().count("(3)") == 1
    assert "Your pyfixest model gives" in repr(actual)
    assert "Your pyfixest model gives" in actual._repr_html_()
    split = clusterse(pf.feols(SIMPLE, FARMS, vcov=BY_VILLAGE, fsplit="default", lean=lean), data)
    assert_as_typed(split[0], SIMPLE, FARMS, cluster="village")
    assert_as_typed(split[2], SIMPLE, FARMS[FARMS.default == 1], cluster="village")
    assert "default = 1" in repr(pickle.loads(pickle.dumps(split)))


def test_a_list_of_models():
    models = [pf.feols(each, FARMS, vcov=BY_VILLAGE) for each in (SIMPLE, f"{SIMPLE} | village")]
    assert [each.advised for each in clusterse(models)] == [clusterse(x).advised for x in models]
    with pytest.raises(ClusterSEError, match="In regression 2 of 2: .*not clustered"):
        clusterse([models[0], pf.feols(SIMPLE, FARMS)])


@pytest.mark.parametrize("change", [lambda x: x, lambda x: x.sample(frac=1), pl.from_pandas])
def test_data_supplies_a_later_column(change):
    model = pf.feols(SIMPLE, FARMS.drop(columns="village"), vcov="hetero")
    actual = clusterse(model, change(FARMS), cluster="village")
    assert_as_typed(actual, SIMPLE, FARMS, cluster="village")


def test_clusters_given_as_values():
    model = pf.feols(SIMPLE, FARMS, vcov={"CRV1": "address"})
    for values in (FARMS.village, FARMS.village.to_numpy()):
        assert_as_typed(clusterse(model, cluster=values), SIMPLE, FARMS, cluster="village")
    with pytest.raises(ClusterSEError, match="cannot be matched"):
        clusterse(model, cluster=FARMS.village[:900])


@pytest.mark.parametrize("lean", [False, True])
def test_a_frame_that_has_changed(lean):
    model = pf.feols(SIMPLE, FARMS, vcov=BY_VILLAGE, lean=lean)
    changed = FARMS.assign(takeup_survey=FARMS.takeup_survey.mask(FARMS.index == 0, 3))
    with pytest.raises(ClusterSEError, match=rf"is {model.coef()['intensive']:.8g}, but .* gives"):
        clusterse(model, changed)
    with pytest.raises(ClusterSEError, match="1,406 .*may have changed|may have changed.*1,406"):
        clusterse(model, FARMS[50:])


@pytest.mark.parametrize(
    ("make", "options", "reason"),
    [
        (lambda: pf.fepois(SIMPLE, FARMS), {"family": "logit"}, "is a poisson model"),
        (
            lambda: pf.feols(SIMPLE, FARMS.assign(n=2), weights="n", weights_type="fweights"),
            {},
            "frequency",
        ),
        (lambda: pf.feols(SIMPLE, FARMS), {"cluster": None}, "not clustered.*`cluster = state`"),
        (lambda: pf.feols(SIMPLE, FARMS, lean=True), {}, "has not kept its data.*`data`"),
        (lambda: pf.feols(f"{SIMPLE} - 1", FARMS), {}, "no intercept"),
        (lambda: pf.feols(SIMPLE, FARMS, drop_intercept=True), {}, "no intercept"),
        (lambda: pf.feols("takeup_survey ~ 1 | village", FARMS), {}, "no coefficient"),
        (lambda: pf.feols(SIMPLE, FARMS), {"weights": "weight"}, "fitted with no weights"),
        (lambda: pf.feols(SIMPLE, FARMS), {"cluster": "agpop"}, r"missing value \(agpop"),
    ],
)
def test_refusals(make, options, reason):
    with pytest.raises(ClusterSEError, match=reason):
        clusterse(make(), **{"cluster": "village", **options})


def test_a_two_step_estimator_is_refused_by_name():
    rows = make_event_study().assign(on=lambda rows: (rows.treat == 1) & (rows.year > 2002))
    model = pf.did2s(rows, "y", "~ 0 | person + year", "~ on", "on", "g")
    with pytest.raises(ClusterSEError, match="did2s.*two-step"):
        clusterse(model)


CROSSED = make_crossed()


@pytest.mark.parametrize(
    ("rows", "formula", "vcov", "options", "reason"),
    [
        (CROSSED, "y ~ I(g < 3)", {"CRV1": "g"}, {}, "only difference is CR2"),
        (CROSSED, "y ~ I(g < 9)", "hetero", {"cluster": "g"}, "ignores .* in the same g"),
        (
            FARMS,
            "takeup_survey ~ default",
            {"CRV1": "address"},
            {"cluster": "village"},
            "cluster by village instead",
        ),
        (FARMS, "takeup_survey ~ male", BY_VILLAGE, {"q": 0.5}, "only a tiny share"),
        (FARMS, "takeup_survey ~ intensive", "hetero", {"cluster": "village"}, "is the same"),
        (
            CROSSED,
            "y ~ w",
            {"CRV1": "g"},
            {},
            "ignores .* with the same cohort",
        ),
    ],
)
def test_the_output_starts_from_their_number(rows, formula, vcov, options, reason):
    actual = clusterse(model := pf.feols(formula, rows, vcov=vcov), **options)
    assert actual.model_std_error == pytest.approx(model.se().iloc[1])
    for text in (" ".join(repr(actual).split()), actual._repr_html_(), actual.to_html()):
        own = re.search(r"Your pyfixest model gives (\d+\.(\d+))", text)
        assert own[1] == f"{actual.model_std_error:.{len(own[2])}f}"
        assert re.search(reason, text)
    assert "could not check" not in repr(actual)


def test_another_estimator_is_no_longer_their_model():
    actual = clusterse(pf.feols(SIMPLE, FARMS, vcov=BY_VILLAGE)).at(fixed_effects=True)
    assert actual.model_std_error is None
    assert "Your pyfixest model" not in repr(actual)


def test_nothing_of_the_users_is_changed():
    rows = FARMS.copy()
    model = pf.feols("takeup_survey ~ arm + age", rows, vcov=BY_VILLAGE)
    kept = model._data.copy()
    clusterse(model, rows)
    assert rows.equals(FARMS)
    assert model._data.equals(kept)


def test_a_placebo():
    actual = ccvmagic.placebo(pf.feols(SIMPLE, FARMS, vcov=BY_VILLAGE), draws=10)
    typed = ccvmagic.placebo(SIMPLE, FARMS, cluster="village", ssc="stata", draws=10)
    np.testing.assert_allclose(actual.estimates, typed.estimates)


def test_no_library_is_imported():
    program = (
        "import sys, ccvmagic\n"
        "rows = ccvmagic.Population.census_like().sample(p=0.001)\n"
        "repr(ccvmagic.clusterse('y ~ w', rows, cluster='cluster'))\n"
        "assert not {'pyfixest', 'statsmodels', 'linearmodels'} & set(sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", program], check=False).returncode == 0
