"""A fitted model in the magic."""

import pyfixest as pf
import pytest
from IPython.core.completer import provisionalcompleter
from IPython.utils.capture import capture_output
from support.samples import assert_same, fit

from ccvmagic import ClusterSEError


@pytest.fixture
def run(shell, data):
    shell.user_ns["model"] = pf.feols("y ~ w + x", data, vcov={"CRV1": "g"})
    shell.user_ns["lean"] = pf.feols("y ~ w + x", data, vcov={"CRV1": "g"}, lean=True)
    shell.user_ns["several"] = pf.feols("y ~ w + csw0(x, x2)", data, vcov={"CRV1": "g"})

    def run(cell):
        with capture_output() as captured:
            outcome = shell.run_cell(cell)
        outcome.raise_error()
        return captured

    return run


@pytest.mark.parametrize(
    "cell",
    [
        "fit = %clusterse model, q=0.5, reps=200",
        "fit = %clusterse lean, q=0.5, reps=200",
        "%%clusterse -o fit\nmodel\nq = 0.5\nreps = 200",
        "%%clusterse -o fit lean\ndata = df\nq = 0.5, reps = 200, cluster = g",
    ],
)
def test_each_form_and_its_spec(shell, run, data, cell):
    outputs = run(cell).outputs
    actual = shell.user_ns["fit"]
    assert_same(actual, fit(data, "y ~ w + x", q=0.5, ssc="stata"))
    assert not outputs or "Your pyfixest model gives" in outputs[-1].data["text/html"]
    for each in (actual, actual.at(ssc="none"), actual.at(fixed_effects=True)):
        run(f"again = {each.spec}")
        assert_same(shell.user_ns["again"], each)


def test_several_specifications_show_as_a_table(run):
    (output,) = run("%%clusterse\nseveral").outputs
    assert "(3)" in output.data["text/html"]


@pytest.mark.parametrize(
    ("name", "reason"), [("modle", "no such variable.*'model'"), ("df", "DataFrame")]
)
def test_a_name_that_is_no_model(run, name, reason):
    with pytest.raises(ClusterSEError, match=f"(?s){reason}"):
        run(f"%clusterse {name}")


@pytest.mark.parametrize(
    ("text", "ending"),
    [
        ("%clusterse mod", "model"),
        ("fit = %clusterse model, assi", "assigned_to"),
        ("%clusterse model, assigned_to=ye", "year"),
        ("%%clusterse -o fit\nsev", "several"),
        ("%%clusterse -o fit\nmodel\npopu", "population_clusters"),
        ("%%clusterse -o fit model\ncluster = ye", "year"),
    ],
)
def test_completion(shell, run, text, ending):
    del shell.user_ns["df"]
    with provisionalcompleter():
        completed = {text[: c.start] + c.text for c in shell.Completer.completions(text, len(text))}
    assert any(each.endswith(ending) for each in completed)
