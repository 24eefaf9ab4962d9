"""What holds in every design: all the views of a result agree with each other."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest
from support import designs
from support.designs import DESIGNS
from support.samples import quoted, shown

from ccvmagic import ClusterSEError, Results, placebo, table

NUMBER = r"-?[\d,]*\.?\d+"


@pytest.fixture(params=DESIGNS)
def design(request):
    return DESIGNS[request.param]


@pytest.fixture
def magic(shell, design):
    """Runs a line in a notebook whose one frame is the design's, under any name that it has."""
    del shell.user_ns["df"]
    names = [name for name, value in vars(designs).items() if value is design.data]
    shell.user_ns.update(dict.fromkeys(names or ["data"], design.data))
    return lambda line: shell.run_line_magic("clusterse", line.removeprefix("%clusterse "))


def cells(result):
    return list(result) if isinstance(result, Results) else [result]


def assert_same(result, expected):
    pd.testing.assert_frame_equal(result.tidy(), expected.tidy(), rtol=1e-9)
    assert (result.advice, result.notes) == (expected.advice, expected.notes)
    for one, other in zip(cells(result), cells(expected), strict=True):
        pd.testing.assert_series_equal(one.se, other.se, rtol=1e-9)


def rounds_to(text, value):
    half_a_digit = 0.5 * 10.0 ** -len(text.partition(".")[2])
    return abs(float(text.replace(",", "")) - value) <= half_a_digit * (1 + 1e-9)


@pytest.mark.parametrize(
    "change",
    [{"q": 0.2, "p": 0.5}, {"q": 0, "level": 0.8}, {"q": 1, "ssc": "stata"}, {"ssc": "cr2"}],
    ids=str,
)
def test_at_is_a_fresh_call(design, change):
    assert_same(design.result.at(**change), design.fit(**change))


def test_a_pickle_is_the_same_result(design):
    assert_same(pickle.loads(pickle.dumps(design.result)), design.result)


def test_the_spec_reproduces_it(design, magic):
    for result in (design.result, design.result.at(q=0.3, ssc="stata")):
        assert_same(magic(result.spec), result)


def test_the_recommended_row_of_se_is_the_answer(design):
    for cell in cells(design.result):
        answer = cell.advised
        if np.isnan(answer.std_error):
            assert cell.warnings
            continue
        corrected = cell.at(ssc=answer.ssc)
        assert corrected.se[cell.recommended] == pytest.approx(answer.std_error)
        assert answer.statistic == pytest.approx(cell.estimate / answer.std_error)
        assert (answer.p_value < 1 - cell.level) == (not answer.conf_low <= 0 <= answer.conf_high)


def interval_to_report(cell):
    if any("Report the Anderson–Rubin" in each for each in cell.warnings):
        return cell.anderson_rubin.intervals[0]
    return cell.advised.conf_low, cell.advised.conf_high


def test_the_text_gives_the_answer(design):
    for cell in cells(design.result):
        answer, text = cell.advised, shown(cell)
        error = re.search(f"(?:Report|The estimate has) a standard error of ({NUMBER})", text)
        if np.isnan(answer.std_error):
            assert error is None
            continue
        ends = re.search(rf"interval:? ({NUMBER}) to ({NUMBER})\)", text).groups()
        assert rounds_to(error[1], answer.std_error)
        assert all(map(rounds_to, ends, interval_to_report(cell)))


def test_every_table_has_the_answer(design):
    result = design.result
    for column in result.to_list() if isinstance(result, Results) else [result]:
        errors = [cell.advised.std_error for cell in cells(column)]
        printed = table(column, digits=8).to_frame().loc[[""]].iloc[1:, 0].str.strip("()")
        np.testing.assert_allclose(pd.to_numeric(printed, errors="coerce"), errors, atol=1e-8)
        np.testing.assert_allclose(column.__maketables_coef_table__["se"], errors)
        if isinstance(column, Results):
            np.testing.assert_allclose(column.tidy().std_error, errors)
            np.testing.assert_allclose(np.sqrt(np.diag(column.vcov())), errors)


def test_every_view_counts_the_clusters_of_the_answer(design):
    cell = cells(design.result)[0]
    if not cell.advised.cluster:
        assert cell.n_clusters == len(cell.clusters) == 0
        assert "Clusters" not in table(cell).to_frame().index
        return
    used = design.data.query(design.options.get("subset", "y == y"))
    counts = [used[name].nunique() for name in cell.advised.cluster.split(" + ")]
    foot = table(cell).to_frame().filter(like="Clusters", axis=0).iloc[:, 0]
    assert list(foot[: len(counts)]) == [f"{each:,}" for each in counts]
    assert cell.__maketables_stat__("n_clusters") == counts[0]
    assert re.search(rf"\b{counts[0]:,} (clusters|groups)", shown(cell))
    assert cell.__maketables_stat__("N") == cell.nobs


def test_the_interval_touches_the_null_at_the_breakeven_q(design):
    cell = cells(design.result)[-1]
    ends = {q: interval_to_report(cell.at(q=q))[0] for q in (0.1, 0.62, 0.9)}
    q = cell.breakeven_q(np.nan_to_num(ends[0.62]), method="advised")
    if np.isnan(ends[0.62]) or ends[0.1] == pytest.approx(ends[0.9]):
        assert q is None
    else:
        # The end may pass the null in a jump, where the recommended correction changes.
        around = [interval_to_report(cell.at(q=q + step))[0] for step in (-1e-6, 1e-6)]
        assert min(around) <= ends[0.62] <= max(around)
    for method in cell.se.dropna().index.intersection(["ccv", "ccv_splitfree"]):
        null = cell.at(q=0.62).tidy().conf_low[method]
        if (q := cell.breakeven_q(null, method)) is not None:
            assert cell.at(q=q).tidy().conf_low[method] == pytest.approx(null, abs=1e-6)


def without_numbers(messages):
    return [re.sub(NUMBER + r"(e[-+]\d+)?", "#", each) for each in messages]


@pytest.mark.parametrize("scale", [1e-4, 1e5])
def test_the_units_of_the_outcome_change_no_note(design, scale):
    scaled = design.fit(design.data.assign(y=design.data.y * scale))
    assert without_numbers(scaled.notes) == without_numbers(design.result.notes)
    for one, other in zip(cells(scaled), cells(design.result), strict=True):
        assert one.recommended == other.recommended
        assert one.advised.p_value == pytest.approx(other.advised.p_value, nan_ok=True)


def test_a_multiple_of_the_effect_changes_no_note(design):
    if isinstance(design.result, Results):
        effect = design.result.effects[-1]
    else:
        effect = design.result.__maketables_coef_table__.index[0].partition(" (")[0]
    once, scaled = (design.fit(effect=f"{by}*({effect})") for by in (1, 0.01))
    for one, other in zip(cells(scaled), cells(once), strict=True):
        assert one.recommended == other.recommended
        assert len(one.notes) == len(other.notes)
        np.testing.assert_allclose(one.se, 0.01 * other.se)


def test_what_it_suggests_works_when_typed(design, magic):
    result = design.result
    text = " ".join(str(result.summary()).split())
    formula, *options = re.split(r", (?=\w+=)", result.spec)
    for line in {each for each in quoted(text) if re.fullmatch(r"\w+ = .+", each)}:
        kept = [each for each in options if not each.startswith(line.split()[0] + "=")]
        followed = magic(", ".join([formula, *kept, line]))
        assert f"`{line}`" not in followed.advice


def test_a_placebo_takes_the_same_arguments(design):
    options = {"cluster": "g", **design.options, "draws": 3, "reps": 0}
    if isinstance(design.result, Results):
        with pytest.raises(ClusterSEError, match="one"):
            placebo(design.formula, design.data, **options)
    else:
        check = placebo(design.formula, design.data, **options)
        assert check.estimate == pytest.approx(design.result.estimate)
