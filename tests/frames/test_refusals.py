"""A refusal names the real cause, its hint gives the regression that was meant, and no option is
passed over in silence.
"""

import re
from functools import partial

import numpy as np
import pytest
from support import samples
from support.samples import assert_same, has_note, make_people, quoted

ROWS = make_people().assign(arm=lambda rows: np.array(["none", "cash", "food"])[rows.index % 3])
fit = partial(samples.fit, assigned_to="rows", reps=0)
refusal = partial(samples.refusal, assigned_to="rows", reps=0)


@pytest.mark.parametrize(
    ("formula", "options", "cause"),
    [
        ("y ~ w", {"weights": "I(chance * w)"}, "weight of zero"),
        ("y ~ w", {"subset": "w == 1"}, "`subset` keeps"),
        ("y ~ ever + rel", {}, r"missing value \(rel"),
        ("y ~ w | person^year", {}, r"person\^year has a different value in every row"),
        ("y ~ x | person | female ~ z", {}, "of person absorb the instrumented term"),
        ("y ~ x | person | d ~ female", {}, "'female' has no variation left"),
        ("y ~ I(year > 3) | person + year", {}, "fixed effects of year absorb"),
        ("y ~ I(year + g) | year + g", {}, "together they determine it"),
        ("y ~ x + z + z2 + I(x - z)", {}, r"collinear with 'z', 'I\(x - z\)'"),
        ("y ~ w * year", {"effect": "w:year[3]"}, "enters the formula as a number"),
        ("y ~ i(year, ref=[0, 9])", {"effect": "year::3"}, "reference level is given as 9"),
        ("y ~ i(year, ref=[0, 3])", {"effect": "year::3"}, "is a reference level of 'year'"),
        ("y ~ w * x", {"effect": "w * x"}, "several terms"),
        ("y ~ i(arm, ref='none')", {"effect": "arm::food", "treated": "cash"}, "'food', but"),
    ],
)
def test_the_cause_is_named(on_engine, formula, options, cause):
    assert re.search(cause, refusal(on_engine(ROWS), formula, **options))


def test_a_label_that_splits_a_unit_is_shown():
    rows = ROWS.assign(g=("state " + ROWS.g.astype(str)).mask(ROWS.index == 200, "stat 3"))
    assert "'stat 3'" in refusal(rows, "y ~ d", assigned_to="person")


def test_weights_may_be_an_expression(on_engine):
    expected = fit(ROWS.assign(inverse=1 / ROWS.chance), "y ~ w | g", weights="inverse")
    result = fit(on_engine(ROWS), "y ~ w | g", weights="1/chance")
    assert_same(result, expected)
    assert "weights=1/chance" in result.spec


@pytest.mark.parametrize(
    ("formula", "options"),
    [("y ~ w", {"fweights": "count"}), ("y ~ w", {"freq": "count"}), ("y ~ w [fw=count]", {})],
)
def test_the_hint_for_frequency_weights_repeats_the_rows(formula, options):
    rows = ROWS.assign(count=1 + ROWS.index % 3)
    names = {"data": rows, "np": np}
    exec(quoted(refusal(rows, formula, **options))[-1], names)
    assert fit(names["data"]).nobs == rows["count"].sum()


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("y ~ w | year | 0 | g", "y ~ w | year"),
        ("y ~ w + x | 0 | 0 | g", "y ~ w + x"),
        ("y ~ x | year | (d ~ z + z2) | g", "y ~ x | year | d ~ z + z2"),
    ],
)
def test_the_hint_for_lfe(typed, meant):
    assert quoted(refusal(ROWS, typed)) == [meant, "cluster = g"]


@pytest.mark.parametrize(
    ("formula", "stata", "meant"),
    [
        ("y ~ w | person + {}", "region#year", "y ~ w | person + region^year"),
        ("y ~ w | {}", "i.region#i.year", "y ~ w | region^year"),
        ("y ~ w + {}", "region#year", "y ~ w | region^year"),
        ("y ~ w + {}", "c.x#c.x", "y ~ w + I(x ** 2)"),
        ("y ~ w + {}", "c.x##c.x", "y ~ w + x + I(x ** 2)"),
        ("y ~ w + {}", "i.region##c.x", "y ~ w + C(region) * x"),
    ],
)
def test_the_hint_for_statas_hash(formula, stata, meant):
    (hint,) = re.findall(r"write (.*?)\. For a comment", refusal(ROWS, formula.format(stata)))
    assert fit(ROWS, formula.format(hint)).estimate == pytest.approx(fit(ROWS, meant).estimate)


@pytest.mark.parametrize(
    ("formula", "options", "name"),
    [
        ("y ~ w | g", {"splits": 4}, "splits"),
        ("y ~ w | g", {"split": "female"}, "split"),
        ("y ~ w", {"split": "female", "splits": 4}, "splits"),
        ("y ~ w | g", {"p": 0.5}, "p"),
        ("y ~ law", {"p": 0.5, "assigned_to": "g"}, "p"),
    ],
)
def test_an_option_with_no_effect_says_so(formula, options, name):
    assert has_note(fit(ROWS, formula, **options), f"`{name}` has no effect")
    assert not has_note(fit(ROWS, "y ~ w", **{name: options[name]}), "has no effect")


@pytest.mark.parametrize(
    "formula",
    ["y ~ x | person + region^year", "y ~ x | g + region + year", "y ~ x | g + year + region^year"],
)
def test_fixed_effects_that_overlap_are_a_clean_fit(formula):
    assert [note for note in fit(ROWS, formula, q=1).notes if "TSCB" not in note] == []


def test_codes_that_start_afresh_in_each_state(on_engine):
    rows = ROWS.query("year == 0").assign(district=lambda rows: rows.person % 4)
    (warning, *_) = fit(on_engine(rows), cluster="district", assigned_to="g").warnings
    assert quoted(warning)[::2] == ["cluster = g^district", "assigned_to = district^g"]
    assert fit(rows, cluster="g^district", assigned_to=None).n_clusters == 120
    assert not has_note(fit(rows, cluster="district", assigned_to="district^g"), "afresh")


@pytest.mark.parametrize("formula", ["y ~ female", "y ~ w | g + year", "y ~ female:x + x"])
def test_ids_that_start_afresh_in_each_cluster_raise_no_warning(formula):
    rows = ROWS.assign(number=ROWS.person % 8, female=ROWS.person % 7 % 2)
    assert not has_note(fit(rows, formula, assigned_to="number"), "afresh")
