"""The level of assignment: finding it, stating it, and what is advised then."""

import dataclasses
import re

import numpy as np
import pandas as pd
import pytest
from causaldata import organ_donations
from support.samples import assert_same, fit, has_note, make_classes, make_panel, make_sample, shown

from ccvmagic import ClusterSEError

PANEL, CLASSES = make_panel(), make_classes()
STATES = make_panel(clusters=24, people=5).rename(columns={"g": "state", "person": "g"})


def shuffled(rows):
    return rows.sample(frac=1, random_state=0)


FOUND = {
    "panel": (PANEL, "y ~ w | g + year", "assigned_to = g"),
    "time by no name": (
        shuffled(PANEL).rename(columns={"year": "k"}),
        "y ~ w | g",
        "assigned_to = g",
    ),
    "time as text": (
        PANEL.assign(year=(PANEL.year * 7 % 10).map("m{}".format)).rename(columns={"year": "k"}),
        "y ~ w",
        "assigned_to = g",
    ),
    "two periods": (
        make_panel(60, years=2).rename(columns={"year": "k"}),
        "y ~ w + k",
        "assigned_to = g",
    ),
    "two treated": (
        PANEL.assign(w=(PANEL.g < 2) & (PANEL.year > 4)),
        "y ~ w | g + year",
        "assigned_to = g",
    ),
    "people under a state's law": (make_panel(people=8), "y ~ w | g", "assigned_to = g"),
    "people over time": (
        make_panel(people=8, by="person"),
        "y ~ w | person + year",
        "assigned_to = person",
    ),
    "few people, time by no name": (
        make_panel(people=3, years=6, by="person").rename(columns={"year": "k"}),
        "y ~ w + k",
        "assigned_to = person",
    ),
    "cross-sections under a law": (
        make_panel(20, 6, 20).drop(columns="person").rename(columns={"year": "k"}),
        "y ~ w | g",
        "assigned_to = g",
    ),
    "classes": (CLASSES, "y ~ w", "assigned_to = room"),
    "classes numbered afresh": (
        CLASSES.assign(room=CLASSES.room % 6),
        "y ~ w | g",
        "assigned_to = room",
    ),
    "an instrument": (CLASSES, "y ~ x | d ~ w", "assigned_to = room"),
    "an interaction": (CLASSES, "y ~ w:x + w + x", "assigned_to = room"),
    "above, in a panel": (STATES, "y ~ w | g + year", "cluster = state"),
    "above": (STATES.assign(w=STATES.state * 7 % 5 > 1), "y ~ w", "cluster = state"),
    "large classes": (shuffled(make_classes(20, classes=1500)), "y ~ w", "assigned_to = room"),
    "large panel": (shuffled(make_panel(20, 4, 4000, "person")), "y ~ w", "assigned_to = person"),
    "large panel of states": (shuffled(make_panel(50, 10, 400)), "y ~ w", "assigned_to = g"),
}


@pytest.mark.parametrize(("rows", "formula", "line"), FOUND.values(), ids=FOUND)
def test_a_finding_changes_the_advice_and_no_number(rows, formula, line):
    result = fit(rows, formula)
    assert result.advised.method == "cluster"
    assert result.at(ssc=result.advised.ssc).se[result.recommended] == result.advised.std_error
    assert f"`{line}`" in result.advice
    assert has_note(result, "may be far too small")
    assert not any("assigned" in warning for warning in result.warnings)
    assert "does not apply" in result.summary()
    stated = fit(rows, formula, assigned_to="rows").tidy()
    pd.testing.assert_frame_equal(result.tidy().loc[stated.index], stated, rtol=0)


@pytest.mark.parametrize(("state_sd", "clusters"), [(0, "g"), (3, "state")])
def test_above_the_cluster_the_answer_is_the_longer_of_the_two(state_sd, clusters):
    shocks = np.random.default_rng(0).normal(0, state_sd, (24, 10)).cumsum(axis=1)
    rows = STATES.assign(y=STATES.y + shocks[STATES.state, STATES.year])
    result = fit(rows, "y ~ w | g + year")
    stated = {x: fit(rows, "y ~ w | g + year", cluster=x, assigned_to=x) for x in ("g", "state")}
    assert result.advised.cluster == clusters
    assert result.advised.std_error == pytest.approx(stated[clusters].advised.std_error)
    assert all(result.advised.conf_high >= x.advised.conf_high - 1e-9 for x in stated.values())
    for level, alone in stated.items():
        said = re.search(rf"([\d.]+) by {level}\b", result.advice)[1]
        assert float(said) == pytest.approx(alone.advised.std_error, rel=0.05)


def test_a_year_of_adoption_is_no_level_above_the_cluster():
    rows = make_panel(80)
    rows["first"] = rows.year.where(rows.w == 1).groupby(rows.g).transform("min").fillna(0)
    assert "`assigned_to = g`" in fit(rows, "y ~ w | g + year").advice


@pytest.mark.parametrize("size", [30, 300, 20_000])
@pytest.mark.parametrize("seed", range(4))
def test_no_alarm_on_repeated_cross_sections(size, seed):
    rows = make_sample(clusters=20, size=size, seed=seed)
    rows = rows.assign(number=rows.groupby("g").cumcount(), took=rows.w * rows.z, area=rows.g // 2)
    result = fit(rows, "y ~ w + x | g + year")
    assert "assume that observations were assigned one by one" in result.advice
    assert not has_note(result, "duplicate")
    assert (
        "assume that observations were assigned one by one"
        in fit(rows, "y ~ w * x", effect="w:x").advice
    )


def test_no_alarm_on_real_data_assigned_by_row(census, social_insure):
    for result in (
        fit(census, "lweekinc ~ college", cluster="state"),
        fit(census, "lweekinc ~ educ + exper | state", cluster="state"),
        fit(social_insure, "takeup_survey ~ intensive", cluster="village"),
        fit(social_insure, "takeup_survey ~ intensive | village", cluster="address"),
    ):
        assert "assume that observations were assigned one by one" in result.advice
        assert not has_note(result, "duplicate")


@pytest.mark.parametrize("rows", [PANEL, make_sample(clusters=40), make_sample(clusters=300)])
def test_the_same_advice_however_the_effects_are_typed(rows):
    one, other = (fit(rows, formula, q=0.5).advised for formula in ("y ~ w | g", "y ~ w + C(g)"))
    assert dataclasses.asdict(one) == pytest.approx(dataclasses.asdict(other))


@pytest.mark.parametrize("ssc", ["none", "stata", "cr2"])
def test_advised_has_the_advised_convention(ssc):
    answer, careful = fit(PANEL, "y ~ w | g", ssc=ssc).advised, fit(PANEL, "y ~ w | g", ssc="cr2")
    assert (answer.method, answer.ssc, answer.dof) == ("cluster", "cr2", careful.dof["cluster"])
    assert careful.tidy().loc["cluster"].to_dict().items() <= vars(answer).items()
    with pytest.raises(dataclasses.FrozenInstanceError):
        answer.std_error = 0


def test_q_is_blamed_for_a_larger_clustered_error_only_when_it_is_larger():
    said = set()
    for seed in range(12):
        rows = make_sample(clusters=30, seed=seed)
        result = fit(rows.assign(y=rows.y if seed % 2 else rows.x2), q=1)
        said.add(claim := "tiny share" in shown(result))
        assert not claim or result.at(ssc="stata").se["cluster"] > result.advised.std_error
    assert said == {True, False}


def test_clusters_with_one_arm_count_beside_year_effects():
    assert has_note(fit(PANEL, "y ~ w | g", assigned_to="rows"), "add nothing")
    assert has_note(fit(PANEL, "y ~ w | g + year", assigned_to="rows"), "count in the estimate")


def test_units():
    result = fit(CLASSES, "y ~ w | g", assigned_to="room")
    assert list(result.se.index) == ["robust", "unit", "cluster", "ccv", "tscb", "ccv_splitfree"]
    assert (result.assigned_to, result.recommended) == ("room", "ccv_splitfree")
    assert not has_note(result, "larger groups")
    assert_same(
        fit(shuffled(CLASSES.assign(room=CLASSES.room % 6)), "y ~ w | g", assigned_to="room"),
        result,
    )


def test_effects_that_vary_within_units_cost_them_nothing():
    rows = make_panel(people=10, by="person")
    assert fit(rows, "y ~ w | person + g^year", assigned_to="person").recommended == "ccv_splitfree"


def test_whole_clusters():
    result = fit(PANEL, "y ~ w", assigned_to="g", q=0.4)
    assert set(result.se[["cluster", "ccv", "ccv_splitfree"]]) == {result.se["cluster"]}
    assert "whatever share" in result.advice
    renamed = fit(PANEL.assign(name=PANEL.g + 9), assigned_to="name", q=0.4)
    assert_same(renamed, result)
    assert has_note(renamed, "Each cluster has just one name")


def test_a_stated_level_that_the_data_contradict():
    assert has_note(fit(make_panel(people=8), assigned_to="person"), "larger groups than person")


@pytest.mark.parametrize("assigned_to", [None, "State"])
@pytest.mark.parametrize("flip", [False, True])
def test_one_cluster_on_a_side(assigned_to, flip):
    rows = organ_donations.load_pandas().data
    rows["w"] = ((rows.State == "California") ^ flip) & (rows.Quarter_Num > 3)
    result = fit(rows, "Rate ~ w | State + Quarter_Num", cluster="State", assigned_to=assigned_to)
    answer = result.advised
    assert np.isnan([answer.std_error, answer.p_value, answer.conf_low, answer.dof]).all()
    assert (answer.estimate, result.recommended) == (result.estimate, "cluster")
    assert "placebo" in result.advice
    assert "<- report" not in result.summary()


def test_a_missing_unit_is_a_counted_drop():
    rows = CLASSES.assign(room=CLASSES.room.mask(CLASSES.index < 3))
    assert has_note(fit(rows, assigned_to="room"), "(room: 3)")


@pytest.mark.parametrize(
    ("room", "reason"),
    [
        (CLASSES.room.replace(7, 0), "1 value of 'room' cut across clusters.*0 is in both"),
        (1, "has one value"),
    ],
)
def test_refused_units(room, reason):
    with pytest.raises(ClusterSEError, match=reason):
        fit(CLASSES.assign(room=room), assigned_to="room")


@pytest.mark.parametrize(
    "rows",
    [
        make_sample(),
        make_sample(size=9000),
        make_sample()[["w", "g", "z", "k"]].rename(columns={"z": "y"}),
    ],
)
def test_duplicated_rows(rows):
    assert has_note(fit(pd.concat([rows, rows])), "duplicate")
    assert not has_note(fit(rows), "duplicate")


@pytest.mark.parametrize("has_ids", [False, True])
def test_the_check_that_is_suggested_marks_the_duplicates(has_ids):
    df = pd.concat([make_sample()] * 2)
    df = df.assign(serial=np.arange(len(df))) if has_ids else df
    (warning,) = (each for each in fit(df).warnings if "duplicate" in each)
    assert eval(re.search(r"df\.duplicated\(.*\)", warning)[0], {"df": df}).sum() == len(df) / 2


@pytest.mark.parametrize(
    ("options", "reason"),
    [({"reps": 10**6}, "give reps = "), ({"reps": 10**6, "resample": "rows"}, '"moments"')],
)
def test_work_of_many_minutes_is_refused(options, reason):
    with pytest.raises(ClusterSEError, match=f"many minutes.*{reason}"):
        fit(make_sample(clusters=20_000, size=4), **options)


@pytest.mark.parametrize("name", ["t", "period", "wave2"])
@pytest.mark.parametrize("term", ["{}", "C({})", "I({} == 1)"])
def test_a_treatment_named_like_a_time_is_no_evidence_against_itself(name, term):
    rows = make_sample(30)[["y", "w", "g"]]
    result = fit(rows.rename(columns={"w": name}), f"y ~ {term.format(name)}")
    assert result.advised == fit(rows).advised


@pytest.mark.parametrize("fixed_effects", [True, False])
def test_at_keeps_the_answer_from_above_the_cluster(fixed_effects):
    rows = make_panel(20, 8, 5).rename(columns={"g": "state", "person": "g"})
    start, fresh = ("y ~ w | year", "y ~ w | g + year")[:: 1 if fixed_effects else -1]
    expected = fit(rows, fresh).advised
    assert expected.cluster == "state"
    assert fit(rows, start).at(fixed_effects=fixed_effects).advised == expected
