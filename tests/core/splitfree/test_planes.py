"""The split-free CCV with several assigned terms, against its formula."""

import numpy as np
import pytest
from support.planes import dummies, plane_ccv
from support.samples import fit, has_note, make_arms, make_event_study, make_sample

ROWS, ROOMS = make_arms(), make_arms(by="room", classes=60, size=3, clusters=12)
SHARES = {"q": 0.7, "p": 0.4}
# The formula, its effects, the assigned columns, the other columns, and the traits.
DESIGNS = {
    "arms": ("y ~ C(arm) + x", "arm", ["a", "b"], ["x"], []),
    "a dose and its square": (
        "y ~ dose + I(dose**2) + x",
        ["dose", "I(dose**2)"],
        ["dose", "dose**2"],
        ["x"],
        [],
    ),
    "two treatments": ("y ~ x + dose + w", ["w", "dose"], ["w", "dose"], ["x"], []),
    "a moderator": ("y ~ w * older", ["w", "w:older"], ["w", "w*older"], ["older"], ["older"]),
    "a number as moderator": ("y ~ w * x", ["w", "w:x"], ["w", "w*x"], ["x"], ["x"]),
    "arms times a moderator": (
        "y ~ (a + b) * older",
        ["a", "a:older", "b", "b:older"],
        ["a", "a*older", "b", "b*older"],
        ["older"],
        ["older"],
    ),
}


@pytest.mark.parametrize("weights", [None, "weight"])
@pytest.mark.parametrize("unit", [None, "room"])
@pytest.mark.parametrize("name", DESIGNS)
def test_the_covariance_is_the_formulas(name, unit, weights):
    rows, (formula, effect, *texts) = ROOMS if unit else ROWS, DESIGNS[name]
    terms, others, traits = ([rows.eval(text).to_numpy() for text in each] for each in texts)
    results = fit(rows, formula, effect=effect, assigned_to=unit, weights=weights, **SHARES)
    for fixed in (False, True):
        every = [*others, dummies(rows, "g")] if fixed else others
        expected = plane_ccv(
            rows, terms, every, traits=traits, unit=unit, weights=weights, **SHARES
        )
        actual = results.at(fixed_effects=fixed).vcov("ccv_splitfree")
        np.testing.assert_allclose(actual, expected, rtol=1e-7)


@pytest.mark.parametrize("people", [8, 20])
def test_an_event_study_has_an_intercept_for_each_period(people):
    """With 8 people, some clusters have one in an arm, or none."""
    rows = make_event_study(people=people)
    terms = [rows.treat * (rows.year == year) for year in (2000, 2001, 2003, 2004, 2005)]
    options = {"periods": "year", "unit": "person", **SHARES}
    expected = plane_ccv(rows, terms, [dummies(rows, "person", "year")], **options)
    formula = "y ~ i(year, treat, ref=2002) | person + year"
    results = fit(rows, formula, assigned_to="person", **SHARES)
    np.testing.assert_allclose(results.vcov("ccv_splitfree"), expected, rtol=1e-7)
    single = fit(rows, formula, assigned_to="person", effect="year::2004:treat", **SHARES)
    assert single.se["ccv_splitfree"] == pytest.approx(expected[3, 3] ** 0.5)


def test_clusters_that_lack_an_arm_enter_whole():
    rows = ROWS.query("g > 3 or arm < 2")
    rows = rows.drop(rows.query("g == 5 and arm == 1").index[1:])
    actual = fit(rows, "y ~ C(arm)", q=1).vcov("ccv_splitfree")
    np.testing.assert_allclose(actual, plane_ccv(rows, [rows.a, rows.b], []), rtol=1e-7)


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ label + x", {"treated": "aide", "control": "regular"}),
        ("y ~ C(arm) + x", {"effect": "arm::2"}),
        ("y ~ b + x + a", {}),
        ("y ~ w + a + x", {"effect": ["w", "a"]}),
    ],
)
def test_a_single_call_finds_the_other_arm(formula, options):
    expected = plane_ccv(ROWS, [ROWS.a, ROWS.b], [ROWS.x, dummies(ROWS, "g")])[1, 1] ** 0.5
    result = fit(ROWS, f"{formula} | g", q=1, **options)
    result = result["w"] if isinstance(options.get("effect"), list) else result
    assert (result.recommended, result.se["ccv_splitfree"]) == (
        "ccv_splitfree",
        pytest.approx(expected),
    )
    assert result.se[["ccv", "tscb"]].isna().all()
    assert has_note(result, "derived for one treatment")
    assert not result.warnings


def test_a_single_call_finds_the_square_and_the_moderator():
    for name in ("a dose and its square", "a moderator"):
        formula, effects, *_ = DESIGNS[name]
        table = fit(ROWS, formula, effect=effects, q=1)
        for effect in effects:
            single = fit(ROWS, formula, effect=effect, q=1)
            assert single.se["ccv_splitfree"] == pytest.approx(table[effect].se["ccv_splitfree"])


def test_a_control_that_is_no_arm_leaves_the_papers_estimators():
    rare = (ROWS.index == ROWS.query("a == 0").index[0]) * 1
    never = (ROWS.g < 4) * 1
    rows = ROWS.assign(rare=rare, never=never, a=ROWS.a * (1 - never))
    assert fit(rows, "y ~ a + rare + never + older").se.notna().all()
    assert fit(ROWS, "y ~ I(dose > 0) + dose").se[["ccv", "tscb"]].notna().all()


def test_neither_the_reference_arm_nor_the_units_matter():
    first = fit(ROWS, "y ~ label | g", control="regular", q=1)["label[small] - label[aide]"]
    other = fit(ROWS, "y ~ label | g", control="aide", q=1)["label[small]"]
    np.testing.assert_allclose(first.tidy().std_error, other.tidy().std_error)
    small, large = (
        fit(ROWS.assign(dose=ROWS.dose * scale), "y ~ w + dose", effect=["w", "dose"]).vcov()
        for scale in (1, 1e6)
    )
    np.testing.assert_allclose(large * np.outer([1, 1e6], [1, 1e6]), small, rtol=1e-7)


def test_a_trait_of_the_cluster_gets_the_sum_of_each_subgroups_ccv():
    rows = ROWS.assign(south=ROWS.g % 2)
    result = fit(rows, "y ~ w * south", effect="w:south", assigned_to="rows")
    parts = [fit(part, assigned_to="rows") for _, part in rows.groupby("south")]
    assert result.recommended == "ccv_splitfree"
    assert result.se["ccv_splitfree"] ** 2 == pytest.approx(
        sum(each.se["ccv_splitfree"] ** 2 for each in parts), rel=0.01
    )


def test_a_plane_too_wide_gives_the_cluster_variance(monkeypatch):
    monkeypatch.setattr("ccvmagic._core.splitfree.summing.MOST_WIDTH", 2)
    results = fit(ROWS, "y ~ C(arm)", q=1)
    assert results.recommended == "cluster"
    np.testing.assert_allclose(results.vcov("ccv_splitfree"), results.vcov("cluster"))


def test_powers_of_a_calendar_year_keep_their_own_coefficients():
    rows = ROWS.assign(t=2000 + ROWS.room % 15)
    actual = fit(rows, "y ~ w + t + I(t**2) + I(t**3)", effect=["w", "I(t**2)", "I(t**3)"])
    centred = fit(rows.assign(t=rows.t - 2000), actual.formula, effect=list(actual.effects))
    for ours, theirs in (("I(t**3)", "I(t**3)"), ("I(t**2)", "I(t**2) - 6000*I(t**3)")):
        np.testing.assert_allclose(
            [actual[ours].estimate, actual[ours].se["cluster"]],
            [centred[theirs].estimate, centred[theirs].se["cluster"]],
            rtol=1e-5,
        )


@pytest.mark.parametrize("treatment", ["w", "I(w * x)"])
@pytest.mark.parametrize("seed", range(3))
def test_sharing_the_planes_between_the_estimators_changes_no_number(treatment, seed):
    """A control that is constant is dropped, and keeps the estimators from sharing."""
    rows = make_sample(30, size=12, seed=seed, one_arm=3).assign(one=1.0)
    rows["weight"] = np.random.default_rng(seed).lognormal(size=len(rows))
    options = {"weights": "weight", "q": 0.6, "p": 0.5, "reps": 0, "assigned_to": "rows"}
    shared, apart = (fit(rows, f"y + x2 ~ {treatment}{x} | g", **options) for x in ("", " + one"))
    for one, other in zip(shared, apart, strict=True):
        np.testing.assert_allclose(one.se, other.se, rtol=1e-9)
