"""Everything that is made from the treatment moves with it, so no placebo keeps the real effect."""

import numpy as np
import pandas as pd
import pytest
from support.samples import fit

from ccvmagic import ClusterSEError, placebo


def make_states(seed, people=1, by="g"):
    """Owners pass a law in one of three years, or never. Many columns are made from it."""
    random, row = np.random.default_rng(seed), np.arange(30 * people * 8)
    rows = pd.DataFrame({"g": row // (8 * people), "person": row // 8, "year": row % 8})
    owner, count = rows[by], rows[by].max() + 1
    early = random.uniform(-1.5, 1.5, 30)[rows.g.groupby(owner).first()] * (by != "g")
    cohort = np.clip(np.rint(random.uniform(-0.5, 4.5, count) + early), 0, 4).astype(int)
    rows["start"] = np.array([2, 4, 6, np.inf, np.inf])[cohort][owner]
    rows["ever"], rows["post"] = (rows.start < 9) * 1, (rows.year >= 4) * 1
    rows["rel"] = (rows.year - rows.start).clip(-9)
    rows["law"], rows["did"] = (rows.rel >= 0) * 1, rows.ever * rows.post
    rows["strength"] = random.uniform(1, 2, count)[owner]
    rows["dose"], rows["shock"] = rows.strength * rows.law, random.normal(size=8)[rows.year]
    for lag in (-2, 0, 1, 2):
        rows[f"at{lag + 2}"] = (rows.rel == lag) * 1
    rows["x"], rows["noise"] = random.normal(size=(2, len(row)))
    rows["weight"] = random.uniform(0.5, 2, len(row))
    return rows.assign(d=3 * rows.strength * rows.shock + rows.noise)


def make_rows(seed):
    """The share treated and the mean dose differ much among clusters."""
    random, g = np.random.default_rng(seed), np.arange(900) // 30
    rows = pd.DataFrame({"g": g, "w": (random.random(900) < random.uniform(size=30)[g]) * 1})
    rows["x"], rows["noise"], rows["z"] = random.normal(size=(3, 900)) + [[2], [0], [0]]
    rows["dose"] = random.integers(5, size=900) + random.integers(6, size=30)[g]
    rows["weight"], rows["square"] = random.uniform(0.5, 2, 900), rows.dose**2
    return rows.assign(d=rows.w * rows.x + rows.z + rows.noise)


# The regressors and instruments, what has the real effect, and the coefficient that is asked for.
OVER_TIME = [
    ("law", "", "law", None),
    ("I(year >= start)", "", "law", None),
    ("post:ever", "", "did", None),
    ("strength:law", "", "dose", None),
    ("law:strength", "", "dose", None),
    ("law * strength", "", "dose", "law:strength"),
    ("dose + I(dose ** 2)", "", "dose", None),
    ("law + I(law * x)", "", "law * (1 + x)", None),
    ("i(rel, ref=-1)", "", "law", "rel::1"),
    ("i(rel, ever, ref=-1)", "", "law", "rel::1:ever"),
    ("i(year, ever, ref=3)", "", "did", "year::6:ever"),
    ("at4 + at0 + at2 + at3", "", "law", None),
    ("1", "d ~ strength:shock", "d", None),
    ("1", "d ~ shock:strength + law", "d", None),
]
BY_ROW = [
    ("w", "", "w", None),
    ("w:x", "", "w * x", None),
    ("w * x", "", "w * x", "w:x"),
    ("I(w * x)", "", "w * x", None),
    ("dose + square", "", "square", None),
    ("dose * x", "", "dose * x", "dose:x"),
    ("x", "d ~ w:x + z", "d", None),
]


def run(data, formula, **options):
    return placebo(formula, data, **{"cluster": "g", "draws": 80, "reps": 0, **options})


@pytest.mark.monte_carlo
@pytest.mark.parametrize("seed", range(2 * len(OVER_TIME + BY_ROW)))
def test_placebos_centre_on_zero_when_the_real_effect_is_large(seed):
    random, case = np.random.default_rng(seed), (OVER_TIME + BY_ROW)[seed // 2]
    regressors, first_stage, cause, effect = case
    if case in BY_ROW:
        rows, factors, options = make_rows(seed), "g" if seed % 2 else "", {"assigned_to": "rows"}
    else:
        by = "person" if seed % 2 else "g"
        rows, factors = make_states(seed, 4 if seed % 2 else 1, by), f"{by} + year"
        options = {"assigned_to": by, "time": "year"}
    formula = "y ~ " + " | ".join(filter(None, [regressors, factors, first_stage]))
    rows["y"] = 20 * rows.eval(cause) + rows.noise
    check = run(rows, formula, effect=effect, weights=random.choice([None, "weight"]), **options)
    # The mean of 80 draws has a standard error of 0.11 of their spread.
    assert abs(check.estimates.mean()) < 0.4 * check.estimates.std()
    assert check.draws == 80
    assert not any("not on zero" in note for note in check.notes)


ONE = make_states(0).assign(ever=lambda rows: (rows.g == 7) * 1, did=lambda x: x.ever * x.post)
ONE["y"] = ONE.did + ONE.noise + ONE.g % 7
ONE["region"] = np.where(ONE.g.isin([3, 7]), 3, ONE.g % 3)


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ ever:post | ever + post",
        "y ~ ever:post + C(ever) | year",
        "y ~ did + ever + post",
        "y ~ did | ever + year",
        "y ~ I(ever * post) + ever + I(ever * x) | year",
        "y ~ did + ever:year | g + year",
        "y ~ did | ever^region + year",
        "y ~ did | g + region^year",
    ],
)
def test_each_draw_is_the_regression_with_another_state_treated(formula):
    frames = (ONE.assign(ever=(ONE.g == g) * 1, did=(ONE.g == g) * ONE.post) for g in range(30))
    expected = [fit(each, formula, assigned_to="g").estimate for each in frames]
    check = run(ONE, formula, assigned_to="g", time="year")
    np.testing.assert_allclose(check.estimates, expected, atol=1e-9)


def test_columns_that_only_the_data_tie_to_the_treatment_are_named():
    rows, options = make_states(1).assign(y=lambda x: x.noise), {"assigned_to": "g", "time": "year"}
    (note,) = run(rows, "y ~ at4 + at0 + x + at2 | g + year", draws=5, **options).notes
    assert note.endswith("along with it: 'at0', 'at2'.")
    assert run(rows, "y ~ law + x + strength + post", draws=5, **options).notes == ()


def test_placebos_that_keep_a_real_effect_say_so_and_the_fix_works():
    rows = make_states(2, people=4).assign(female=lambda rows: rows.person % 2)
    rows["y"] = 20 * rows.law * rows.female + rows.noise
    options = {"assigned_to": "g", "time": "year", "effect": "law:female"}
    assert "not on zero" in run(rows, "y ~ law * female | g + year", **options).notes[-1]
    fixed = run(rows, "y ~ law * female | g + female^year", **options)
    assert not any("not on zero" in note for note in fixed.notes)


def test_time_is_not_passed_over():
    (note,) = run(ONE, "y ~ x", assigned_to="rows", time="year", draws=5).notes
    assert "`time` has no effect" in note
    with pytest.raises(ClusterSEError, match="same history of post"):
        run(ONE, "y ~ post", assigned_to="g", time="year")
