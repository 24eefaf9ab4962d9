"""Staggered adoption on every kind of frame."""

import pandas as pd
import pytest
from support.samples import fit, refusal
from support.staggered import make_counties

from ccvmagic import placebo
from ccvmagic._frames.backends.kinds import is_lazy

ROWS = make_counties(starts=(0, 3, 4, 6, 99, 99)).sample(frac=0.95, random_state=0)
ROWS["day"] = pd.to_datetime(ROWS.pop("year").astype(str))
FORMULA = "y ~ law + x | county + day"


@pytest.mark.parametrize("staggered", ["imputation", "callaway_santanna"])
def test_it_is_that_of_pandas(on_engine, staggered):
    options = {"staggered": staggered, "weights": "weight", "horizons": (-2, 2), "subset": "g > 0"}
    result, expected = (fit(each, FORMULA, **options) for each in (on_engine(ROWS), ROWS))
    pd.testing.assert_frame_equal(result.tidy(), expected.tidy())
    assert (result.advice, len(result.notes)) == (expected.advice, len(expected.notes))


def test_fixed_effects_notice_it_as_in_pandas(on_engine):
    result, expected = (fit(each, FORMULA, weights="weight") for each in (on_engine(ROWS), ROWS))
    assert "staggered = imputation" in " ".join(expected.notes)
    assert result.notes == expected.notes


def test_a_placebo_takes_it(on_engine):
    options = {"cluster": "g", "staggered": "imputation", "draws": 3}
    check = placebo(FORMULA, on_engine(ROWS), **options)
    assert check.estimate == pytest.approx(fit(ROWS, FORMULA, staggered="imputation").estimate)


def test_repeated_cross_sections_stay_in_their_engine(on_engine):
    people, formula = make_counties(by="g").sample(frac=0.8, random_state=0), "y ~ law | g + year"
    if is_lazy(frame := on_engine(people)):
        assert "Average the outcome by g and year" in refusal(
            frame, formula, staggered="imputation"
        )
        assert "with the data in memory" in " ".join(fit(frame, formula).notes)
    means = people.groupby(["g", "year", "law"]).y.agg(y="mean", n="size").reset_index()
    result = fit(on_engine(means), formula, staggered="imputation", weights="n")
    expected = fit(people, formula, staggered="imputation")
    assert (result.estimate, result.se["cluster"]) == pytest.approx(
        (expected.estimate, expected.se["cluster"])
    )
