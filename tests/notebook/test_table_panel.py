"""Tables in the magic and the panel."""

import ipywidgets as widgets
import pandas as pd
import pytest
from IPython.utils.capture import capture_output
from support.samples import fit, make_arms, make_event_study

import ccvmagic
from ccvmagic._core.rows.in_memory import ArrayRows

ARMS, YEARS = make_arms(), make_event_study()
EVENT_STUDY = "y ~ i(year, treat, ref=2002) | person + year"


def text_of(widget):
    own = widget.value if isinstance(widget, widgets.HTML) else ""
    return own + "".join(map(text_of, getattr(widget, "children", ())))


def typed(shell, line):
    shell.push({"arms": ARMS, "years": YEARS})
    with capture_output():
        shell.run_cell(f"actual = {line}").raise_error()
    return shell.user_ns["actual"]


@pytest.mark.parametrize(
    ("spec", "formula", "options"),
    [
        ("effect = [a, b]", "y ~ a + b", {"effect": ["a", "b"]}),
        ("effect = ['a', a - b]", "y + y2 ~ a + b", {"effect": ["a", "a - b"]}),
        ("effect = w + w:older", "y ~ w * older", {"effect": "w + w:older"}),
        ("control = regular", "y ~ label | g", {"control": "regular"}),
        ("effect = [arm[2]]", "y ~ i(arm)", {"effect": ["arm[2]"]}),
    ],
)
def test_the_magic_gives_what_the_function_does(shell, spec, formula, options):
    actual = typed(shell, f"%clusterse {formula}, data = arms, {spec}, cluster = g, reps = 200")
    expected = fit(ARMS, formula, **options)
    assert type(actual) is type(expected)
    pd.testing.assert_frame_equal(actual.tidy(), expected.tidy())


@pytest.mark.parametrize(
    "line",
    [
        "%clusterse y + y2 ~ label | g, data = arms, cluster = g, control = regular, q = 0.5",
        f"%clusterse {EVENT_STUDY}, data = years, cluster = g, assigned_to = person",
    ],
)
def test_a_spec_gives_the_same_numbers_again(shell, line):
    table = typed(shell, line).at(ssc="cr2")
    for part in (table, table[table.outcomes[-1]], table[list(table.effects[1:])]):
        pd.testing.assert_frame_equal(typed(shell, part.spec).tidy(), part.tidy())
    for cell in (table[-1], table[["y"]].mean()):
        again = typed(shell, cell.spec)
        assert isinstance(again, ccvmagic.Result)
        assert again.advised.std_error == pytest.approx(cell.advised.std_error, rel=1e-9)


def test_one_slider_moves_every_interval_and_the_test(monkeypatch):
    table = fit(ARMS, "y ~ i(arm) | g")
    monkeypatch.delattr(ArrayRows, "sums")
    panel = table.panel()
    panel.slider.value = 0.3
    moved = table.at(q=0.3)
    pd.testing.assert_frame_equal(panel.result.tidy(), moved.tidy())
    assert (moved.tidy().std_error > 1.2 * table.tidy().std_error).all()
    assert f"= {moved.test().statistic:.2f}, p" in text_of(panel)
    assert table.q == 1
    panel.close()


def test_choosing_a_cell_shows_its_methods_and_its_draws():
    table = fit(ARMS, "y + y3 ~ w | g")
    panel = table.panel()
    shown = f"{table['y3'].se['tscb']:.1f}</td>"
    assert shown not in text_of(panel)
    panel.menu.label = "w on y3"
    assert shown in text_of(panel)
    assert "TSCB draws" in text_of(panel)
    panel.close()


def test_an_event_studys_plot_has_the_reference_the_intervals_and_the_band():
    table = fit(YEARS, EVENT_STUDY, assigned_to="person")
    figure, rows = table.plot(), table.tidy()
    lines = {tuple(map(float, line.get_xydata().ravel())) for line in figure.axes[0].lines}
    assert [[2002, 0]] in [each.get_offsets().tolist() for each in figure.axes[0].collections]
    for year, row in zip((2000, 2001, 2003, 2004, 2005), rows.itertuples(), strict=True):
        assert (year, row.conf_low, year, row.conf_high) in lines
        assert (year, row.band_low, year, row.band_high) in lines
    for text in (repr(table), table._repr_html_(), table.to_html()):
        assert f", p-value {table.before.test().p_value:.3f}." in text
        assert f"(2003 to 2005): {table.after.mean().estimate:.2f}" in text


def test_names_stay_text_in_every_display():
    name = r"<b>$\bad{$</b>"
    frame = ARMS.assign(label=ARMS.label + name, **{name: ARMS.y2})
    table = fit(frame, f"y + `{name}` ~ label", control=f"regular{name}")
    panel = table.panel()
    for markup in (table._repr_html_(), table.to_html(), text_of(panel)):
        assert "<b>" not in markup
    panel.close()
    table.plot().canvas.draw()
