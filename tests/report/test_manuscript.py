"""`ccvmagic.table`, and tables of results in `compare` and maketables."""

import maketables
import numpy as np
import pytest
from support.samples import fit, make_arms, make_classes, make_people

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
    actual = table(arms, names=["$A", "B|"], labels=labels, rows={"[x]": [True, 0.5]}, stars=True)
    latex = actual.to_latex()
    assert all(x in latex for x in (r"Pay \& 5\%", r"Class\_size = small", r"\$A", "{}[x] & Yes"))
    assert "<b>" not in actual._repr_html_() + actual.to_markdown() + latex
    assert r"B\|" in actual.to_markdown()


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


PEOPLE = make_people()


def column(formula, **options):
    return fit(PEOPLE, formula, **{"assigned_to": "g", **options})


@pytest.mark.parametrize(
    ("one", "other", "row"),
    [
        ("y ~ law | g + year", "y ~ law + C(year) | g", "year fixed effects"),
        ("y ~ law | g + region^year", "y ~ law | g + year^region", "region"),
        ("y ~ law | g + region^year", "y ~ law + C(region):C(year) | g", "region"),
    ],
)
def test_the_same_fixed_effects_however_they_are_typed(one, other, row):
    frame = table(column(one), column(other)).to_frame()
    assert frame.filter(like=row, axis=0).to_numpy().tolist() == [["Yes", "Yes"]]


def test_an_interaction_in_either_order_has_one_row():
    frame = table(column("y ~ law:female | g"), column("y ~ female:law | g")).to_frame()
    assert len(frame.filter(like="female", axis=0)) == 1


def test_periods_are_in_the_order_of_time():
    rel = PEOPLE.rel.fillna(-1).astype(int)
    studies = [
        fit(PEOPLE.assign(rel=rel.clip(-end, end)), "y ~ i(rel, ref=-1) | g + year")
        for end in (2, 3)
    ]
    labels = table(studies).to_frame().filter(like="rel", axis=0).index
    assert list(labels) == [f"rel[{period}]" for period in (-3, -2, 0, 1, 2, 3)]


def test_a_level_is_shown_without_quotes():
    rows = PEOPLE.assign(arm=np.array(["none", "men", "women's"])[PEOPLE.person % 3])
    text = repr(table(fit(rows, "y ~ arm", control="none"), labels={"arm": "Arm"}))
    assert "women's" in text
    assert '"' not in text


def test_the_note_uses_the_labels_and_names_each_column_once(arms):
    columns = {"OLS": arms, "Laws": column("y ~ law")}
    note = " ".join(repr(table(columns, labels={"g": "state", "law": "Law"})).split())
    assert "In the columns headed OLS, " in note
    assert "clustered by state" in note
    assert "for Law = 0" in note


@pytest.mark.parametrize("method", ["robust", "unit", "cluster", "ccv", "tscb", "ccv_splitfree"])
def test_method_shows_that_row_of_se(method):
    rows = make_classes()
    result = fit(rows, assigned_to="room", ssc="stata", q=0.5)
    frame = table(result, method=method, digits=5).to_frame()
    assert frame.iloc[2, 0] == f"({result.se[method]:.5f})"
    assert frame.loc["Clusters"].item() == str(rows["room" if method == "unit" else "g"].nunique())


def test_a_method_that_is_no_row_is_refused(arms):
    with pytest.raises(ClusterSEError, match="Did you mean 'cluster'"):
        table(arms, method="clustered")


def test_own_rows_go_by_name_and_keep_their_digits(arms):
    own = {"Controls": {"y2": "Yes", "y": "No"}, "Slope": [0.00021, 3.0]}
    frame = table(arms, rows=own, digits=5).to_frame()
    assert list(frame.loc["Controls"]) == ["No", "Yes"]
    assert list(frame.loc["Slope"]) == ["0.00021", "3.00000"]


def test_to_html_is_a_page_in_which_labels_stay_text(arms, tmp_path):
    manuscript = table(arms, labels={"y": "<b>β</b>"})
    manuscript.to_html(tmp_path / "table.html")
    page = (tmp_path / "table.html").read_text(encoding="utf-8")
    assert page == manuscript.to_html()
    assert "&lt;b&gt;β&lt;/b&gt;" in page
    assert "utf-8" in page
