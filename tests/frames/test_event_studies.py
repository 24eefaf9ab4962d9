"""Event studies as people code them."""

from functools import partial

import numpy as np
import pytest
from support import samples
from support.samples import assert_same_answer, make_people, quoted

from ccvmagic import clusterse

ROWS = make_people()
ALL_TREATED = ROWS.assign(rel=ROWS.year - 2 - ROWS.g % 4)
fit = partial(samples.fit, assigned_to="g", effect="rel::2", reps=0)
refusal = partial(samples.refusal, assigned_to="g", effect="rel::2", reps=0)
FORMULA = "y ~ i(rel, ref=-1) | person + year"


def by_dummies(rows, references):
    """The same regression, with a ready-made 0/1 column for each other period."""
    others = sorted(set(rows.rel.dropna()) - {2, *references})
    columns = {f"at{number}": (rows.rel == x) * 1 for number, x in enumerate([2, *others])}
    return fit(rows.assign(**columns), f"y ~ {' + '.join(columns)} | person + year", effect=None)


@pytest.mark.parametrize(
    ("never", "term"),
    [
        (-np.inf, "i(rel, ref=-1)"),
        (np.inf, "C(rel, Treatment(-1))"),
        (-np.inf, "i(rel, ref=c(-1, -Inf))"),
        (-1000, "i(rel, ref=[-1000, -1])"),
    ],
)
def test_the_never_treated_have_an_event_time_of_their_own(on_engine, never, term):
    result = fit(on_engine(ROWS.fillna({"rel": never})), f"y ~ {term} | person + year")
    assert_same_answer(result, by_dummies(ROWS, [-1]))
    assert not any("Dropped" in note for note in result.notes)


def test_with_no_never_treated_the_refusal_gives_a_second_reference(on_engine):
    rows = on_engine(ALL_TREATED)
    (term,) = quoted(refusal(rows, FORMULA))
    assert term == "i(rel, ref=[-1, -5])"
    assert_same_answer(fit(rows, f"y ~ {term} | person + year"), by_dummies(ALL_TREATED, [-1, -5]))


@pytest.mark.parametrize("labels", [("no", "yes"), ("Control", "Treated"), (False, True)])
def test_yes_and_no_inside_i(on_engine, labels):
    formula, effect = "y ~ i(year, ever, ref=3) | person + year", "year::6:ever"
    words = ROWS.assign(ever=np.array(labels, object)[ROWS.ever])
    assert_same_answer(
        fit(on_engine(words), formula, effect=effect), fit(ROWS, formula, effect=effect)
    )


def test_a_missing_event_time_drops_the_control_group_and_the_fix_works(on_engine):
    message = refusal(on_engine(ROWS), FORMULA)
    assert "the control group is gone" in message
    (line,), names = quoted(message), {"data": ROWS, "np": np}
    exec(line, names)
    assert_same_answer(fit(names["data"], FORMULA), by_dummies(ROWS, [-1]))


@pytest.mark.parametrize("term", ["I(rel >= 0)", "I(year >= start)"])
def test_a_fit_that_lost_its_control_group_warns(term):
    rows, formula = ROWS.assign(start=ROWS.year - ROWS.rel), f"y ~ {term} | person + year"
    (line,), names = quoted(fit(rows, formula, effect=None).warnings[0]), {"data": rows, "np": np}
    exec(line, names)
    mended = fit(names["data"], formula, effect=None)
    assert_same_answer(mended, fit(ROWS, "y ~ law | person + year", effect=None))
    assert mended.warnings == ()


def test_a_few_missing_event_times_are_only_counted():
    rows = ROWS.fillna({"rel": -1}).assign(rel=lambda rows: rows.rel.mask(rows.index % 97 == 0))
    assert fit(rows, FORMULA).warnings == ()


def test_levels_held_by_a_variable():
    order, options = [3, 0, 1, 2, 4], {"cluster": "g", "effect": "region[1]", "reps": 0}
    by_name = clusterse("y ~ C(region, levels=order)", ROWS, **options)
    means = ROWS.groupby("region").y.mean()
    assert by_name.estimate == pytest.approx(means[1] - means[order[0]])
