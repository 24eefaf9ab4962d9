"""Two clusterings on every engine."""

import narwhals as nw
import numpy as np
import pandas as pd
import pytest
from support.samples import fit, make_crossed

ROWS = make_crossed(rows=1500)
GAPS = ROWS.assign(
    cohort=ROWS.cohort.map("c{}".format).astype(object).where(ROWS.cohort != 3, None)
)


@pytest.mark.parametrize(
    ("frame", "formula", "options"),
    [
        (ROWS, "y ~ w", {"cluster": "g + cohort"}),
        (ROWS, "y + y2 ~ i(arm) + x | g", {"cluster": "g + cohort", "weights": "weight"}),
        (ROWS, "y ~ x | year | d ~ z + z2", {"assigned_to": "cohort", "q": 0.5}),
        (ROWS, "y ~ law | cohort + year", {"assigned_to": "cohort", "q": 0.5}),
        (GAPS, "y ~ w | g", {}),
        (make_crossed(25, 300, 40, seed=17), "y ~ x | g | d ~ z + z2", {"cluster": "g + cohort"}),
    ],
)
def test_it_is_that_of_pandas(on_engine, frame, formula, options):
    actual, expected = (fit(x, formula, reps=0, **options) for x in (on_engine(frame), frame))
    pd.testing.assert_frame_equal(actual.tidy(), expected.tidy(), rtol=1e-7)
    assert actual.notes == expected.notes
    assert actual.recommended in ("twoway_max", "ccv")


@pytest.mark.parametrize("options", [{"cluster": "g + cohort"}, {"assigned_to": "cohort"}])
@pytest.mark.parametrize("formula", ["y ~ w + x", "y ~ w | g", "y ~ x | d ~ z"])
def test_the_pairs_stay_in_the_engine(monkeypatch, formula, options):
    import duckdb

    rows = make_crossed(700, 900, 120_000)
    collect, sizes = nw.LazyFrame.collect, []

    def watched(self, *arguments, **given):
        sizes.append(len(actual := collect(self, *arguments, **given)))
        return actual

    monkeypatch.setattr(nw.LazyFrame, "collect", watched)
    actual = fit(duckdb.from_df(rows), formula, **options)
    # The largest is the check's sample.
    assert sorted(sizes)[-2] <= 2 * 900
    assert max(sizes) < 30_000
    np.testing.assert_allclose(actual.se, fit(rows, formula, **options).se, rtol=1e-8)
