"""Absorbed effects give what dummies would: the counts, exact fits, collinearity and the advice."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from support import samples
from support.samples import assert_same_answer, has_note, make_panel

from ccvmagic._frames.columns import fixed_effects

fit = partial(samples.fit, assigned_to="rows", reps=0)
refusal = partial(samples.refusal, assigned_to="rows", reps=0)


def make_workers(workers=900, firms=520):
    """Workers of 5 rows each, who move among firms. `both` is a sum of their effects."""
    random, worker = np.random.default_rng(0), np.arange(workers).repeat(5)
    firm, g = random.permutation(len(worker)) % firms, worker % 30
    rows = pd.DataFrame({"worker": worker, "firm": firm, "g": g, "team": worker % (workers // 2)})
    rows["w"] = (random.random(len(g)) < random.uniform(0.2, 0.8, 30)[g]) * 1
    rows["x"], noise = random.normal(size=(2, len(g)))
    rows["both"] = random.normal(size=workers)[worker] + random.normal(size=firms)[firm]
    rows["trait"], rows["chain"] = random.normal(size=workers)[worker], firm // 2
    return rows.assign(y=rows.x + rows.w * random.normal(size=30)[g] + noise)


WORKERS = make_workers()


@pytest.mark.parametrize("assigned_to", ["rows", "worker"])
@pytest.mark.parametrize(
    ("formula", "redundant"),
    [
        ("y ~ x | worker", "y ~ x | worker + team"),
        ("y ~ x | worker", "y ~ x + C(team) | worker + g"),
        ("y ~ x | team", "y ~ x | g + team"),
    ],
)
def test_a_redundant_factor_changes_nothing(formula, redundant, assigned_to):
    one, other = (fit(WORKERS, each, assigned_to=assigned_to) for each in (formula, redundant))
    assert_same_answer(one, other)
    assert one.notes == other.notes


def test_a_redundant_factor_beside_two_large_ones():
    one, other = (fit(WORKERS, f"y ~ x | worker + firm{more}") for more in ("", " + chain + team"))
    assert other.se["ccv_splitfree"] == pytest.approx(one.se["ccv_splitfree"], rel=1e-7)


@pytest.mark.parametrize("formula", ["y ~ x | worker", "y ~ w | worker", "y ~ x | worker + firm"])
def test_singletons_change_nothing_and_are_counted(formula):
    once = WORKERS.iloc[:3000].assign(worker=10_000 + np.arange(3000), g=lambda x: x.g * 2)
    one, other = fit(WORKERS, formula), fit(pd.concat([WORKERS, once]), formula)
    assert_same_answer(one, other)
    assert has_note(other, "3,000 of the 7,500 observations are singletons")
    assert has_note(other, "In 15 of the 45 clusters there are no others")
    assert not has_note(one, "singleton")


@pytest.mark.parametrize("weights", [None, "weight"])
@pytest.mark.parametrize("regressor", ["w", "x"])
@pytest.mark.parametrize("factors", ["worker", "team + chain", "g + firm"])
def test_the_advised_answer_is_that_of_dummies(monkeypatch, factors, regressor, weights):
    rows = make_workers(180, 12).assign(weight=lambda rows: 1 + rows.worker % 3)
    formula = f"y ~ {regressor} | {factors}"
    dummies = fit(rows, formula, weights=weights, ssc="cr2")
    monkeypatch.setattr(fixed_effects, "MOST_LEVELS", 10)
    absorbed = fit(rows, formula, weights=weights, ssc="cr2")
    assert_same_answer(absorbed, dummies)


@pytest.mark.parametrize("regressor", ["w", "x"])
def test_cluster_dummies_beside_an_absorbed_factor(regressor):
    one, other = (fit(WORKERS, f"y ~ {regressor} {x} firm") for x in ("+ C(g) |", "| g +"))
    assert_same_answer(one, other)


@pytest.mark.parametrize("factors", ["worker + firm", "worker + chain"])
def test_an_exact_fit_has_no_standard_error(factors):
    rows = WORKERS.assign(y=WORKERS.trait + np.sqrt(WORKERS.chain) + 2 * WORKERS.x)
    result = fit(rows, f"y ~ x | {factors}")
    assert result.se.isna().all()
    assert has_note(result, "fits every observation exactly")


def test_what_is_collinear_but_for_rounding():
    rows = WORKERS.assign(near=WORKERS.both.round(6), stored=WORKERS.trait.astype(np.float32))
    assert "absorb the treatment" in refusal(rows, "y ~ near | worker + firm")
    result = fit(rows, "y ~ x + near + stored | worker + firm")
    assert has_note(result, "other controls: 'near', 'stored'.")
    assert_same_answer(result, fit(rows, "y ~ x | worker + firm"))


def test_an_outcome_that_is_already_net_of_the_effects():
    net = WORKERS.y
    for factor in [WORKERS.worker, WORKERS.firm] * 100:
        net = net - net.groupby(factor).transform("mean")
    assert_same_answer(*(fit(x, "y ~ x | worker + firm") for x in (WORKERS, WORKERS.assign(y=net))))


@pytest.mark.monte_carlo
@pytest.mark.parametrize("factors", ["person + room^year", "person + room + year"])
def test_effects_by_room_and_year_use_up_units_and_redundant_ones_do_not(factors):
    results = []
    for seed in range(150):
        rows = make_panel(30, 4, 12, "person", seed).assign(room=lambda rows: rows.person // 2)
        results.append(fit(rows, f"y ~ w | {factors}", assigned_to="person").advised)
    estimates, errors = np.array([(each.estimate, each.std_error) for each in results]).T
    # The spread of 150 estimates is known to 6%. A wrong count moves the ratio by 29% or more.
    assert errors.mean() / estimates.std() == pytest.approx(1, abs=0.17)


@pytest.mark.parametrize("weights", [None, "weight"])
@pytest.mark.parametrize("factors", ["person + year", "person", "room + year", "firm + year"])
def test_the_short_cuts_for_very_many_levels_change_no_variance(factors, weights, monkeypatch):
    rows = make_panel(6, 10, 240, "person").sample(frac=0.95, random_state=0)
    rows = rows.assign(room=rows.person // 2, firm=rows.index % 997, weight=1 + rows.index % 3)
    arguments = {"formula": f"y ~ w + x | {factors}", "assigned_to": "person", "weights": weights}
    expected = fit(rows, reps=0, **arguments)
    monkeypatch.setattr("ccvmagic._core.least_squares.conditioning._MANY_LEVELS", 1)
    monkeypatch.setattr("ccvmagic._core.rows.in_memory._CACHED_GROUPS", 1)
    monkeypatch.setattr("ccvmagic._frames.columns.fixed_effects.MOST_LEVELS", 20)
    pd.testing.assert_frame_equal(fit(rows, reps=0, **arguments).tidy(), expected.tidy(), rtol=1e-8)
