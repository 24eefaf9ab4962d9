"""Event studies in which one cluster carries a period, or in which a period has no variance."""

import re

import numpy as np
import pandas as pd
import pytest
from support.dense import DenseCR2
from support.samples import fit, has_note, make_adopters, make_event_study, shown

from ccvmagic import table

STUDY = "y ~ i(rel, ref=-1) | g + year"
ROWS = make_adopters()


@pytest.fixture(scope="module")
def study():
    return fit(ROWS, STUDY, assigned_to="g")


def test_the_average_borrows_what_the_residuals_cannot_show(study):
    """Under errors that are alike, the borrowed variance is unbiased."""
    periods = pd.get_dummies(ROWS.rel).drop(columns=-1)
    x = np.hstack([periods, pd.get_dummies(ROWS.g), pd.get_dummies(ROWS.year)]).astype(float)
    inverse = np.linalg.pinv(x, 1e-10)
    lever = inverse[: periods.shape[1]][periods.columns >= 0].mean(axis=0)
    cr2, y = DenseCR2(ROWS, x, lever, np.ones(len(x))), ROWS.y.to_numpy()
    expected = cr2.expectation().item()
    average = study.after.mean()
    assert expected < 0.8 * lever @ lever
    variance = cr2.covariance(y - x @ inverse @ y).item() * lever @ lever / expected
    assert average.advised.std_error == pytest.approx(np.sqrt(variance))
    assert average.recommended == "cluster_borrowed"
    assert "'rel[6]', 'rel[7]' each rest on a single g" in shown(study)


def test_an_average_without_those_periods_borrows_nothing(study):
    average = study[["rel[0]", "rel[1]"]].mean()
    assert average.recommended == "cluster"
    assert not has_note(average, "single g")


def test_the_note_of_a_table_says_which_standard_errors_borrow(study):
    note = " ".join(repr(table(study.after.mean(), study["rel[0]"])).split())
    assert "In column (1), they are scaled up" in note
    both = fit(ROWS, STUDY, effect=["rel[0] + rel[1] + rel[2] + 0.3*rel[7]", "rel[0]"])
    assert "Some of them are scaled up" in both.methods_sentence
    assert "scaled up" not in both[["rel[0]"]].methods_sentence


def test_an_average_of_lone_periods_alone_has_no_standard_error(study):
    assert np.isnan(study[["rel[6]", "rel[7]"]].mean().advised.std_error)


def test_the_pre_trend_test_takes_the_leads_that_can_be_tested(study):
    testable = study[[f"rel[{period}]" for period in range(-7, -1)]].test()
    assert study.before.test().p_value == pytest.approx(testable.p_value)
    assert f"p-value {testable.p_value:.3f}. The test leaves out 'rel[-9]', 'rel[-8]'" in shown(
        study
    )


def test_points_with_no_interval_are_hollow(study):
    dots = study.plot().axes[0].collections
    white = [x for x in dots if len(x.get_facecolor()) and (x.get_facecolor() == 1).all()]
    hollow = [place for each in white for place, _ in each.get_offsets()]
    assert sorted(hollow) == [-9, -8, 6, 7]


@pytest.mark.parametrize(
    "formula",
    ["y ~ i(year, treat, ref=2002) + treat | year", "y ~ i(year, treat, ref=2002) | g + year"],
)
@pytest.mark.parametrize("scale", [1e-6, 1, 1e9])
def test_leads_that_are_exactly_zero_get_no_p_value(formula, scale):
    rows = make_event_study(30, 1).assign(treat=lambda x: x.g % 2)
    result = fit(rows.assign(y=scale * rows.y * (rows.year > 2002)), formula, assigned_to="g")
    assert result.before.tidy().p_value.isna().all()
    assert np.isnan(result.before.test().p_value)
    assert result.after.tidy().p_value.notna().all()
    assert "too few clusters" not in shown(result).lower()


def test_the_displayed_average_starts_with_the_treatment():
    rows = make_adopters([2005, 0] * 20)
    result = fit(
        rows.assign(rel=rows.rel.where(rows.g % 2 == 0, -3)), "y ~ i(rel, ref=-3) | g + year"
    )
    displayed = re.search(r"Average effect \(0 to 5\): (-?[\d.]+\d)", shown(result))[1]
    from_zero = result[[f"rel[{period}]" for period in range(6)]].mean()
    assert float(displayed) == pytest.approx(from_zero.estimate, abs=0.005)
    assert result.after.effects[0] == "rel[-2]"


def test_the_mean_of_two_periods_is_not_named_as_a_range(study):
    assert " to " not in shown(study[["rel[0]", "rel[5]"]].mean()).split(": ")[0]


@pytest.mark.parametrize("as_text", [str, lambda year: f"{year}-03-01"])
def test_periods_that_were_read_as_text(as_text):
    rows = make_event_study().assign(year=lambda x: x.year - 1993)
    numbers = fit(rows, "y ~ i(year, treat, ref=9) | person + year")
    if as_text is not str:
        rows["year"] += 2000
    reference = as_text(rows.year.min() + 2)
    formula = f"y ~ i(year, treat, ref={reference!r}) | person + year"
    texts = fit(rows.assign(year=rows.year.map(as_text)), formula)
    np.testing.assert_allclose(texts.after.tidy().estimate, numbers.after.tidy().estimate)


def test_prices_that_are_drawn_by_row_get_no_pre_trend_test():
    prices = np.random.default_rng(0).choice([1600, 1800, 2000, 2200, 2400], len(ROWS))
    result = fit(ROWS.assign(price=prices), "y ~ i(price, ref=2000)", assigned_to="rows")
    assert "Pre-trend" not in shown(result)
