"""Weights, doses, instruments, units and absorbed effects, against dense matrices and pyfixest."""

import warnings

import numpy as np
import pandas as pd
import pyfixest
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.dense import DenseCR2, inverse_root
from support.samples import assert_same, fit, has_note, make_classes, make_panel

from ccvmagic import ClusterSEError

CLASSES = make_classes(clusters=12, classes=7, size=4)


def dense_fit(rows, weight, regressor, instrument, fixed):
    """The design matrix with the first-stage fit last, W̃ and the structural residual."""
    others = pd.get_dummies(rows.g).to_numpy(float) if fixed else np.ones((len(rows), 1))
    others = np.column_stack([others, rows.x])

    def fitted(columns, target):
        root = np.sqrt(weight)
        return columns @ np.linalg.lstsq(columns * root[:, None], target * root, rcond=None)[0]

    dose = rows[regressor].to_numpy(float)
    first = fitted(np.column_stack([others, rows[instrument]]), dose)
    tilde = first - fitted(others, first)
    left = rows.y.to_numpy() - (weight * tilde) @ rows.y / ((weight * tilde) @ dose) * dose
    return np.column_stack([others, first]), tilde, left - fitted(others, left)


def literal_ccv(rows, weight, tilde, residual, units, p):
    """V(1) of docs/extensions.md, one cluster and one unit at a time."""
    total, within, between, sampling, whole = weight @ tilde**2, 0, 0, 0, 0
    mean_square = total / weight.sum()
    for own in rows.groupby("g").indices.values():
        root, members = np.sqrt(weight[own]), pd.Series(units[own]).groupby(units[own]).indices
        x, u = np.column_stack([root, root * tilde[own]]), root * residual[own]
        gram = x.T @ x
        usual = gram[0, 0] * mean_square
        bread = np.linalg.pinv(gram)
        hats = {key: x[each] @ bread @ x[each].T for key, each in members.items()}
        alone = max(np.linalg.eigvalsh(hat).max() for hat in hats.values()) > 1 - 1e-8
        if alone or np.linalg.det(gram) / gram[0, 0] < 0.05 * usual:
            whole += (x[:, 1] @ u) ** 2
            continue
        beta = bread @ x.T @ u
        scores = np.array(
            [
                x[each].T @ inverse_root(np.eye(len(each)) - hats[key]) @ (u - x @ beta)[each]
                for key, each in members.items()
            ]
        )
        noise = bread @ scores.T @ scores @ bread
        g, c = gram[1], gram[1] - [0, usual]
        kappa = mean_square**2 * sum(weight[own][each].sum() ** 2 for each in members.values())
        within += g @ noise @ g
        between += (c @ beta) ** 2 - c @ noise @ c
        sampling += kappa * (beta[1] ** 2 - noise[1, 1])
    return (within + max(between, 0) + (1 - p) * max(sampling, 0) + whole) / total**2


def case(weighted, instrumented, fixed):
    weight = CLASSES.weight.to_numpy() if weighted else np.ones(len(CLASSES))
    effects = " | g" if fixed else ""
    formula = f"y ~ x{effects} | d ~ w" if instrumented else f"y ~ d + x{effects}"
    parts = dense_fit(CLASSES, weight, "d", "w" if instrumented else "d", fixed)
    return formula, {"weights": "weight" if weighted else None}, weight, *parts


every_kind = pytest.mark.parametrize(
    ("weighted", "instrumented", "fixed"), [tuple(map(bool, each)) for each in np.ndindex(2, 2, 2)]
)


@every_kind
@pytest.mark.parametrize("assigned_to", ["rows", "room"])
def test_the_one_formula(weighted, instrumented, fixed, assigned_to):
    formula, options, weight, _, tilde, residual = case(weighted, instrumented, fixed)
    result = fit(CLASSES, formula, assigned_to=assigned_to, q=0.7, p=0.4, **options)
    by_row = assigned_to == "rows"
    units = np.arange(len(CLASSES)) if by_row else CLASSES.room.to_numpy()
    scores = pd.Series(weight * tilde * residual / (weight @ tilde**2))
    cluster = (scores.groupby(CLASSES.g).sum() ** 2).sum()
    at_one = literal_ccv(CLASSES, weight, tilde, residual, units, 0.4)
    expected = {
        "robust": (scores**2).sum(),
        "robust" if by_row else "unit": (scores.groupby(units).sum() ** 2).sum(),
        "cluster": cluster,
        "ccv_splitfree": 0.7 * at_one + 0.3 * cluster,
    }
    assert (result.se[list(expected)] ** 2).to_dict() == pytest.approx(expected, rel=1e-9)
    assert np.isnan(result.se["tscb"])
    assert has_note(result, "no bootstrap (TSCB)")


@every_kind
def test_cr2(weighted, instrumented, fixed):
    formula, options, weight, x, tilde, residual = case(weighted, instrumented, fixed)
    cr2 = DenseCR2(CLASSES, x, weight * tilde / (weight @ tilde**2), weight)
    result = fit(CLASSES, formula, ssc="cr2", **options)
    assert result.se["cluster"] == pytest.approx(cr2.covariance(residual).item() ** 0.5, rel=1e-7)
    assert result.dof["cluster"] == pytest.approx(cr2.dof())


def test_a_line_with_an_intercept_for_each_period():
    rows = make_panel(clusters=12, years=4, people=15, by="person")
    rows["y"] += (
        np.random.default_rng(0).normal(size=(12, 4))[rows.g, rows.year] + rows.w * rows.g / 4
    )

    def net(values, *factors):
        dummies = np.hstack([pd.get_dummies(each).to_numpy(float) for each in factors])
        return values - dummies @ np.linalg.lstsq(dummies, values, rcond=None)[0]

    tilde, y = (net(rows[name].to_numpy(float), rows.person, rows.year) for name in "wy")
    residual, total = y - tilde @ y / (tilde @ tilde) * tilde, tilde @ tilde
    within = between = 0
    for own in rows.groupby("g").indices.values():
        w, u, year, person = tilde[own], residual[own], rows.year[own], rows.person[own].to_numpy()
        free, usual = net(w, year), total / 12
        slope = free @ u / (free @ free)
        error = net(u, year) - slope * free
        scale = (1 - 1 / 15 - pd.Series(free**2).groupby(person).sum() / (free @ free)) ** -0.5
        score, tilt = (pd.Series(each * error).groupby(person).sum() * scale for each in (w, free))
        within += score @ score
        between += (w @ u - usual * slope) ** 2 - (
            (score - usual * tilt / (free @ free)) ** 2
        ).sum()
    result = fit(rows, "y ~ w | person + year", assigned_to="person")
    assert between > 0
    assert result.se["ccv_splitfree"] == pytest.approx(np.sqrt(within + between) / total)


def test_noise_that_effects_take_up_is_allowed_for():
    rows = make_panel(clusters=40, years=2, people=50)
    result = fit(rows, "y ~ x | person + year", assigned_to="rows", ssc="cr2")
    assert result.se["ccv_splitfree"] == pytest.approx(result.se["robust"], rel=0.03)
    assert result.se["robust"] > 1.4 * result.at(ssc="none").se["robust"]


def test_units_of_one_row_are_rows(data):
    by_unit = fit(data.assign(own=data.index), assigned_to="own", split="z", p=0.5)
    by_row = fit(data, split="z", p=0.5)
    assert by_unit.se["unit"] == pytest.approx(by_row.se["robust"])
    pd.testing.assert_series_equal(by_unit.se.drop("unit"), by_row.se, rtol=1e-9)


@pytest.mark.parametrize("formula", ["y ~ w", "y ~ w | g"])
def test_copies_of_a_unit_add_nothing(data, formula):
    once = data.assign(own=data.index)
    results = [
        fit(rows, formula, assigned_to="own", split="z") for rows in (once, pd.concat([once] * 3))
    ]
    pd.testing.assert_series_equal(*(each.se.drop("robust") for each in results), rtol=1e-9)


@pytest.mark.parametrize("options", [{"assigned_to": "room"}, {"weights": "weight"}])
def test_tscb_from_moments_is_that_from_rows(options):
    rows = make_classes(classes=30, size=3)
    errors = [
        fit(rows, reps=3000, resample=how, **options).se["tscb"] for how in ("moments", "rows")
    ]
    assert errors[0] == pytest.approx(errors[1], rel=0.06)  # 3 standard errors of the ratio


@pytest.mark.parametrize("seed", range(6))
def test_effects_that_absorb_a_clusters_treatment_blow_nothing_up(seed):
    panel = make_panel(clusters=20, years=4, people=4, by="person", seed=seed)
    errors = fit(panel, "y ~ w + x | person", seed=seed).se
    assert errors.max() < 5 * errors["cluster"]


@pytest.mark.parametrize("weights", [None, "weight"])
def test_absorbing_is_the_same_as_dummies(monkeypatch, weights):
    panel = make_panel(clusters=15, years=4, people=10, by="person").assign(
        weight=lambda rows: rows.x.abs() + 0.1
    )
    options = {"assigned_to": "person", "weights": weights, "ssc": "cr2"}
    dummies = fit(panel, "y ~ w + x | g + person + year", **options)
    monkeypatch.setattr("ccvmagic._frames.columns.fixed_effects.MOST_LEVELS", 100)
    monkeypatch.setattr("ccvmagic._core.rows.in_memory._CACHED_GROUPS", 100)
    panel = panel.sample(frac=1, random_state=0)
    absorbed = fit(panel, "y ~ w + x | g + person + year", **options)
    rows = ["robust", "unit", "cluster", "ccv", "ccv_splitfree"]
    pd.testing.assert_frame_equal(absorbed.tidy().loc[rows], dummies.tidy().loc[rows], rtol=1e-6)


@pytest.mark.parametrize("scale", [1e-9, 3, 1e12])
def test_rescaled_weights_change_nothing(scale):
    results = [
        fit(CLASSES.assign(v=CLASSES.weight * by), weights="v", ssc="cr2") for by in (1, scale)
    ]
    assert_same(*results, rtol=1e-7)


def test_weights_that_are_zero_missing_or_bad():
    rows = CLASSES.copy()
    rows.loc[[0, 9], "weight"], rows.loc[20, "weight"] = 0, np.nan
    result = fit(rows, weights="weight")
    assert_same(result, fit(CLASSES.drop([0, 9, 20]), weights="weight"))
    assert has_note(result, "(weight: 1, weight of zero: 2)")
    for bad, reason in ((-1, "negative in 1 row"), (np.inf, "infinite in 1 row")):
        rows.loc[5, "weight"] = bad
        with pytest.raises(ClusterSEError, match=reason):
            fit(rows, weights="weight")


def test_the_first_stage_f_is_the_square_of_the_advised_t():
    rows = make_classes()
    result = fit(rows, "y ~ x | d ~ w", assigned_to="room", ssc="cr2")
    first = fit(rows, "d ~ w + x", assigned_to="room", ssc="cr2")
    assert result.first_stage_f == pytest.approx(first.advised.statistic**2)
    assert not has_note(result, "Weak")
    assert "Weak instruments" in fit(rows, "y ~ x | d ~ weight").warnings[0]


@settings(max_examples=40)
@given(
    seed=st.integers(0, 99),
    terms=st.sampled_from(
        [
            ("w + x", "", "w", {}),
            ("d + x + C(k)", "", "d", {}),
            ("w * x", "", "w:x", {"effect": "w:x"}),
            ("w * C(k)", "", "w", {}),
            ("C(k) + x", "", "C(k)[T.2]", {"treated": 2, "control": 0}),
            ("i(k, w, ref=1) + w + C(k)", "", "k::2:w", {"effect": "k::2:w"}),
            ("x", " | d ~ w", "d", {}),
            ("1", " | d ~ w + I(w * x)", "d", {}),
        ]
    ),
    effects=st.sampled_from(["", "g", "t", "g + t", "g^t", "many", "pair + t", "many + more + g"]),
    weights=st.sampled_from([None, "weight"]),
    assigned_to=st.sampled_from([None, "rows", "room"]),
)
def test_against_pyfixest(seed, terms, effects, weights, assigned_to):
    rows = make_classes(clusters=20, classes=10, size=10, seed=seed)
    random = np.random.default_rng(seed)
    sizes = {"k": 3, "t": 4, "many": 450, "more": 550, "pair": 30}
    rows = rows.assign(
        **{name: random.integers(size, size=len(rows)) for name, size in sizes.items()}
    )
    rows["pair"] += 30 * rows.g
    regressors, stage, name, options = terms
    formula = f"y ~ {regressors}{f' | {effects}' if effects else ''}{stage}"
    ours = fit(
        rows, formula, weights=weights, assigned_to=assigned_to, ssc="stata", reps=0, **options
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        demeaner = pyfixest.MapDemeaner(fixef_tol=1e-12, fixef_maxiter=100_000)
        theirs = pyfixest.feols(
            formula, rows, weights=weights, vcov={"CRV1": "g"}, demeaner=demeaner
        )
        assert ours.estimate == pytest.approx(theirs.coef()[name], rel=1e-6)
        assert ours.se["cluster"] == pytest.approx(theirs.se()[name], rel=1e-6)
        assert ours.se["robust"] == pytest.approx(theirs.vcov("hetero").se()[name], rel=1e-6)
        if assigned_to == "room":
            assert ours.se["unit"] == pytest.approx(
                theirs.vcov({"CRV1": "room"}).se()[name], rel=1e-6
            )


@pytest.mark.parametrize("formula", ["y ~ w", "y ~ d | g", "y ~ x | d ~ w"])
@pytest.mark.filterwarnings("error")
def test_weights_that_are_next_to_nothing_count_for_nothing(formula):
    rows = make_classes().assign(
        weight=lambda rows: np.exp(-0.45 * (rows.g + rows.weight) ** 2 / 2)
    )
    whole, near = (fit(x, formula, weights="weight") for x in (rows, rows[rows.g < 15]))
    methods = ["robust", "cluster", "ccv_splitfree"]
    np.testing.assert_allclose(whole.se[methods], near.se[methods], rtol=1e-6)
