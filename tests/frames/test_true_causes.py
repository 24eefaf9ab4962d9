"""A refusal names the cause that these data have, and its way out works."""

import numpy as np
import pytest
from support.samples import fit, make_adopters, make_sample, quoted, refusal

ROWS = make_adopters([2005, 0] * 15).assign(treat=lambda x: 1 - x.g % 2)


@pytest.mark.parametrize("code", [-1000, -99, 999])
def test_a_code_for_the_never_treated(code):
    rows = ROWS.assign(rel=ROWS.rel.where(ROWS.treat == 1, code))
    message = refusal(rows, "y ~ i(rel, ref=-1) | g + year")
    assert "Remove" not in message
    term = next(each for each in quoted(message) if str(code) in each)
    followed = fit(rows, f"y ~ {term} | g + year")
    expected = fit(ROWS, "y ~ i(rel, ref=-1) | g + year")
    np.testing.assert_allclose(followed.tidy().estimate, expected.tidy().estimate)


@pytest.mark.parametrize(
    ("term", "fixed_effects", "cause"),
    [
        ("i(year, treat)", "g + year", "reference"),
        ("i(year, treat, ref=2004)", "g[year] + year", "trend"),
    ],
)
def test_a_control_group_that_exists_is_not_said_to_be_missing(term, fixed_effects, cause):
    message = refusal(ROWS, f"y ~ {term} | {fixed_effects}")
    assert cause in message
    assert "never" not in message
    suggested = next(each for each in quoted(message) if "ref=" in each and each != term)
    assert fit(ROWS, f"y ~ {suggested} | {fixed_effects}").tidy().estimate.notna().all()


def test_a_reference_period_in_which_the_treated_are_missing():
    rows = ROWS.query("not (treat == 1 and year == 2004)")
    assert "reference period in which both" in refusal(
        rows, "y ~ i(year, treat, ref=2004) | g + year"
    )
    (term,) = quoted(refusal(rows, "y ~ i(year, treat, ref=2003) | g + year"))
    assert fit(rows, f"y ~ {term} | g + year").tidy().estimate.notna().all()


def test_one_word_among_many_numbers():
    rows = make_sample()
    assert "unknown" in refusal(
        rows.assign(x=rows.x.astype(str).mask(rows.index == 9, "unknown")), "y ~ x"
    )


def test_extreme_weights_are_not_called_collinearity():
    rows = ROWS.assign(weight=np.where(ROWS.g == 2, 1e14, 1.0))
    assert "weight" in refusal(rows, "y ~ i(year, treat, ref=2004) | g + year", weights="weight")
