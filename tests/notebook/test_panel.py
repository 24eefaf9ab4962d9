import gc
import re
import threading

import ipywidgets as widgets
import pytest
from IPython.utils.capture import capture_output
from matplotlib.figure import Figure
from support.samples import assert_same, fit, make_sample
from support.trials import make_survey

from ccvmagic._core.rows.in_memory import ArrayRows


def parts(widget, kind):
    actual = [widget] if isinstance(widget, kind) else []
    return actual + [
        part for child in getattr(widget, "children", ()) for part in parts(child, kind)
    ]


def text_of(panel):
    return " ".join(part.value for part in parts(panel, widgets.HTML))


def pictures(panel):
    return re.findall(r"<svg.*?</svg>", text_of(panel))


def rest():
    for thread in threading.enumerate():
        if isinstance(thread, threading.Timer):
            thread.join()


def widgets_alive():
    return len(getattr(widgets.widgets.widget, "_instances", None) or widgets.Widget.widgets)


def figures_alive():
    gc.collect()
    return sum(issubclass(type(each), Figure) for each in gc.get_objects())


@pytest.fixture
def panel_of():
    opened = []
    yield lambda result: opened.append(result.panel()) or opened[-1]
    for panel in opened:
        panel.close()


def test_everything_follows_the_slider(panel_of, data, monkeypatch):
    result, expected = fit(data, "y ~ w + x"), fit(data, "y ~ w + x", q=0.5)
    for method in ("sums", "products"):
        monkeypatch.delattr(ArrayRows, method)  # so that a return to the rows would fail
    panel = panel_of(result)
    before = pictures(panel)
    (slider,) = [each for each in parts(panel, widgets.FloatSlider) if each.description == "q"]
    slider.value = 0.5
    assert_same(panel.result, expected, rtol=0)
    assert result.q == 1
    assert "12 of 24 clusters were sampled" in text_of(panel)
    assert "cluster=g, q=0.5" in text_of(panel)
    assert f"{expected.se['tscb']:.3f}" in text_of(panel)
    assert [new != old for new, old in zip(pictures(panel), before, strict=True)] == [
        True,
        True,
        False,
    ]


def test_a_picture_does_not_depend_on_the_way_there(panel_of, data):
    moved = panel_of(fit(data))
    for q in (0.1, 0.9, 0.5):
        moved.slider.value = q
    parts(moved, widgets.FloatSlider)[1].value = 0.2
    assert pictures(moved) == pictures(panel_of(fit(data, q=0.5, p=0.2)))


def test_the_other_controls(panel_of, data):
    panel = panel_of(fit(data, q=0.4))
    parts(panel, widgets.FloatSlider)[1].value = 0.1
    assert_same(panel.result, fit(data, q=0.4, p=0.1))
    parts(panel, widgets.ToggleButtons)[0].value = True
    parts(panel, widgets.Dropdown)[0].value = "cr2"
    assert_same(panel.result, fit(data, "y ~ w | g", q=0.4, p=0.1, ssc="cr2"))
    assert "y ~ w | g" in text_of(panel)


@pytest.mark.parametrize(("typed", "q"), [("0.004", 0.004), ("5%", 0.05), ("1/8", 0.125)])
def test_a_share_can_be_typed(panel_of, data, typed, q):
    panel = panel_of(fit(data))
    box = parts(panel, widgets.Text)[0]
    box.value = typed
    assert (panel.result.q, box.value) == (q, typed)
    assert f"q = {q}" in text_of(panel)


@pytest.mark.parametrize(("typed", "reason"), [("5", "from 0 to 1"), ("<b>", "is not a share")])
def test_a_mistyped_share_changes_nothing(panel_of, data, typed, reason):
    panel = panel_of(fit(data, q=0.5))
    box = parts(panel, widgets.Text)[0]
    box.value = typed
    assert (panel.result.q, box.value) == (0.5, "0.5")
    assert reason in text_of(panel)
    assert "<b>" not in text_of(panel)


def test_a_complaint_outlasts_the_bootstrap_and_goes_with_the_next_move(panel_of):
    panel = panel_of(fit(make_sample(3000, size=30), reps=1000))
    with panel._drawing:  # keeps the timer's thread from drawing meanwhile
        panel.slider.value = 0.5
        parts(panel, widgets.Text)[0].value = "25"
    rest()
    assert "type 25%" in text_of(panel)
    panel.slider.value = 1
    assert "type 25%" not in text_of(panel)


def test_reset_restores_what_was_assumed(panel_of, data):
    panel = panel_of(fit(data))
    before = text_of(panel)
    assert "All 12 clusters were sampled (assumed)" in before
    panel.slider.value = 0.3
    parts(panel, widgets.ToggleButtons)[0].value = True
    assert parts(panel, widgets.FloatSlider)[1].disabled
    parts(panel, widgets.Button)[0].click()
    assert text_of(panel) == before
    assert panel.slider.value == 1


def test_the_card_says_how_the_controls_differ_from_the_cell(panel_of, data):
    panel = panel_of(fit(data, q=0.5))
    assert "These numbers are for q = 0.5.<" in text_of(panel)
    assert "not what the cell asks for" not in text_of(panel)
    panel.slider.value = 0.3
    parts(panel, widgets.FloatSlider)[1].value = 0.2
    parts(panel, widgets.Dropdown)[0].value = "stata"
    for change in (
        "The cell has q = 0.5.",
        "p is 0.2 in place of 1",
        "correction is now &quot;Stata",
    ):
        assert change in text_of(panel)


def test_the_breakeven_is_shown(panel_of):
    sample = make_sample(clusters=30, size=400, logit_sd=0.1)
    sample["y"] -= sample.w * fit(sample, "y ~ w | g", q=0.6).advised.conf_low
    assert "excludes zero only for q from 0.6 to 1" in text_of(panel_of(fit(sample, "y ~ w | g")))


def test_no_switch_when_fixed_effects_are_undefined(panel_of):
    panel = panel_of(fit(make_sample(one_arm=12)))
    panel.slider.value = 0.5
    assert parts(panel, widgets.ToggleButtons)[0].disabled
    assert "no cluster has both" in text_of(panel)


@pytest.mark.parametrize(
    ("clusters", "options"), [(3000, {"reps": 1000}), (12, {"reps": 4000, "resample": "rows"})]
)
def test_a_slow_bootstrap_catches_up(panel_of, clusters, options):
    sample = make_sample(clusters=clusters, size=30)
    panel, expected = panel_of(fit(sample, **options)), fit(sample, q=0.5, **options)
    with panel._drawing:  # keeps the timer's thread from drawing meanwhile
        panel.slider.value = 0.7
        panel.slider.value = 0.5
        assert "<td>…</td>" in text_of(panel)
        assert f"{expected.se['ccv']:.3f}"[:-1] in text_of(panel)
    rest()
    shown = text_of(panel).split("</style>")[-1].replace(" The cell has q = 1.", "")
    assert shown == text_of(panel_of(expected)).split("</style>")[-1]


def test_a_failure_is_shown_in_place_of_stale_numbers(panel_of, data, monkeypatch):
    panel = panel_of(fit(data))
    monkeypatch.setattr("ccvmagic._report.html.methods", lambda view: 1 / 0)
    panel.slider.value = 0.5
    assert "ZeroDivisionError" in text_of(panel)
    assert not re.search("<table>|TSCB draws|interval", text_of(panel))


def test_a_hundred_moves_leak_nothing(panel_of, data):
    panel = panel_of(fit(data))
    before = widgets_alive(), figures_alive()
    for step in range(100):
        panel.slider.value = step / 100
    assert (widgets_alive(), figures_alive()) == before


@pytest.mark.slow
def test_running_a_cell_again_leaks_nothing(shell):
    counts = []
    for runs in (1, 12):
        for _ in range(runs):
            with capture_output():
                shell.run_cell("%%clusterse\ny ~ w\ncluster = g\nreps = 20").raise_error()
        counts.append((widgets_alive(), figures_alive()))
    assert counts[0] == counts[1]


def test_the_slider_shows_only_where_q_matters(panel_of):
    def is_shown(panel):
        (row,) = (each for each in panel.children if "ccv-q" in each._dom_classes)
        return row.layout.display != "none"

    panel = panel_of(fit(make_sample(clusters=300, size=6)))
    assert is_shown(panel)
    assert "TSCB draws" in text_of(panel)
    (fixed_effects,) = parts(panel, widgets.ToggleButtons)
    fixed_effects.value = True  # such small clusters must then be clustered
    assert not is_shown(panel)
    assert "TSCB draws" not in text_of(panel)
    assert "of the identifying variation" in text_of(panel)
    panel.slider.value = 0.5
    assert panel.result.q == 0.5


def test_the_slider_sets_one_q_for_all_strata_and_reset_returns_to_the_column(panel_of):
    data, design = make_survey(), {"sampled_within": "stratum", "weights": "weight"}
    panel = panel_of(by_stratum := fit(data, q="q", **design))
    panel.slider.value = 0.5
    assert_same(panel.result, fit(data, q=0.5, **design))
    parts(panel, widgets.Button)[0].click()
    assert_same(panel.result, by_stratum)
