"""Two clusterings at once, against pyfixest, one-way calls and literal formulas."""

import itertools

import numpy as np
import pandas as pd
import pyfixest as pf
import pytest
from scipy import stats
from support.samples import fit, has_note, make_crossed, make_event_study, make_panel

ROWS = make_crossed()
ROWS["firm"] = np.random.default_rng(1).integers(500, size=len(ROWS))
ROWS["pair"] = ROWS.g * 100 + ROWS.cohort // 10
ROWS["region"] = ROWS.g // 3


def drawn(seed):
    random = np.random.default_rng(seed)
    ways = ["g + cohort", "cohort + g", "g + year", "firm + year", "g + firm", "g + region"]
    effects = ["", "g", "cohort", "year", "g + cohort", "firm + year", "firm", "pair", "g + year"]
    left, instruments = (
        random.choice(
            [("x", ""), ("law + x", ""), ("x + female + C(arm)", ""), ("x", "| d ~ z2")][
                : 3 + seed % 2
            ]
        )
        if seed % 5
        else ("female", "| d ~ z2 + x")
    )
    effect = random.choice(effects)
    formula = f"y ~ {left} | {effect} {instruments}" if effect else f"y ~ {left} {instruments}"
    return str(formula), str(random.choice(ways)), [None, "weight"][random.integers(2)]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(("formula", "cluster", "weights"), [drawn(seed) for seed in range(40)])
def test_stata_is_pyfixest(formula, cluster, weights):
    result = fit(ROWS, formula, cluster=cluster, weights=weights, ssc="stata")
    name = "d" if "d ~" in formula else formula.split()[2]
    ways = {"cluster": cluster} | {f"cluster[{each}]": each for each in cluster.split(" + ")}
    for method, way in ways.items():
        theirs = pf.feols(formula, ROWS, vcov={"CRV1": way}, weights=weights, fixef_tol=1e-12)
        row = result.tidy().loc[method]
        assert row.std_error == pytest.approx(theirs.se()[name], rel=1e-6, nan_ok=True)
        assert row.conf_low == pytest.approx(theirs.confint().loc[name].iloc[0], 1e-5, nan_ok=True)
    assert result.se["twoway_max"] == result.se[list(ways)].max()
    assert (result.recommended, result.advised.cluster) == ("twoway_max", cluster)


@pytest.mark.parametrize("ssc", ["none", "stata", "cr2"])
@pytest.mark.parametrize(
    ("formula", "weights"),
    [
        ("y ~ w", None),
        ("y ~ law + x | g + cohort + year", "weight"),
        ("y ~ x | year | d ~ z", None),
    ],
)
def test_each_way_is_the_one_way_call(formula, weights, ssc):
    options = {"weights": weights, "ssc": ssc}
    a, b = (fit(ROWS, formula, cluster=x, assigned_to=x, **options) for x in ("g", "cohort"))
    both = fit(ROWS, formula, cluster=["g", "cohort"], **options).tidy()
    crossed = fit(ROWS, formula, assigned_to="cohort", **options).tidy()
    for one_way, rows in (
        (a, [both.loc["cluster[g]"], crossed.loc["cluster"]]),
        (b, [both.loc["cluster[cohort]"], crossed.loc["unit"], crossed.loc["ccv"]]),
    ):
        for row in rows:
            np.testing.assert_allclose(row, one_way.tidy().loc["cluster"], rtol=1e-8)
    np.testing.assert_allclose(both.loc["twoway_max"], crossed.loc["twoway_max"], rtol=1e-10)


def literal(rows, columns):
    """The coefficients, and their covariances by g, by cohort and two-way."""
    x = np.column_stack([rows[columns], np.ones(len(rows))])
    coefficients = np.linalg.lstsq(x, rows.y, rcond=None)[0]
    scores = pd.DataFrame(
        x @ np.linalg.inv(x.T @ x) * (rows.y - x @ coefficients).to_numpy()[:, None]
    )
    totals = (
        scores.groupby(by).sum().to_numpy() for by in (rows.g, rows.cohort, [rows.g, rows.cohort])
    )
    a, b, pairs = ((each.T @ each)[:-1, :-1] for each in totals)
    return coefficients[:-1], a, b, a + b - pairs


@pytest.mark.parametrize("q", [0, 0.3, 1])
def test_q_moves_between_the_assigned_way_and_the_largest(q):
    _, *variances = (each.item() for each in literal(ROWS, ["w"]))
    result = fit(ROWS, assigned_to="cohort", q=q)
    assert result.se["ccv"] ** 2 == pytest.approx(q * variances[1] + (1 - q) * max(variances))
    assert list(result.se.dropna().index) == ["robust", "unit", "cluster", "twoway_max", "ccv"]
    assert result.recommended == "ccv"
    assert result.advised == fit(ROWS, assigned_to="cohort").at(q=q).advised
    assert not result.warnings


def test_a_joint_test_takes_the_smallest_statistic():
    rows = ROWS.assign(one=(ROWS.arm == 1) * 1, two=(ROWS.arm == 2) * 1)
    coefficients, *matrices = literal(rows, ["one", "two"])
    table = fit(rows, "y ~ i(arm)", cluster="g + cohort")
    smallest = min(coefficients @ np.linalg.solve(each, coefficients) for each in matrices)
    assert table.test(method="twoway_max").p_value == pytest.approx(stats.chi2.sf(smallest, 2))
    for method, expected in zip(
        ["cluster[g]", "cluster[cohort]", "cluster"], matrices, strict=True
    ):
        np.testing.assert_allclose(table.vcov(method), expected)
        assert table.test(method=method).method == method
    np.testing.assert_allclose(np.diag(table.vcov()), table.tidy().std_error ** 2)
    assert np.linalg.eigvalsh(table.vcov()).min() > 0
    gap = np.array([1, -1])
    combined = table.combine(gap).se["twoway_max"] ** 2
    assert combined == pytest.approx(max(gap @ each @ gap for each in matrices))


@pytest.mark.parametrize(
    "options", [{"cluster": "g + cohort"}, {"assigned_to": "cohort", "q": 0.4}]
)
def test_a_table_has_the_single_calls(options):
    rows = ROWS.assign(y2=ROWS.y2.mask(ROWS.index % 9 == 0))
    options = options | {"weights": "weight", "ssc": "cr2"}
    table = fit(rows, "y + y2 + x ~ w * female | g", effect=["w", "w + w:female"], **options)
    for outcome, effect in itertools.product(table.outcomes, table.effects):
        alone = fit(rows, f"{outcome} ~ w * female | g", effect=effect, **options)
        np.testing.assert_allclose(table[outcome, effect].se, alone.se, rtol=1e-8)
    one = table["y"].test("w")
    assert one.p_value == pytest.approx(table["y", "w"].advised.p_value)


def test_a_negative_variance_is_missing_and_the_recommendation_stands():
    """Scores that alternate like a chessboard cancel in each way, and not in each pair."""
    g, b, w = np.array(list(itertools.product(range(20), range(20), (0, 1)))).T
    noise = np.random.default_rng(0).normal(size=len(g))
    rows = pd.DataFrame({"g": g, "b": b, "w": w, "y": w * (-1) ** (g + b) + 0.1 * noise})
    result = fit(rows, cluster="g + b")
    assert np.isnan(result.se["cluster"])
    assert has_note(result, "variance is negative")
    assert result.se["twoway_max"] == result.se[["cluster[g]", "cluster[b]"]].max()
    assert result.advised.std_error > 0


@pytest.mark.parametrize("ssc", ["none", "cr2"])
def test_groups_that_hold_whole_clusters(ssc):
    rows = make_panel(24, people=5).rename(columns={"g": "state", "person": "g"})
    result = fit(rows, "y ~ w | g + year", assigned_to="state", q=0.5, ssc=ssc)
    by_state = fit(rows, "y ~ w | g + year", cluster="state", ssc=ssc).se["cluster"]
    assert result.se["unit"] == pytest.approx(by_state)
    assert result.se["twoway_max"] == pytest.approx(max(by_state, result.se["cluster"]))


def test_an_event_study_takes_nothing_from_its_periods():
    rows, formula = make_event_study(), "y ~ i(year, treat, ref=2002) | g + treat + year"
    both = fit(rows, formula, cluster="g + year", ssc="cr2")
    one = fit(rows, formula, assigned_to="g", ssc="cr2")
    pd.testing.assert_series_equal(both.tidy().dof, one.tidy().dof)
    assert (both.tidy().std_error >= one.tidy().std_error * (1 - 1e-9)).all()
    assert both.before.test().p_value > 0
    assert has_note(both, "rests on one or two values of year")


@pytest.mark.parametrize("options", [{"cluster": "g + cohort"}, {"assigned_to": "cohort"}])
def test_one_treated_group_has_no_interval(options):
    result = fit(ROWS.assign(w=ROWS.cohort == 7), **options)
    assert np.isnan(result.advised.std_error)
    assert "placebo" in result.advice


def test_the_degrees_of_freedom_are_those_of_the_poorer_way():
    rows = ROWS.assign(cohort=np.where(ROWS.cohort < 15, ROWS.w, ROWS.cohort + 2))
    dof = fit(rows, cluster="g + cohort", ssc="cr2").dof
    assert dof["twoway_max"] == dof["cluster[cohort]"] < dof["cluster[g]"]
    assert fit(rows, cluster="g + cohort").advised.dof == dof["twoway_max"]


def test_where_one_way_has_no_cr2_the_stata_factor_stands_in():
    formula, options = "y ~ x | firm + year", {"cluster": "firm + year"}
    careful, stata = (fit(ROWS, formula, ssc=ssc, **options) for ssc in ("cr2", "stata"))
    assert careful.se["cluster[year]"] == stata.se["cluster[year]"]
    assert has_note(careful, "too long for clustering by year")
    assert not has_note(fit(ROWS, cluster="g + cohort", ssc="cr2"), "too long")


@pytest.mark.parametrize("instruments", ["z", "z + z2"])
def test_the_first_stage_f_allows_for_both_ways(instruments):
    formula = f"y ~ 1 | d ~ {instruments}"
    strengths = [
        fit(ROWS, formula, cluster=x, assigned_to=x, ssc="cr2").first_stage_f
        for x in ("g", "cohort")
    ]
    both = fit(ROWS, formula, cluster="g + cohort", ssc="cr2").first_stage_f
    assert 0.4 * min(strengths) < both <= min(strengths) * (1 + 1e-9)
    assert fit(ROWS, formula, assigned_to="cohort", ssc="cr2").first_stage_f == pytest.approx(
        strengths[1]
    )
    if instruments == "z":
        stage = fit(ROWS, "d ~ z", cluster="g + cohort", ssc="cr2")
        assert both == pytest.approx(stage.advised.statistic**2)
