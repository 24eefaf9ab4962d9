"""Several instrumented terms."""

import numpy as np
import pytest
from linearmodels.iv import IV2SLS
from support.planes import plane_ccv
from support.samples import assert_same_answer, fit, make_compliers, refusal, shown

import ccvmagic

ROWS = make_compliers(1).assign(
    arm=lambda x: np.digitize(x.d, [-1, 1]), offer=lambda x: np.digitize(x.z, [-1, 0, 1])
)
CASES = [
    ("d + d2", "z + z2", ["d", "d2"]),
    ("d + d2", "z + z2 + z3", ["d2", "x", "d"]),
    ("d + d2 + d3", "z + z2 + z3 + I(z ** 2)", ["d", "d2", "d3"]),
    ("d + d:female", "z + z:female", ["d", "d:female"]),
    ("d", "z + z2", ["x", "d"]),
]


def theirs(terms, instruments, controls="", weights=None):
    formula = f"y ~ 1 + x + female {controls} + [{terms} ~ {instruments}]"
    model = IV2SLS.from_formula(formula, ROWS, weights=weights and ROWS[weights])
    return model.fit(cov_type="clustered", clusters=ROWS.g)


@pytest.mark.parametrize("weights", [None, "weight"])
@pytest.mark.parametrize("factors", [[], ["g", "year"], ["room"]])
@pytest.mark.parametrize(("terms", "instruments", "effects"), CASES)
def test_they_are_those_of_linearmodels(terms, instruments, effects, factors, weights):
    expected = theirs(terms, instruments, "".join(f"+ C({x})" for x in factors), weights)
    after_bar = f"| {' + '.join(factors)}" if factors else ""
    formula = f"y ~ x + female {after_bar} | {terms} ~ {instruments}"
    results = fit(ROWS, formula, effect=effects, weights=weights, assigned_to="rows")
    np.testing.assert_allclose(results.tidy().estimate, expected.params[effects], rtol=1e-7)
    np.testing.assert_allclose(
        results.vcov("cluster"), expected.cov.loc[effects, effects], rtol=1e-6
    )


@pytest.mark.parametrize(("terms", "instruments", "effects"), CASES)
def test_a_fitted_model(terms, instruments, effects):
    results = ccvmagic.clusterse(theirs(terms, instruments), ROWS, effect=effects)
    expected = fit(ROWS, f"y ~ x + female | {terms} ~ {instruments}", effect=effects, ssc="stata")
    for ours, other in zip(results, expected, strict=True):
        assert_same_answer(ours, other)


def test_the_first_is_the_treatment_and_arms_may_be_instrumented():
    assert fit(ROWS, "y ~ x + female | d2 + d ~ z + z2").estimate == pytest.approx(
        theirs("d + d2", "z + z2").params["d2"]
    )
    arms = fit(ROWS, "y ~ x + female | C(arm) ~ C(offer)")
    made = ROWS.assign(a=ROWS.arm == 1, b=ROWS.arm == 2)
    expected = fit(made, "y ~ x + female | a + b ~ C(offer)", effect=["a", "b"])
    np.testing.assert_allclose(arms.tidy().std_error, expected.tidy().std_error)


def test_the_planes_are_those_of_the_fitted_terms():
    exogenous = np.column_stack([np.ones(len(ROWS)), ROWS[["x", "z", "z2", "z3"]]])
    terms = ROWS[["d", "d2"]].to_numpy()
    fits = exogenous @ np.linalg.lstsq(exogenous, terms)[0]
    results = fit(ROWS, "y ~ x | d + d2 ~ z + z2 + z3", effect=["d", "d2"], q=0.7)
    moved = ROWS.assign(y=ROWS.y - (terms - fits) @ results.tidy().estimate.to_numpy())
    expected = plane_ccv(moved, fits.T, [ROWS.x], q=0.7)
    np.testing.assert_allclose(results.vcov("ccv_splitfree"), expected, rtol=1e-7)


def test_each_term_has_its_conditional_f():
    """It is the F of the term less its 2SLS fit on the other, with one instrument to spare."""
    options = {"cluster": None, "assigned_to": "rows"}
    results = fit(ROWS, "y ~ 1 | d + d2 ~ z + z2", effect=["d", "d2"], **options)
    z = (ROWS[["z", "z2"]] - ROWS[["z", "z2"]].mean()).to_numpy()
    for result, own, other in zip(results, ("d", "d2"), ("d2", "d"), strict=True):
        net = (
            ROWS[own] - fit(ROWS, f"{own} ~ 1 | {other} ~ z + z2", **options).estimate * ROWS[other]
        )
        fitted = z @ np.linalg.lstsq(z, net)[0]
        variance = ((fitted * (net - net.mean() - fitted)) ** 2).sum() / (fitted @ fitted)
        assert result.first_stage_f == pytest.approx(fitted @ fitted / variance)
    assert f"{results[0].first_stage_f:,.1f} for d and" in shown(results)
    assert "First-stage F (d2)" in ccvmagic.table(results).to_frame().index


def test_terms_that_are_each_strong_may_be_weak_together():
    rows = ROWS.assign(d2=ROWS.d + ROWS.y2 - ROWS.d2)
    assert min(fit(rows, f"y ~ x | {x} ~ z + z3").first_stage_f for x in ("d", "d2")) > 30
    assert "conditional first-stage F of d" in fit(rows, "y ~ x | d + d2 ~ z + z3").warnings[0]
    assert not fit(ROWS, "y ~ x | d + d2 ~ z + z2").warnings


def test_an_instrumented_interaction_ends_the_warning():
    assert "Instrument it too" in fit(ROWS, "y ~ female + d:female | d ~ z").warnings[0]
    assert not fit(ROWS, "y ~ female | d + d:female ~ z + z:female").warnings


def test_a_wanted_control_is_checked_for_its_own_design():
    rows = ROWS.assign(law=(ROWS.room * 7 % 5 < 2) * 1)
    assert "room" in fit(rows, "y ~ law | d ~ z", effect="law").advice


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        (
            "y ~ x | d + d2 + d3 ~ z + z2",
            "3 instrumented columns ('d', 'd2', 'd3'), but only 2 instruments",
        ),
        ("y ~ x | C(arm) ~ z", "2 instrumented columns"),
        ("y ~ x | d + d2 ~ z + I(2 * z)", "only 1 column with any variation left"),
        ("y ~ d2 | d + d2 ~ z + z2", "'d2' is instrumented: remove it from the controls"),
        ("y ~ 1 | d + x ~ z + x", "put it among the controls"),
        ("y ~ x | d ~ z | d2 ~ z2", "Write one first stage"),
    ],
)
def test_refusals(formula, words):
    assert words in refusal(ROWS, formula)


def test_a_placebo_moves_all_the_terms_with_their_instruments():
    options = {"cluster": "g", "assigned_to": "rows", "draws": 30}
    check = ccvmagic.placebo("y ~ x | d + d2 ~ z + z2", ROWS, **options)
    assert abs(np.mean(check.estimates)) < 0.1 < check.estimate
    with pytest.raises(ccvmagic.ClusterSEError, match="must name an instrumented term"):
        ccvmagic.placebo("y ~ x | d ~ z", ROWS, effect="x", **options)
