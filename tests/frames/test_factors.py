"""Labels as codes."""

import numpy as np
import pandas as pd
import pytest

from ccvmagic._frames.backends.factors import Factor


@pytest.mark.parametrize(
    ("rows", "levels"), [(50, 5), (50, 10**6), (200_000, 127), (200_000, 10**6)]
)
@pytest.mark.parametrize("least", [-1, 0, 2])
def test_pruning_keeps_each_rows_label_and_only_those(rows, levels, least):
    codes = np.random.default_rng(0).integers(least, levels, rows)
    pruned = Factor(codes, pd.RangeIndex(10, 10 + levels)).pruned()
    present = codes >= 0
    assert pruned.levels.tolist() == (np.unique(codes[present]) + 10).tolist()
    assert (pruned.levels[pruned.codes[present]] == codes[present] + 10).all()
    assert (pruned.codes[~present] == -1).all()
