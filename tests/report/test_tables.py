import re

import maketables
import pytest
from support.samples import fit, make_sample, shown

from ccvmagic import ClusterSEError, compare


@pytest.fixture
def hostile(data):
    names = {"y": "a_b% & #", "w": "<b>w</b>", "g": "$x$|{}"}
    frame = data.assign(g=r"$\bad{" + data.g.astype(str) + "$<i>").rename(columns=names)
    frame.loc[0, names["g"]] = frame.loc[0, names["g"]].upper()
    return fit(frame, "`a_b% & #` ~ `<b>w</b>`", cluster=names["g"])


@pytest.mark.parametrize(("ssc", "words"), [("none", "no"), ("stata", "Stata"), ("cr2", "CR2")])
def test_every_display_has_the_numbers_and_the_correction(census, ssc, words):
    result = fit(census, "lweekinc ~ college", cluster="state", ssc=ssc)
    for text in (result.summary(), result._repr_html_(), result.to_latex(), result.to_markdown()):
        assert all(f"{value:.4f}" in text for value in (result.estimate, *result.se))
        assert re.search(rf"{words}\S*\s+small-sample\s+correction", text)
        assert "Our extension" in text


def test_labels_stay_text_in_html(hostile):
    for page in (hostile._repr_html_(), compare(hostile, names=["<i>"])._repr_html_()):
        assert "&lt;b&gt;w&lt;/b&gt;" in page
        assert not any(text in page for text in ("<b>", "<i>", "<I>", "$x$"))


def test_labels_stay_text_in_latex_and_markdown(hostile):
    latex = hostile.to_latex()
    assert r"a\_b\% \& \#" in latex
    assert r"\textless{}b\textgreater{}" in latex
    assert r"\$x\$\textbar{}\{\}" in latex
    assert r"\$x\$\|{}" in hostile.to_markdown()
    assert "<b>" not in hostile.to_markdown()


def test_labels_stay_text_in_plots(hostile):
    figure = hostile.plot()
    figure.canvas.draw()  # as mathematics, these labels would not parse
    assert any(r"$\bad{" in text.get_text() for text in figure.axes[2].texts)


def test_side_by_side(data):
    ols, fixed = fit(data), fit(data, "y ~ w + x | g", q=0.5)
    table = compare({"OLS": ols, "FE": fixed}, digits=4)
    assert table.to_frame().loc["ccv"].to_dict() == {"OLS": ols.se["ccv"], "FE": fixed.se["ccv"]}
    latex = table.to_latex()
    assert rf"Cluster & ({ols.se['cluster']:.4f}) & ({fixed.se['cluster']:.4f}) \\" in latex
    assert all(rule in latex for rule in (r"\toprule", r"\midrule", r"\bottomrule"))
    rows = [line for line in table.to_markdown().split("\n") if line.startswith("|")]
    assert {line.count("|") for line in rows} == {4}
    with pytest.raises(ClusterSEError, match="as many names"):
        compare(ols, fixed, names=["one"])


def test_maketables(data):
    results = [fit(data, q=0.5), fit(data, "y ~ w | g", q=0.5)]
    latex = maketables.ETable(results).make(type="tex")
    for result in results:
        assert f"{result.estimate:.3f}" in latex
        assert f"({result.advised.std_error:.3f})" in latex
    assert "Split-free CCV" in latex


def test_maketables_intervals_and_fixed_effects(data):
    results = [fit(data, formula) for formula in ("y ~ w | g", "y ~ w | C(g)")]
    table, answer = maketables.ETable(results, coef_fmt="b [ci95l, ci95u]").df, results[0].advised
    assert f"[{answer.conf_low:.3f}, {answer.conf_high:.3f}]" in table.iloc[0, 0]
    assert list(table.loc["fe"].index) == ["g"]


def test_every_display_marks_the_advised_answer(data):
    result = fit(data, q=0.5)
    assert (result.ssc, result.advised.ssc) == ("none", "cr2")
    error = f"{result.advised.std_error:.3f}"
    assert error not in [f"{each:.3f}" for each in result.se]
    (marked,) = [line for line in repr(result).split("\n") if "<- report" in line]
    (row,) = re.findall(r'<tr class="[^"]*ccv-advised.*?</tr>', result._repr_html_())
    assert all(error in text and "Split-free CCV, CR2" in text for text in (marked, row))
    assert f"Std. error to report & ({error})" in result.to_latex()
    assert f"Std. error to report | ({error})" in result.to_markdown()
    assert compare(result).to_frame().loc["advised"].item() == result.advised.std_error


def test_labels_replace_column_names(data):
    latex = compare(
        fit(data, "y ~ w + x"), labels={"y": "Wage", "w": "A & B", "g": "state"}
    ).to_latex()
    assert all(text in latex for text in ("Outcome & Wage", r"Treatment & A \& B", "12 (state)"))


@pytest.mark.parametrize(("formula", "label"), [("y ~ w", "Split-free CCV"), ("y ~ w | g", "CCV")])
def test_the_advised_line_is_the_boldest(data, formula, label):
    figure = fit(data, formula, q=0.5).plot()
    for axes in figure.axes[:2]:
        assert max(axes.lines, key=lambda line: line.get_linewidth()).get_label().startswith(label)


def test_the_headline_says_up_to_which_q_the_conclusion_holds():
    sample = make_sample(clusters=30, size=400, logit_sd=0.3)
    assert "excludes zero at every q" in shown(fit(sample.assign(y=sample.y + 3 * sample.w)))
    sample["y"] -= sample.w * fit(sample, q=0.6).advised.conf_low
    assert "excludes zero only for q from 0.6 to 1." in shown(fit(sample))


def test_a_page_that_cannot_be_written(data, tmp_path):
    with pytest.raises(ClusterSEError, match="Cannot write"):
        fit(data).to_html(tmp_path / "no folder" / "page.html")


def test_two_arms_are_two_rows(data):
    results = [fit(data, "y ~ k", treated=arm, control="north") for arm in ("south", "west")]
    rows = [name for kind, name in maketables.ETable(results).df.index if kind == "coef"]
    assert rows == ["k (south vs north)", "k (west vs north)"]
    assert "Region (west vs north)" in repr(compare(results, labels={"k": "Region"}))
