"""A guess about the design never gives a shorter interval than the user's own clusters."""

import numpy as np
import pandas as pd
import pytest
from support.samples import fit, make_adopters, make_regions

STARTS = np.random.default_rng(0).choice([0, 2003, 2004, 2005, 2006, 2007], 150)


@pytest.mark.parametrize("formula", ["y ~ law | g + year", "y ~ i(rel, ref=-1) | g + year"])
@pytest.mark.parametrize(
    "coded",
    [
        lambda x: x,
        lambda x: x.replace(0, 9999),
        lambda x: x.replace(0, np.nan),
        lambda x: x.map("wave {}".format),
    ],
)
def test_a_column_of_adoption_years_changes_nothing(formula, coded):
    rows = make_adopters(STARTS)
    with_years = rows.assign(start=coded(pd.Series(STARTS[rows.g])))
    pd.testing.assert_frame_equal(fit(with_years, formula).tidy(), fit(rows, formula).tidy())
    assert "start" not in fit(with_years, formula).advice
    assert not fit(with_years, formula, assigned_to="g").warnings


@pytest.mark.parametrize("seed", range(10))
def test_a_column_that_names_the_arm_never_shortens_the_interval(seed):
    random, g = np.random.default_rng(seed), np.arange(400).repeat(3)
    plan = random.integers(8, size=400)[g]
    y = random.normal(size=400)[g] + random.normal(size=len(g))
    rows = pd.DataFrame({"g": g, "plan": plan, "price": plan // 2 * 25.0, "y": y})
    guessed, own = fit(rows, "y ~ I(price)"), fit(rows.drop(columns="plan"), "y ~ I(price)")
    assert guessed.advised.std_error >= own.advised.std_error
    assert guessed.advised.conf_high >= own.advised.conf_high - 1e-12
    assert "`cluster = plan`" in guessed.advice
    assert "`assigned_to = g`" in guessed.advice


def test_the_larger_groups_have_their_own_row_of_se():
    result, by_region = fit(make_regions()), fit(make_regions(), cluster="region")
    assert result.recommended == "cluster[region]"
    assert result.se["cluster[region]"] == pytest.approx(by_region.se["cluster"])
