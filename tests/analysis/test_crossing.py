"""Assignment that cuts across the clusters: stating it, finding it, and not crying wolf."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest
from support.samples import (
    assert_same,
    fit,
    has_note,
    make_classes,
    make_crossed,
    make_panel,
    make_sample,
)

import ccvmagic

ROWS = make_crossed()
PLAIN = ROWS[["y", "y2", "x", "g", "year", "cohort", "w", "law", "female", "weight"]]
RANDOM = np.random.default_rng(0)


def suggested(result):
    """Each option that the output suggests typing."""
    actual = re.findall(
        r"`(cluster|assigned_to) = ([^`]+)`", " ".join([result.advice, *result.notes])
    )
    return [{name: value} for name, value in actual]


FOUND = {
    "a cohort": (PLAIN, "y ~ w", "assigned_to = cohort"),
    "as text": (
        PLAIN.assign(cohort=PLAIN.cohort.map("c{}".format)),
        "y ~ w | g",
        "assigned_to = cohort",
    ),
    "a dose": (ROWS.drop(columns="arm"), "y ~ z + x", "assigned_to = cohort"),
    "an instrument": (ROWS, "y ~ 1 | d ~ z", "assigned_to = cohort"),
    "an interaction": (PLAIN, "y ~ w * female", "assigned_to = cohort"),
    "over time": (PLAIN, "y ~ law | cohort + year", "assigned_to = cohort"),
    "in part": (
        PLAIN.assign(w=PLAIN.w ^ (RANDOM.random(3000) < 0.1)),
        "y ~ w",
        "cluster = g + cohort",
    ),
    "a large sample": (make_crossed(rows=200_000, cohorts=300), "y ~ w", "assigned_to = cohort"),
}


@pytest.mark.parametrize(("rows", "formula", "line"), FOUND.values(), ids=FOUND)
@pytest.mark.parametrize("weights", [None, "weight"])
def test_it_is_found_and_the_answer_is_the_two_way_one(rows, formula, line, weights):
    result = fit(rows, formula, weights=weights)
    assert f"`{line}`" in result.advice
    stated = fit(rows, formula, weights=weights, cluster="g + cohort")
    assert vars(result.advised) == pytest.approx(vars(stated.advised))
    assert result.se[result.recommended] == pytest.approx(stated.se["twoway_max"])
    by_row = fit(rows, formula, weights=weights, assigned_to="rows").se
    pd.testing.assert_series_equal(result.se.drop("twoway_max"), by_row)
    for options in suggested(result):
        settled = fit(rows, formula, weights=weights, **options)
        assert not has_note(settled, "across the clusters")
        assert (
            options == {"assigned_to": "rows"}
            or settled.advised.std_error > 0.6 * result.advised.std_error
        )


def test_a_panel_that_is_clustered_by_year():
    rows = make_panel(40, 20)
    rows["y"] += RANDOM.normal(size=(40, 20)).cumsum(axis=1).ravel()
    for formula in ("y ~ w", "y ~ w | g + year"):
        result = fit(rows, formula, cluster="year")
        assert result.advised.cluster == "year + g"


def test_rows_that_lack_the_column_are_one_group_and_none_is_dropped():
    rows = PLAIN.assign(cohort=PLAIN.cohort.mask(PLAIN.cohort == 3))
    assert vars(fit(rows).advised) == pytest.approx(vars(fit(PLAIN).advised))
    assert fit(rows).nobs == len(rows)


@pytest.mark.parametrize("fixed_effects", [True, False])
def test_at_keeps_the_answer(fixed_effects):
    start, fresh = ("y ~ w", "y ~ w | g")[:: 1 if fixed_effects else -1]
    for options in ({}, {"assigned_to": "cohort"}):
        moved = fit(PLAIN, start, **options).at(fixed_effects=fixed_effects)
        assert vars(moved.advised) == pytest.approx(vars(fit(PLAIN, fresh, **options).advised))


def test_a_table_shares_it_with_an_outcome_that_does_not_need_it():
    calm = PLAIN.assign(y2=RANDOM.normal(size=3000))
    calm["y2"] -= calm.groupby("cohort").y2.transform("mean")
    calm["y2"] = calm.y2.mask(calm.index < 5)
    assert fit(calm, "y2 ~ w").advised == fit(calm, "y2 ~ w", assigned_to="rows").advised
    table = fit(calm, "y2 + y ~ w")
    assert list(table.tidy().method) == ["twoway_max"] * 2
    assert table.outcomes == ("y2", "y")


AGED = PLAIN.rename(columns={"cohort": "k"}).drop(columns="law")
CLEAN = {
    "a cut-off": AGED.assign(w=AGED.k > 20),
    "a window": AGED.assign(w=AGED.k.between(18, 21)),
    "a curve": AGED.assign(w=np.sin(AGED.k / 9) + 0.3 * RANDOM.normal(size=3000)),
    "a few values": AGED.assign(k=AGED.k % 8, w=AGED.k % 2),
    "a cut-off from some year on": AGED.assign(w=(AGED.k > 20) & (AGED.year > 2002)),
    "by row": AGED.assign(w=RANDOM.integers(2, size=3000)),
}


@pytest.mark.parametrize("rows", CLEAN.values(), ids=CLEAN)
def test_no_alarm(rows):
    assert fit(rows).advised == fit(rows, assigned_to="rows").advised


@pytest.mark.parametrize("name", ["experience", "income"])
def test_a_measurement_stands_in_and_is_never_offered(name):
    classes = make_classes()
    values = RANDOM.integers(30, size=180) if name == "experience" else RANDOM.normal(size=180)
    within = fit(classes.assign(**{name: values[classes.room]})[["y", "w", "g", name]])
    across = fit(
        PLAIN.assign(**{name: RANDOM.normal(size=40)[PLAIN.cohort]})[["y", "w", "g", name]]
    )
    assert (within.recommended, across.recommended) == ("cluster", "twoway_max")
    for result in (within, across):
        assert f"for which {name} may be a proxy" in result.advice
        assert name not in str(suggested(result))


@pytest.mark.parametrize("design", ["in part", "over time"])
def test_a_measurement_counts_in_every_design(design):
    rows, formula, _ = FOUND[design]
    result = fit(rows.rename(columns={"cohort": "age"}), formula.replace("cohort", "age"))
    assert result.advised.cluster == "g + age"


@pytest.mark.parametrize("term", ["i(binned, ref=-1)", "i(binned, ever, ref=-1)", "law"])
@pytest.mark.parametrize("seed", range(4))
def test_event_time_is_no_group_across_the_clusters(term, seed):
    random, rows = np.random.default_rng(seed), make_panel(50, 30, seed=seed)[["y", "g", "year"]]
    start = np.where(np.arange(50) % 3, random.integers(5, 25, 50), np.nan)[rows.g]
    rows = rows.assign(start=start, rel=rows.year - start, ever=np.isfinite(start) * 1)
    rows = rows.assign(binned=rows.rel.clip(-9, 9).fillna(-1), law=rows.rel >= 0)
    rows["y"] += np.sin(rows.rel.fillna(0))
    if term != "law":  # text has no order, so only a copy of the dummies is known to restate them
        rows["label"] = rows.binned.map("t{}".format)
    assert fit(rows, f"y ~ {term} | g + year").recommended == "cluster"


def test_an_id_is_preferred_to_a_measurement_that_does_as_well():
    classes = make_classes()
    classes["budget"] = RANDOM.normal(size=180)[classes.room]
    assert suggested(fit(classes))[0] == {"assigned_to": "room"}
    rows = PLAIN.assign(budget=RANDOM.normal(size=40)[PLAIN.cohort])
    assert suggested(fit(rows))[0] == {"assigned_to": "cohort"}


@pytest.mark.parametrize("classes", [6, 1500])
def test_ids_of_which_a_few_recur_are_suggested_in_a_form_that_is_accepted(classes):
    rows = make_classes(20, classes)
    rows["room"] = rows.room.replace(classes + 1, 0)
    assert suggested(fit(rows))[0] == {"assigned_to": "g^room"}
    assert "unit" in fit(rows, assigned_to="g^room").se


def test_the_same_value_is_claimed_only_if_it_is_so():
    rows = make_classes(60)
    assert "have the same w" in fit(rows).advice
    rows.loc[rows.groupby("room").size().idxmax() == rows.room, "w"] ^= 1
    rows.loc[0, "w"] ^= 1
    assert "explains 99% of the variation in w" in fit(rows).advice


def test_what_restates_the_treatment_or_follows_it_is_no_period():
    rows = make_sample(40)[["y", "w", "g", "x"]]
    rows["centred"] = (rows.x - rows.groupby("g").x.transform("mean")).round(3)
    rows["time_treated"] = RANDOM.integers(9, size=len(rows)) / rows.w.replace(0, np.nan)
    rows = rows.sort_values(["g", "w"])
    rows["subject"] = rows.groupby("g").cumcount()
    pairs = pd.DataFrame(
        {"g": np.arange(200) // 2, "w": np.arange(200) % 2, "y": RANDOM.normal(size=200)}
    )
    for frame, formula in (
        (rows, "y ~ x"),
        (rows.drop(columns="subject"), "y ~ w"),
        (pairs, "y ~ C(w)"),
    ):
        assert "assigned_to" not in fit(frame, formula).advice
    assert "panel" not in fit(rows).advice


def test_arms_that_are_measured_repeatedly():
    grid = pd.MultiIndex.from_product([range(15), range(2), range(6)], names=["g", "w", "heat"])
    rows = grid.to_frame(index=False).assign(y=RANDOM.normal(size=180))
    assert "measured repeatedly" in fit(rows, "y ~ w + heat").advice
    matched = rows.rename(columns={"heat": "pair"})
    assert "assigned_to" not in fit(matched, "y ~ w | pair").advice


def test_ids_that_start_afresh_stay_units():
    classes = make_classes()
    assert_same(
        fit(classes.assign(room=classes.room % 6), assigned_to="room"),
        fit(classes, assigned_to="room"),
    )
    numbered = fit(classes.assign(room=classes.w * 2 + classes.room % 2), assigned_to="room")
    assert {"assigned_to": "g^room"} in suggested(numbered)


@pytest.mark.parametrize("stated", ["cohort", "g", "g^year"])
def test_a_stated_design_that_the_data_contradict(stated):
    rows = FOUND["in part"][0] if stated == "cohort" else PLAIN
    result = fit(rows, assigned_to=stated)
    assert has_note(result, "may have been assigned across the clusters")
    assert "twoway_max" not in result.se


@pytest.mark.parametrize(
    "cluster",
    [
        ["g", "cohort"],
        ("g", "cohort"),
        "~g+cohort",
        "g cohort",
        "g, `cohort`",
        {"CRV1": "g + cohort"},
        PLAIN[["g", "cohort"]],
    ],
    ids=range(7),
)
def test_spellings_of_two_ways(cluster):
    assert_same(fit(PLAIN, cluster=cluster), fit(PLAIN, cluster="g + cohort"))


def test_ways_given_as_values_or_as_combinations():
    expected = fit(PLAIN.assign(cell=PLAIN.g * 9999 + PLAIN.year), cluster="cell + cohort").se
    np.testing.assert_allclose(fit(PLAIN, cluster="g^year + cohort").se, expected)
    values = np.column_stack([PLAIN.g * 9999 + PLAIN.year, PLAIN.cohort])
    np.testing.assert_allclose(fit(PLAIN, cluster=values).se, expected)


def test_options_that_two_ways_do_not_use_are_noted():
    assert not fit(PLAIN, cluster="g + cohort").warnings
    for name, value in {"q": 0.5, "assigned_to": "cohort", "p": 0.5, "splits": 4}.items():
        result = fit(PLAIN, cluster="g + cohort", **{name: value})
        assert has_note(result, f"`{name}` has no effect")
        assert result.advised == fit(PLAIN, cluster="g + cohort").advised


@pytest.mark.parametrize("options", [{"cluster": "g + `<b>{0}`"}, {"assigned_to": "<b>{0}"}, {}])
@pytest.mark.parametrize("formula", ["y ~ w", "y + y2 ~ w + law"])
def test_every_display(options, formula):
    result = fit(PLAIN.rename(columns={"cohort": "<b>{0}"}), formula, **options)
    assert "<b>{0}" in repr(result)
    assert "<b>{0}" in result.methods_sentence
    assert "<b>{0}" not in result.to_html() + result._repr_html_()
    assert result.plot().axes
    assert "40" in ccvmagic.table(result).to_markdown()
    assert "twoway_max" in ccvmagic.compare(result, fit(PLAIN, assigned_to="rows")).to_frame().index
    assert "Largest" in ccvmagic.compare(result).to_latex()
    assert repr(pickle.loads(pickle.dumps(result))) == repr(result)
    panel = result.panel()
    panel.slider.value = 0.2
    assert repr(panel.result) == repr(result.at(q=0.2))


@pytest.mark.monte_carlo
@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ w", {}),
        ("y ~ w | g", {"assigned_to": "cohort", "q": 0.5}),
        ("y ~ w", {"cluster": "g + cohort"}),
        ("y ~ law | cohort + year", {}),
        ("y ~ law | cohort + year", {"cluster": "g + cohort"}),
        (
            "y ~ law | cohort + year",
            {"cluster": "g + cohort", "assigned_to": "cohort", "time": "year"},
        ),
    ],
)
def test_placebos_go_by_the_crossing_groups(formula, options):
    actual = ccvmagic.placebo(formula, PLAIN, **{"cluster": "g"} | options, draws=150)
    assert "at random by cohort" in repr(actual)
    assert actual.rejections["robust"] > 3 * 0.05
    assert actual.rejections["advised"] < 0.05 + 3 * (0.05 * 0.95 / 150) ** 0.5
    assert actual.plot().axes


def test_a_two_way_placebo_of_a_treatment_by_row():
    actual = ccvmagic.placebo("y ~ female", PLAIN, cluster="g + cohort", draws=20)
    assert "at random by observation" in repr(actual)
    assert {"cluster[g]", "twoway_max"} <= set(actual.rejections.index)
