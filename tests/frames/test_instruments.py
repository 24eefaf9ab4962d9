"""The instruments that were typed are those that are used, and all of them count."""

from functools import partial

import numpy as np
import pytest
from support import samples
from support.dense import Dense
from support.samples import assert_same, has_note, make_people

ROWS = make_people()
fit = partial(samples.fit, assigned_to="rows", reps=0)
refusal = partial(samples.refusal, assigned_to="rows", reps=0)


@pytest.mark.parametrize(
    ("instruments", "controls"),
    [
        (["chance:z"], ["x"]),
        (["z", "z:female"], ["x"]),
        (["z:C(year)"], ["female"]),
        (["C(judge)", "z2"], ["C(year)"]),
    ],
)
def test_on_every_frame(on_engine, instruments, controls):
    formula = f"y ~ {' + '.join(controls)} | d ~ {' + '.join(instruments)}"
    result = fit(on_engine(ROWS), formula, assigned_to="g", ssc="cr2")
    dense = Dense(ROWS, "d", controls, [], instruments, None)
    actual = result.estimate, result.se["cluster"] ** 2, result.first_stage_f
    assert actual == pytest.approx((dense.estimate, dense.cr2()[0], dense.first_stage_f()))
    assert result.warnings == ()


@pytest.mark.parametrize("assigned_to", ["rows", "person", "g", None])
def test_their_order_changes_nothing(assigned_to):
    rows = ROWS.assign(local=ROWS.z2 * (ROWS.g == 3))
    one, other = (
        fit(rows, f"y ~ x | d ~ {terms}", assigned_to=assigned_to, weights="chance")
        for terms in ("z + local + C(judge)", "C(judge) + local + z")
    )
    assert_same(one, other, 1e-7)
    assert one.notes == other.notes
    assert one.first_stage_f == pytest.approx(other.first_stage_f)
    assert not has_note(one, "Only")


@pytest.mark.parametrize("term", ["d:female", "I(d ** 2)", "C(d > 1)", "I(d * x)"])
def test_what_is_made_from_the_instrumented_term_is_warned_of(term):
    (warning,) = fit(ROWS, f"y ~ x + {term} | g | d ~ z").warnings
    assert "is made from it and is not" in warning


@pytest.mark.parametrize(
    ("term", "options"),
    [("C(region)", {}), ("region", {"treated": 1, "control": 0}), ("d:C(region)", {})],
)
def test_an_instrumented_term_of_several_columns_needs_an_instrument_for_each(term, options):
    assert "but only 2 instruments" in refusal(ROWS, f"y ~ x | {term} ~ z + z2", **options)


def test_dropped_instruments_are_named(on_engine):
    result = fit(on_engine(ROWS), "y ~ x | person | d ~ z + female + I(z + 10)")
    assert has_note(result, "other instruments: 'female', 'I(z + 10)'.")
    assert_same(result, fit(ROWS, "y ~ x | person | d ~ z"), 1e-7)


def test_judges_within_courts_are_a_clean_fit():
    rows = ROWS.assign(court=ROWS.judge // 4)
    assert not has_note(fit(rows, "y ~ x | g + court | d ~ C(judge)"), "dropped")


def test_a_first_stage_with_no_error_is_ols():
    result = fit(ROWS.assign(twice=2 * ROWS.d + ROWS.x), "y ~ x | d ~ twice")
    assert has_note(result, "this is the OLS estimate")
    assert result.first_stage_f == np.inf
    assert result.estimate == pytest.approx(fit(ROWS, "y ~ d + x").estimate)


@pytest.mark.parametrize("options", [{"cluster": "judge"}, {"cluster": "court"}])
def test_instruments_that_mark_out_the_groups_get_the_robust_f(options):
    rows = ROWS.assign(court=ROWS.judge // 2)
    strong, useless = (
        fit(rows, f"y ~ 1 | {term} ~ C(judge)", assigned_to="judge", **options) for term in "dx"
    )
    assert has_note(strong, "F is not clustered")
    assert not has_note(strong, "Only 1 cluster")
    # With equal variances, it is near the textbook F.
    means = rows.groupby("judge").d.transform("mean")
    textbook = means.var() / 19 / ((rows.d - means).var() / (len(rows) - 20))
    assert strong.first_stage_f == pytest.approx(textbook, rel=0.05)
    assert has_note(useless, "Weak instruments")
