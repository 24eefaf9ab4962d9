import inspect
import sys
from pathlib import Path

import numpy as np
import pytest
from support.samples import assert_same, fit, has_note, make_sample

from ccvmagic import ClusterSEError, clusterse
from ccvmagic._spec.options import OPTIONS


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"q": 1.5}, "from 0 to 1"),
        ({"q": np.nan}, "from 0 to 1"),
        ({"q": True}, "from 0 to 1"),
        ({"p": -0.1}, "from 0 to 1"),
        ({"p": "0.5"}, "from 0 to 1"),
        ({"q": 0.5, "qk": 0.5}, "same option"),
        ({"q": 0.5, "population_clusters": 50}, "not both"),
        ({"population_clusters": 5}, "sample alone has 12"),
        ({"level": 95}, "such as 0.95"),
        ({"reps": 1}, "at least 2"),
        ({"reps": 10**9}, "1,000,000"),
        ({"splits": 0}, "1 to 1,000"),
        ({"splits": 2.5}, "whole number"),
        ({"seed": -1}, "Generator"),
        ({"ssc": "stat"}, "Did you mean 'stata'"),
        ({"resample": "clusters"}, "'moments' or 'rows'"),
        ({"split": "x2"}, "must be 0 or 1"),
        ({"weights": "x"}, "are negative"),
        ({"cluster": ["g", "year", "k"]}, "Three or more"),
        ({"cluster": "g + year + k"}, "Three or more"),
        ({"cluster": []}, "Cluster by one column"),
        ({"cluster": "g + g"}, "names g twice"),
        ({"cluster": "g + yaer"}, "no column 'yaer'.*'year'"),
        ({"cluster": "g + year", "assigned_to": "k"}, "can name only g or year"),
        ({"assigned_to": "g + year"}, "assigned_to takes one column"),
        ({"cluster": None}, "Name the column"),
        ({"cluster": np.zeros(3)}, "one value for each row"),
    ],
    ids=str,
)
def test_refusals(data, options, reason):
    with pytest.raises(ClusterSEError, match=reason):
        fit(data, **options)


def test_other_ways_to_give_q_and_p(data):
    expected = fit(data, q=0.25, p=0.5)
    assert_same(fit(data, qk=0.25, pk=0.5), expected)
    assert_same(fit(data, population_clusters=48, p=0.5), expected)


def test_q_is_noted_only_when_assumed(data):
    assert has_note(fit(data), "q = 1 was assumed")
    assert not has_note(fit(data, q=1), "assumed")


def test_seeds(data):
    first, again = (fit(data, seed=np.random.default_rng(4)) for _ in range(2))
    assert_same(first, again)
    assert_same(first.at(q=0.5), fit(data, q=0.5, seed=np.random.default_rng(4)))
    assert fit(data, seed=1).se["tscb"] != fit(data, seed=2).se["tscb"]


def test_no_draws(data):
    result = fit(data, reps=0)
    assert np.isnan(result.se["tscb"])
    assert result.draws.shape == (0,)
    assert has_note(result, "reps = 0")


def test_resampling_rows_shows_progress(data, capsys):
    fit(data, resample="rows")
    assert "TSCB" in capsys.readouterr().err
    fit(data, resample="rows", progress=False)
    assert capsys.readouterr().err == ""


def test_the_function_and_the_reference_have_every_option_and_its_default():
    reference = (Path(__file__).parents[2] / "docs" / "reference.md").read_text()
    parameters = inspect.signature(clusterse).parameters
    assert set(parameters) == {"formula", "aliases", *OPTIONS}
    for name, option in OPTIONS.items():
        assert parameters[name].default in (option.default, None)
        assert f"`{name}`" in reference


def test_the_call_works_under_a_debugger():
    def trace(frame, event, argument):
        """Like a debugger, it reads the frame's variables at each line."""
        if frame.f_code is not clusterse.__code__:
            return None
        seen.update(frame.f_locals)
        return trace

    sample, seen, earlier = make_sample(), {}, sys.gettrace()
    sys.settrace(trace)
    try:
        fit = clusterse("y ~ w", sample, cluster="g", q=0.5)
    finally:
        sys.settrace(earlier)
    assert seen["q"] == fit.q == 0.5
