"""Blocks, strata and instruments give the same answer on every engine."""

import pytest
from support.samples import assert_same_answer, make_compliers
from support.trials import make_survey, make_trial

from ccvmagic import clusterse

BLOCKS, STRATA = {"assigned_within": "block"}, {"sampled_within": "stratum", "cluster": "psu"}
CALLS = {
    "pairs": (make_trial(pupils=3), "y ~ w + x", BLOCKS | {"cluster": "school"}),
    "blocks": (make_trial((4, 8) * 10), "y ~ w | block", BLOCKS | {"q": 0.5}),
    "no clusters": (make_trial(), "y ~ w + x", {"assigned_to": "rows"}),
    "a weak instrument": (make_compliers(0.1), "y ~ x | d ~ z", {"assigned_within": "year"}),
    "two instrumented terms": (make_compliers(), "y ~ x | d + d2 ~ z + z2", {"cluster": "g"}),
    "survey": (make_survey(), "y ~ w", STRATA | {"weights": "weight", "q": "q", "subset": "g > 2"}),
}


@pytest.mark.parametrize("name", CALLS)
def test_a_stated_design_agrees_with_pandas(on_engine, name):
    data, formula, options = CALLS[name]
    result, expected = (clusterse(formula, each, **options) for each in (on_engine(data), data))
    assert_same_answer(result, expected)
    assert result.notes == expected.notes
