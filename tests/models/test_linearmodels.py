"""Models of linearmodels."""

import numpy as np
import pytest
from linearmodels import (
    IV2SLS,
    IVGMM,
    IVLIML,
    AbsorbingLS,
    BetweenOLS,
    PanelOLS,
    PooledOLS,
    RandomEffects,
)
from support.models import assert_as_typed, farms, firms
from support.samples import has_note

from ccvmagic import ClusterSEError, clusterse

pytestmark = pytest.mark.filterwarnings(
    "ignore::Warning:linearmodels", "ignore:(?s).*missing values"
)
FARMS, FIRMS = farms(), firms()
PANEL = FIRMS.set_index(["fcode", "year"])
BY_FIRM = {"cov_type": "clustered", "cluster_entity": True}


@pytest.mark.parametrize("data", [None, PANEL, FIRMS, FIRMS[::-1]], ids=range(4))
@pytest.mark.parametrize(
    ("theirs", "ours"),
    [
        (
            "hrsemp ~ grant + lemploy + EntityEffects + TimeEffects",
            "hrsemp ~ grant + lemploy | fcode + year",
        ),
        (
            "hrsemp ~ 1 + grant * union + np.log(sales) + TimeEffects",
            "hrsemp ~ grant * union + np.log(sales) | year",
        ),
        (
            "np.log1p(hrsemp) ~ 1 + grant + lemploy + C(industry)",
            "np.log1p(hrsemp) ~ grant + lemploy + C(industry)",
        ),
    ],
)
def test_a_panel_from_a_formula(theirs, ours, data):
    model = PanelOLS.from_formula(theirs, PANEL, weights=PANEL.weight).fit(**BY_FIRM)
    actual = clusterse(model, data)
    assert_as_typed(actual, ours, FIRMS, cluster="fcode", weights="weight")
    assert actual.model_std_error == pytest.approx(model.std_errors["grant"])
    assert has_note(actual, "could not check") == (data is None)


@pytest.mark.parametrize(
    ("options", "cluster"),
    [
        ({"cluster_entity": True, "cluster_time": True}, "fcode + year"),
        ({"clusters": PANEL.industry}, "industry"),
    ],
)
def test_a_panel_from_frames(options, cluster):
    model = PanelOLS(
        PANEL.hrsemp, PANEL[["grant", "lemploy"]], time_effects=True, other_effects=PANEL.industry
    )
    for data in (None, FIRMS[::-1]):
        actual = clusterse(model.fit(cov_type="clustered", **options), data)
        assert_as_typed(
            actual, "hrsemp ~ grant + lemploy | year + industry", FIRMS, cluster=cluster
        )


def test_a_panel_without_its_singletons():
    model = PanelOLS(PANEL.hrsemp, PANEL[["grant"]], entity_effects=True, singletons=False).fit(
        **BY_FIRM
    )
    typed = clusterse("hrsemp ~ grant | fcode", FIRMS, cluster="fcode")
    for data in (None, PANEL):
        assert clusterse(model, data).nobs == model.nobs < typed.nobs
        assert clusterse(model, data).advised.std_error == pytest.approx(typed.advised.std_error)


@pytest.mark.parametrize("errors", ["unadjusted", "robust", "kernel", "clustered"])
def test_a_pooled_panel_that_names_no_clusters(errors):
    model = PooledOLS.from_formula("hrsemp ~ 1 + grant", PANEL).fit(cov_type=errors)
    actual = clusterse(model, cluster="fcode")
    assert_as_typed(actual, "hrsemp ~ grant", FIRMS, cluster="fcode")
    assert "ignores what observations in the same fcode" in " ".join(repr(actual).split())


@pytest.mark.parametrize("data", [None, FARMS, FARMS.sample(frac=1, random_state=0)], ids=range(3))
@pytest.mark.parametrize("from_formula", [True, False])
def test_instruments(data, from_formula):
    rows = FARMS.dropna(subset=["age", "male"])
    model = IV2SLS(
        FARMS.takeup_survey,
        FARMS[["age", "male"]].assign(one=1),
        FARMS.pre_takeup_rate,
        FARMS[["default", "intensive"]],
        weights=FARMS.weight,
    )
    if from_formula:
        formula = "takeup_survey ~ 1 + age + [pre_takeup_rate ~ default + intensive] + male"
        model = IV2SLS.from_formula(formula, FARMS, weights=FARMS.weight)
    results = model.fit(
        cov_type="clustered", clusters=rows.village.astype("category"), debiased=True
    )
    actual = clusterse(results, data, assigned_to="cluster" if data is None else "village")
    typed = "takeup_survey ~ age + male | pre_takeup_rate ~ default + intensive"
    assert_as_typed(
        actual, typed, FARMS, cluster="village", weights="weight", assigned_to="village"
    )
    assert actual.model_std_error == pytest.approx(actual.se["cluster"])


def test_arms_are_rebuilt_from_their_dummies():
    formula = "takeup_survey ~ 1 + C(arm, contr.treatment('none')) + age"
    rows = FARMS.dropna(subset="age")
    model = IV2SLS.from_formula(formula, rows).fit(
        cov_type="clustered", clusters=rows.village.astype("category")
    )
    actual = clusterse(model, assigned_to="rows")
    assert actual.effects == ("arm[both]", "arm[info]")
    assert_as_typed(actual, formula, FARMS, cluster="village", assigned_to="rows")


@pytest.mark.parametrize("data", [None, FIRMS], ids=range(2))
def test_absorbed_effects(data):
    absorb = FIRMS[["fcode", "year"]].astype("category").assign(lemploy=FIRMS.lemploy)
    model = AbsorbingLS(FIRMS.hrsemp, FIRMS[["grant"]], absorb=absorb, weights=FIRMS.weight)
    groups = FIRMS.fcode[model.dependent.pandas.index]
    actual = clusterse(model.fit(cov_type="clustered", clusters=groups), data)
    assert_as_typed(
        actual, "hrsemp ~ grant + lemploy | fcode + year", FIRMS, cluster="fcode", weights="weight"
    )


IV = "takeup_survey ~ 1 + [pre_takeup_rate ~ default + intensive]"


@pytest.mark.parametrize(
    ("make", "reason"),
    [
        (lambda: RandomEffects.from_formula("hrsemp ~ 1 + grant", PANEL).fit(), "random effects"),
        (lambda: BetweenOLS.from_formula("hrsemp ~ 1 + grant", PANEL).fit(), "BetweenOLS"),
        (lambda: IVGMM.from_formula(IV, FARMS).fit(), "GMM.*two-step"),
        (lambda: IVLIML.from_formula(IV, FARMS).fit(), "LIML"),
        (lambda: IV2SLS.from_formula(IV.replace("1 + ", ""), FARMS).fit(), "no intercept"),
        (lambda: IV2SLS.from_formula(IV, FARMS), "has not been fitted"),
    ],
)
def test_refusals(make, reason):
    with pytest.raises(ClusterSEError, match=reason):
        clusterse(make(), cluster=np.arange(len(FARMS)) // 30)


def test_an_absorbed_first_term_is_not_replaced_by_the_next():
    formula = "hrsemp ~ np.log1p(union) + grant + EntityEffects"
    model = PanelOLS.from_formula(formula, PANEL, drop_absorbed=True).fit(**BY_FIRM)
    with pytest.raises(ClusterSEError, match="first term.*'grant'.*`effect`"):
        clusterse(model)
    assert clusterse(model, effect="grant").estimate == pytest.approx(model.params["grant"])


def test_a_first_term_that_is_known_only_by_its_columns():
    formula = "takeup_survey ~ 1 + C(arm, levels=['none', 'info', 'both']) + age"
    model = IV2SLS.from_formula(formula, FARMS).fit()
    actual = clusterse(model, cluster=FARMS.village)
    np.testing.assert_allclose(actual.tidy().estimate, model.params.filter(like="arm"))
