"""Logit and Poisson give the same answer on every engine."""

import numpy as np
import pytest
from support.samples import assert_same_answer, fit, make_classes, with_outcomes

from ccvmagic import ClusterSEError
from ccvmagic._frames.backends.kinds import is_lazy

ROWS = with_outcomes(make_classes(12)).assign(count=lambda x: x["count"].mask(x.g == 2, 0))
ROWS["rare"] = ((ROWS.yes == 0) & (ROWS.x > 1)) * ROWS.weight
CALLS = {
    "dropped groups": ("count ~ w + x | g", {"family": "poisson", "exposure": "weight"}),
    "separation": ("yes ~ w + rare", {"family": "logit", "weights": "weight"}),
    "margins": ("share ~ d + I(d ** 2)", {"family": "logit", "margins": True}),
}


@pytest.mark.parametrize("name", CALLS)
def test_it_agrees_with_pandas(on_engine, name):
    formula, options = CALLS[name]
    result, expected = (
        fit(each, formula, assigned_to="room", **options) for each in (on_engine(ROWS), ROWS)
    )
    assert_same_answer(result, expected)
    np.testing.assert_allclose(result.se, expected.se, rtol=1e-7)
    assert result.notes == expected.notes


def test_probit_works_in_memory_and_is_refused_elsewhere(on_engine):
    frame = on_engine(ROWS)
    if not is_lazy(frame):
        assert_same_answer(*(fit(x, "yes ~ w", family="probit") for x in (frame, ROWS)))
    else:
        with pytest.raises(ClusterSEError, match="`family = logit`, or bring the data into memory"):
            fit(frame, "yes ~ w", family="probit")
