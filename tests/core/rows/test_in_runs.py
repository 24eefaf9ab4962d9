"""Samples that are large enough to be summed in runs give what pandas gives."""

import numpy as np
import pandas as pd
import pytest
from support.samples import assert_same, fit, make_sample

from ccvmagic._core.rows.in_memory import BLOCK, ArrayRows

ROWS = make_sample(clusters=20, size=BLOCK // 8).assign(weight=lambda x: x.x2 / 7)


@pytest.mark.parametrize("formula", ["y ~ w", "y ~ w + x | g", "y ~ x | year", "y ~ 1 | x ~ w + z"])
def test_the_order_of_summing_changes_no_number(formula, monkeypatch):
    assert len(ROWS) > 2 * BLOCK
    in_runs = fit(ROWS, formula, weights="weight")
    monkeypatch.setattr(ArrayRows, "in_runs", lambda rows, groups, places: rows)
    assert_same(in_runs, fit(ROWS, formula, weights="weight"))


def test_a_weighted_difference_in_means():
    arms = ROWS.assign(total=ROWS.weight * ROWS.y).groupby("w")[["total", "weight"]].sum()
    means = arms.total / arms.weight
    lever = ROWS.weight * ROWS.w.map(pd.Series([-1, 1]) / arms.weight)
    scores = lever * (ROWS.y - ROWS.w.map(means))
    result = fit(ROWS, weights="weight")
    assert result.estimate == pytest.approx(means[1] - means[0])
    assert result.se["robust"] == pytest.approx(np.linalg.norm(scores))
    assert result.se["cluster"] == pytest.approx(np.linalg.norm(scores.groupby(ROWS.g).sum()))
