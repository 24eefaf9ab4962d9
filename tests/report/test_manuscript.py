"""`ccvmagic.table`, and tables of results in `compare` and maketables."""

import maketables
import numpy as np
import pytest
from support.samples import fit, make_arms

from ccvmagic import ClusterSEError, compare, table

ROWS = make_arms()


@pytest.fixture(scope="module")
def arms():
    return fit(ROWS, "y + y2 ~ label + x | g + year", control="regular", q=0.5)


def test_a_column_for_each_outcome_and_a_row_for_each_effect(arms):
    single = fit(ROWS, "y ~ w", weights="weight")
    frame, rows = table(arms, single, digits=4).to_frame(), arms.tidy()
    assert list(frame.columns) == ["(1)", "(2)", "(3)"]
    assert list(frame.iloc[0]) == ["y", "y2", "y"]
    for row in rows.itertuples():
        place, column = list(frame.index).index(row.effect), arms.outcomes.index(row.outcome)
        expected = [f"{row.estimate:.4f}", f"({row.std_error:.4f})"]
        assert list(frame.iloc[place : place + 2, column]) == expected
    assert list(frame.loc["w"]) == ["", "", f"{single.estimate:.4f}"]
    control = ROWS[ROWS.arm == 0]
    means = control.y.mean(), control.y2.mean(), np.average(control.y, weights=control.weight)
    assert list(frame.loc["Control mean"]) == [f"{each:.4f}" for each in means]
    assert set(frame.loc["Observations"]) == {f"{len(ROWS):,}"}
    assert list(frame.loc["year fixed effects"]) == ["Yes", "Yes", "No"]


def test_what_stands_below_and_the_stars(arms):
    row = arms.tidy().iloc[0]
    interval, p_value = (table(arms, digits=3, below=x).to_frame() for x in ("interval", "p"))
    assert interval.iloc[2, 0] == f"[{row.conf_low:.3f}, {row.conf_high:.3f}]"
    assert p_value.iloc[2, 0] in (f"[{row.p_value:.3f}]", "[<0.001]")
    assert "*" not in repr(table(arms))
    levels = [row.p_value / 2, row.p_value * 2, row.p_value * 3]
    assert table(arms, digits=3, stars=levels).to_frame().iloc[1, 0] == f"{row.estimate:.3f}**"


def test_labels_names_and_rows_stay_text(arms):
    labels = {"y": "Pay & 5%", "label": "Class_size", "g": "<b>School</b>"}
    found = table(arms, names=["$A", "B|"], labels=labels, rows={"[x]": [True, 0.5]}, stars=True)
    latex = found.to_latex()
    assert all(x in latex for x in (r"Pay \& 5\%", r"Class\_size = small", r"\$A", "{}[x] & Yes"))
    assert "<b>" not in found._repr_html_() + found.to_markdown() + latex
    assert r"B\|" in found.to_markdown()


def test_the_note_says_each_thing_once_and_for_which_columns(arms):
    clustered = fit(ROWS, "y + y2 + y3 ~ w", assigned_to="rows", q=0)
    both = (arms.at(q=q, ssc="cr2") for q in (0.5, 1))
    note = table(*both, clustered).to_markdown().split("\n")[-1]
    assert note.count("causal cluster variance") == 1
    assert "In columns (1) and (2), we assume that" in note
    assert "the sample contains a share q = 0.5" in note
    assert "In columns (5) to (7), standard errors are clustered by g" in note
    assert "In column" not in repr(table(arms))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"names": ["one"]}, "2 columns"),
        ({"below": "t"}, "below must be"),
        ({"stars": [5]}, "stars must be"),
        ({"rows": {"Controls": ["No"]}}, "'Controls' has 1 value"),
        ({"rows": ["No", "Yes"]}, "rows maps labels"),
        ({"digits": -1}, "digits"),
    ],
)
def test_refusals(arms, options, message):
    with pytest.raises(ClusterSEError, match=message):
        table(arms, **options)


def test_compare_has_a_column_for_each_cell(arms):
    assert compare(arms).to_frame().shape[1] == 4


def test_maketables_shows_every_effect(arms):
    rows = arms.tidy()
    for results, count in (([arms["y"]], 2), (arms.to_list(), 4)):
        text = maketables.ETable(results).df.to_string()
        assert all(f"({each:.3f})" in text for each in rows.std_error[:count])
