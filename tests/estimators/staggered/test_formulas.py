"""Both estimators, their scores and their CR2, against dense matrices."""

import numpy as np
import pandas as pd
import pytest
from support.samples import fit
from support.staggered import callaway_santanna, imputation, make_counties

from ccvmagic import Results
from ccvmagic._estimators.staggered import leverage

BALANCED = make_counties()
# Every county keeps the two years around its adoption, and some lack their first.
AROUND = BALANCED.rel.isin([-1, 0]) & (BALANCED.groupby("county").law.transform("max") == 1)
GAPS = BALANCED[AROUND | (np.random.default_rng(1).random(len(BALANCED)) > 0.15)]
GAPS = GAPS.sample(frac=1, random_state=0)
FRAMES = {"balanced": BALANCED, "gaps": GAPS}


def assert_matches(result, oracle, rows, cluster):
    cells = list(result) if isinstance(result, Results) else [result]
    errors, dof = oracle.cr2(rows, cluster)
    np.testing.assert_allclose([each.estimate for each in cells], oracle.levers @ rows.y)
    usual = np.sqrt(np.diag(oracle.covariance(rows.y, rows[cluster])))
    np.testing.assert_allclose([each.se["cluster"] for each in cells], usual)
    corrected = [each.at(ssc="cr2") for each in cells]
    np.testing.assert_allclose([each.se["cluster"] for each in corrected], errors)
    np.testing.assert_allclose([each.dof["cluster"] for each in corrected], dof)
    if isinstance(result, Results):
        np.testing.assert_allclose(
            result.vcov("cluster"), oracle.covariance(rows.y, rows[cluster]), atol=1e-12
        )
        weights = np.linspace(-1, 2, len(cells))
        error, dof = oracle.combined(weights[None]).cr2(rows, cluster)
        total = result.at(ssc="cr2").combine(weights)
        assert (total.se["cluster"], total.dof["cluster"]) == pytest.approx((*error, *dof))


@pytest.mark.parametrize("horizons", [None, (-2, 3)])
@pytest.mark.parametrize("weights", [None, "drifting"])
@pytest.mark.parametrize("cluster", ["g", "county"])
@pytest.mark.parametrize(
    ("frame", "right", "factors", "controls"),
    [
        ("balanced", "law | county + year", ["county", "year"], []),
        ("gaps", "law + x | year + county", ["county", "year"], ["x"]),
        ("gaps", "law + x + C(county) + C(year)", ["county", "year"], ["x"]),
        ("gaps", "law | county + region^year", ["county", "region^year"], []),
        (
            "balanced",
            "law + x + x:year | county + year",
            ["county", "year"],
            ["x", "x * (year - 2004)"],
        ),
    ],
)
def test_imputation(frame, right, factors, controls, cluster, weights, horizons):
    rows = FRAMES[frame]
    options = {"cluster": cluster, "weights": weights, "horizons": horizons}
    result = fit(rows, f"y ~ {right}", staggered="imputation", **options)
    oracle = imputation(rows, factors, map(rows.eval, controls), weights, horizons)
    assert_matches(result, oracle, rows, cluster)


@pytest.mark.parametrize("horizons", [None, (-3, 3)])
@pytest.mark.parametrize("weights", [None, "drifting"])
@pytest.mark.parametrize("comparison", ["never", "not_yet"])
@pytest.mark.parametrize(
    ("frame", "controls", "cluster"),
    [("balanced", "", "county"), ("gaps", "", "g"), ("gaps", "+ x + C(region)", "g")],
)
def test_callaway_santanna(frame, controls, cluster, comparison, weights, horizons):
    rows, formula = FRAMES[frame], f"y ~ law {controls} | county + year"
    options = {"cluster": cluster, "weights": weights, "horizons": horizons}
    result = fit(rows, formula, staggered="callaway_santanna", comparison=comparison, **options)
    columns = [rows.x, rows.region == 1, rows.region == 2] if controls else []
    oracle = callaway_santanna(rows, columns, weights, horizons, comparison == "not_yet")
    assert_matches(result, oracle, rows, cluster)


def test_repeated_cross_sections_with_trends():
    rows = make_counties(15, 3, by="g").assign(county=lambda x: x.g)
    result = fit(rows, "y ~ law + x | g[year] + year", staggered="imputation")
    trends = pd.get_dummies(rows.g).mul(rows.year - 2000, axis=0)
    assert_matches(result, imputation(rows, ["g", "year"], [rows.x, trends]), rows, "g")


def test_badly_scaled_controls_are_kept():
    rows = BALANCED.assign(born=1950 + BALANCED.x.round() + BALANCED.index % 7)
    far, near = (
        fit(
            rows,
            f"y ~ law + I({x}) + I({x} ** 2) + I({x} ** 3) | county + year",
            staggered="imputation",
        )
        for x in ("born", "(born - 1950)")
    )
    assert (far.estimate, far.advised.std_error) == pytest.approx(
        (near.estimate, near.advised.std_error), rel=1e-6
    )


@pytest.mark.parametrize("staggered", ["imputation", "callaway_santanna"])
def test_two_way_clustering_regroups_the_same_scores(staggered):
    rows = BALANCED.assign(sector=BALANCED.county % 7)
    formula, options = "y ~ law | county + year", {"staggered": staggered}
    oracle = imputation(rows, ["county", "year"]) if "imp" in staggered else callaway_santanna(rows)
    a, b, both = (oracle.covariance(rows.y, rows[x]).item() for x in ("g", "sector", "county"))
    result = fit(rows, formula, cluster="g + sector", **options)
    assert result.se["cluster"] ** 2 == pytest.approx(a + b - both)
    assert result.at(ssc="cr2").se["cluster[sector]"] == pytest.approx(
        oracle.cr2(rows, "sector")[0].item()
    )


@pytest.mark.parametrize("staggered", ["imputation", "callaway_santanna"])
def test_several_outcomes_are_each_as_alone(staggered):
    rows = BALANCED.assign(y3=BALANCED.y2.where(BALANCED.index % 9 > 0))
    options = {"staggered": staggered, "horizons": (-2, 2), "assigned_to": "county", "ssc": "cr2"}
    together = fit(rows, "y + y2 + y3 ~ law + x | county + year", **options)
    for name in together.outcomes:
        alone = fit(rows, f"{name} ~ law + x | county + year", **options)
        for one, other in zip(together[name], alone, strict=True):
            pd.testing.assert_frame_equal(one.tidy(), other.tidy())


@pytest.mark.parametrize("staggered", ["imputation", "callaway_santanna"])
def test_the_stand_in_for_a_costly_correction_is_close(staggered, monkeypatch):
    rows = make_counties(40, 1, starts=(3, 4, 5, *[99] * 17))
    exact = fit(rows, "y ~ law | g + year", staggered=staggered).advised
    monkeypatch.setattr(leverage, "_MOST_KEPT", 0)
    result = fit(rows, "y ~ law | g + year", staggered=staggered)
    assert "approximate" in " ".join(result.notes)
    assert result.advised.std_error == pytest.approx(exact.std_error, rel=0.05)
    assert result.advised.dof == pytest.approx(exact.dof, rel=0.15)


@pytest.mark.parametrize("pairs", [40, 700])
def test_effects_for_each_pair_and_year_do_not_halve_the_variance(pairs):
    """The untreated of a pair has no residual, and the treated one's shows the noise of both."""
    rows = make_counties(pairs, 2, years=4, by="g", starts=(1, 2, 3))
    rows["law"] *= rows.county % 2
    result = fit(
        rows, "y ~ law | county + g^year", cluster="county", staggered="imputation", ssc="cr2"
    )
    assert result.se["cluster"] >= 0.98 * result.at(ssc="none").se["cluster"]
    assert result.advised.std_error < 1.1 * result.at(ssc="none").se["cluster"]


def test_very_many_further_effects():
    """They are too many to be solved directly. The always treated are dropped on the way."""
    rows = make_counties(70, 8, starts=(0, 3, 4, 6, 99, 99, 99, 99)).sample(
        frac=0.9, random_state=0
    )
    result = fit(rows, "y ~ law + x | county + g^year", staggered="imputation", weights="weight")
    rows = rows.assign(cell=rows.g * 10_000 + rows.year)
    for name in ("county", "cell"):
        rows = rows[rows.groupby(name).law.transform("min") == 0]
    oracle = imputation(rows, ["county", "cell"], [rows.x], "weight")
    assert result.nobs == len(rows)
    assert result.estimate == pytest.approx((oracle.levers @ rows.y).item())
    assert result.se["cluster"] ** 2 == pytest.approx(oracle.covariance(rows.y, rows.g).item())
