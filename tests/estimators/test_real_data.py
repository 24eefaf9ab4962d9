"""Right answers on two real data sets."""

from pathlib import Path

import pandas as pd
import pytest

from ccvmagic import clusterse

EXPECTED = pd.read_csv(Path(__file__).parents[1] / "data" / "expected.csv")


def run(request, row, **options):
    data = request.getfixturevalue(row.data.replace("2000", ""))
    return clusterse(row.formula, data, cluster=row.cluster_column, q=row.q, p=row.p, **options)


@pytest.mark.parametrize("row", list(EXPECTED.itertuples()), ids=lambda row: str(row.Index))
def test_stored_values(request, row):
    result = run(request, row, split="z", reps=20_000)
    assert result.estimate == pytest.approx(row.estimate, rel=1e-8)
    for method in result.se.index.drop("tscb"):
        assert result.se[method] == pytest.approx(getattr(row, method), rel=1e-8)
    # Each side has a Monte Carlo error of 0.5%, and the stored value has three digits.
    assert result.se["tscb"] == pytest.approx(row.tscb, rel=0.025)


@pytest.mark.parametrize("row", list(EXPECTED.iloc[[8, 9, 12, 15]].itertuples()), ids=str)
def test_resampled_rows(request, row):
    result = run(request, row, resample="rows", reps=5000, progress=False)
    assert result.se["tscb"] == pytest.approx(row.tscb, rel=0.04)
