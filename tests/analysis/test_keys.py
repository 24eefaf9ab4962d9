"""Cells, weights and restrictions go by what they name, or are refused."""

import numpy as np
import pandas as pd
import pytest
from support.samples import fit, make_adopters, make_arms, make_sample

from ccvmagic import ClusterSEError

ARMS = fit(make_arms(), "y + y2 ~ a + b", effect=["a", "b"])
STUDY = fit(make_adopters([2006, 0] * 15), "y ~ i(rel, ref=-1) | g + year")


@pytest.mark.parametrize(
    ("key", "names"),
    [
        ((1, 0), ("y2", "a")),
        ((0, -1), ("y", "b")),
        (("y2", 1), ("y2", "b")),
        ((1, "a"), ("y2", "a")),
    ],
)
def test_a_pair_of_positions_is_an_outcome_and_an_effect(key, names):
    assert ARMS[key].estimate == ARMS[names].estimate


@pytest.mark.parametrize("index", [[4, 0, 2], ["rel[4]", "rel[0]", "rel[2]"]])
def test_a_series_of_weights_goes_by_its_index(index):
    expected = STUDY["0.5*rel[4] + 0.3*rel[0] + 0.2*rel[2]"]
    combined = STUDY.after.combine(pd.Series([0.5, 0.3, 0.2], index))
    assert combined.estimate == pytest.approx(expected.estimate)


def test_a_series_in_reverse_is_not_taken_in_turn():
    weights = pd.Series(np.arange(5.0))
    assert STUDY.after.combine(weights[::-1]).estimate == pytest.approx(
        STUDY.after.tidy().estimate @ weights
    )


def test_weights_for_what_is_no_effect_are_refused():
    with pytest.raises(ClusterSEError, match="17"):
        STUDY.after.combine(pd.Series([0.5, 0.5], [0, 17]))


def test_a_comma_parts_restrictions():
    assert ARMS["y"].test("a = 0, b = 0").statistic == pytest.approx(ARMS["y"].test().statistic)


def test_the_reference_period_in_a_restriction():
    with pytest.raises(ClusterSEError, match="reference"):
        STUDY.test("rel[0] = rel[-1]")


def test_a_missing_joint_test_gives_its_own_cause():
    assert "several treatment terms" in ARMS["y"].test(method="ccv").note


def test_an_arm_that_the_fixed_effects_absorb_leaves_the_bootstrap():
    rows = make_sample(30, 100).assign(arm=lambda x: np.where(x.g < 5, 2, x.w))
    result = fit(rows, "y ~ arm | g", treated=1, control=0, assigned_to="rows")
    assert result.se[["ccv", "tscb"]].notna().all()
