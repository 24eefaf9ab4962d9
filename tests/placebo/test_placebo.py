import duckdb
import numpy as np
import pytest
from causaldata import organ_donations
from support.samples import fit, make_classes, make_panel, make_sample

from ccvmagic import ClusterSEError, placebo

PANEL, CLASSES = make_panel(40), make_classes(40)
BY_STATE = {"formula": "y ~ w | g + year", "assigned_to": "g", "time": "year"}


def run(data, formula="y ~ w", **options):
    return placebo(formula, data, **{"cluster": "g", "draws": 400, "reps": 50, **options})


@pytest.mark.monte_carlo
@pytest.mark.parametrize(
    ("data", "options", "robust_fails"),
    [
        (PANEL, BY_STATE, True),
        (
            PANEL.assign(ever=PANEL.g < 20, post=PANEL.year > 4),
            BY_STATE | {"formula": "y ~ post:ever | g + year"},
            True,
        ),
        (CLASSES, {"assigned_to": "room", "weights": "weight"}, True),
        (CLASSES, {"formula": "y ~ x | g | d ~ w", "assigned_to": "room"}, True),
        (
            make_panel(20, 5, 12, "person"),
            BY_STATE | {"formula": "y ~ w | person + year", "assigned_to": "person"},
            True,
        ),
        (make_sample(40), {"formula": "y ~ x"}, True),
        (
            make_sample(40),
            {"formula": "y ~ k * z | g", "treated": "west", "control": "north"},
            False,
        ),
    ],
)
def test_the_advised_test_holds_its_level(data, options, robust_fails):
    rejections = run(data, **options).rejections
    # 400 draws: a true 5% falls outside these once in a thousand times.
    assert 0.0175 <= rejections["advised"] <= 0.09
    assert (rejections["robust"] > 0.1) == robust_fails


def test_histories_are_swapped_whole():
    rows = make_panel(3, years=6, seed=3).assign(w=lambda rows: rows.year >= rows.g + 2)
    possible = [
        fit(rows.assign(w=rows.year >= np.array(starts)[rows.g]), BY_STATE["formula"]).estimate
        for starts in ([2, 3, 4], [2, 4, 3], [3, 2, 4], [3, 4, 2], [4, 2, 3], [4, 3, 2])
    ]
    assert set(run(rows, **BY_STATE, draws=60).estimates.round(9)) == set(np.round(possible, 9))


def test_the_p_value_ranks_the_real_statistic():
    strong = run(PANEL.assign(y=PANEL.y + 9 * PANEL.w), **BY_STATE, draws=99)
    assert strong.p_value == 0.01
    assert run(PANEL, **BY_STATE).p_value == pytest.approx(
        fit(PANEL, "y ~ w | g + year").advised.p_value, abs=0.08
    )


def test_one_treated_cluster_goes_through_every_cluster():
    rows, formula = organ_donations.load_pandas().data, "Rate ~ w | State + Quarter_Num"
    frames = {s: rows.assign(w=(rows.State == s) & (rows.Quarter_Num > 3)) for s in rows.State}
    estimates = {s: abs(fit(each, formula, cluster="State").estimate) for s, each in frames.items()}
    check = run(
        frames["California"], formula, cluster="State", assigned_to="State", time="Quarter_Num"
    )
    assert check.draws == 27
    assert check.p_value == np.mean(
        [each >= estimates["California"] for each in estimates.values()]
    )
    assert np.isnan(check.rejections["advised"])


def test_with_nothing_said_the_design_that_was_found_is_used():
    actual, stated = run(PANEL, "y ~ w | g + year", draws=20), run(PANEL, **BY_STATE, draws=20)
    assert actual.estimates.equals(stated.estimates)
    assert "by g over year" in actual.notes[0]
    assert stated.notes == ()


def test_gaps_are_dropped_and_counted_or_refused():
    check = run(PANEL.drop([3, 15]), **BY_STATE, draws=20)
    assert "Dropped 2 of 40 histories of g (18 observations)" in check.notes[0]
    assert check.estimates.equals(run(PANEL[PANEL.g > 1], **BY_STATE, draws=20).estimates)
    with pytest.raises(ClusterSEError, match="have gaps.*subset"):
        run(PANEL[PANEL.year != PANEL.g % 10], **BY_STATE)


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"formula": "y ~ w + C(w * x > 0)", "assigned_to": "rows"}, "as an interaction"),
        ({"draws": 1}, "draws must be"),
        ({"tiem": "year"}, "no option 'tiem'"),
    ],
)
def test_refusals(options, reason):
    with pytest.raises(ClusterSEError, match=reason):
        run(PANEL, **options)


def test_the_periods_are_found_where_only_the_unit_is_given():
    check = run(PANEL, BY_STATE["formula"], assigned_to="g", draws=20)
    assert check.estimates.equals(run(PANEL, **BY_STATE, draws=20).estimates)
    assert "Whole histories over year are swapped" in check.notes[0]
    with pytest.raises(ClusterSEError, match="give `time`"):
        run(PANEL[["y", "w", "g"]], "y ~ w", assigned_to="g")


def test_an_engine_gives_the_same():
    checks = [run(data, **BY_STATE, draws=20) for data in (PANEL, duckdb.from_df(PANEL))]
    np.testing.assert_allclose(*(each.estimates for each in checks))


def test_displays():
    check = run(PANEL.rename(columns={"w": "<b>"}), "y ~ `<b>` | g + year", draws=20)
    assert f"{check.p_value:.3f}" in repr(check)
    assert "<b>" not in check._repr_html_()
    assert check.plot()._repr_png_().startswith(b"\x89PNG")
