"""The magic in a real IPython shell."""

from types import SimpleNamespace

import IPython
import pytest
from IPython.core.completer import provisionalcompleter
from IPython.utils.capture import capture_output
from support.samples import assert_same, fit
from support.trials import make_survey

from ccvmagic import ClusterSEError

WIDGET = "application/vnd.jupyter.widget-view+json"


def run(shell, cell):
    with capture_output() as captured:
        outcome = shell.run_cell(cell)
    outcome.raise_error()
    return captured


def test_cell_form(shell, data):
    cell = "%%clusterse -o fit\n y ~ w | g  # why\n   data = df, cluster = g\nq = 0.5\nreps = 200"
    widget, static = run(shell, cell).outputs
    assert WIDGET in widget.data
    assert static.data["text/html"].count("<img") == 3
    assert static.data["image/png"]
    assert len(static.data["text/html"]) < 150_000
    assert static.data["text/plain"] == repr(shell.user_ns["fit"])
    assert_same(shell.user_ns["fit"], fit(data, "y ~ w | g", q=0.5))


@pytest.mark.parametrize("ways", ["g + year", "[g, year]", "['g', 'year']", "both", "g + other"])
def test_two_ways(shell, data, ways):
    shell.user_ns |= {"both": ["g", "year"], "other": "year"}
    run(shell, f"fit = %clusterse y ~ w, cluster = {ways}")
    assert_same(shell.user_ns["fit"], fit(data, cluster="g + year"))
    run(shell, f"again = {shell.user_ns['fit'].spec}")
    assert_same(shell.user_ns["again"], shell.user_ns["fit"])


def test_static(shell):
    (output,) = run(shell, "%%clusterse --static\ny ~ w\ncluster = g").outputs
    assert WIDGET not in output.data
    assert output.data["text/html"].count("<img") == 3


def test_a_terminal_gets_text(shell):
    shell.display_formatter.active_types = ["text/plain"]
    captured = run(shell, "%%clusterse\ny ~ w\ncluster = g")
    assert "Split-free CCV" in captured.stdout
    assert not captured.outputs


def test_line_form_sees_locals(shell, data):
    run(
        shell,
        "def f(rows, share):\n"
        "    fit = %clusterse y ~ w + {x ** 2}, data=rows, cluster=g, q=share, reps=200\n"
        "    return fit\nfit = f(df.head(400), 0.3)",
    )
    assert_same(shell.user_ns["fit"], fit(data.head(400), "y ~ w + I(x ** 2)", q=0.3))


def test_values(shell, data):
    rows = data.assign(w=data.w.map({0: "placebo", 1: "pill"}))
    shell.push({"study": SimpleNamespace(rows=rows, total=48), "by": "g", "cut": 5, "cr2": 0})
    run(
        shell,
        "fit = %clusterse y ~ w, data=study.rows, cluster=by, q=12/study.total, ssc=cr2, "
        "treated=pill, subset=x2 > cut & k in ('north', 'west'), reps=2e2",
    )
    assert_same(shell.user_ns["fit"], fit(data.query("x2 > 5 and k != 'south'"), q=0.25, ssc="cr2"))


@pytest.mark.parametrize(("typed", "q"), [("25%", 0.25), ("7 %", 0.07), ("0.5%", 0.005)])
def test_a_share_may_be_a_percentage(shell, typed, q):
    run(shell, f"fit = %clusterse y ~ w, cluster = g, q = {typed}")
    assert shell.user_ns["fit"].q == q


def test_a_column_comes_before_a_variable(shell):
    run(shell, "g = 'year'\nfit = %clusterse y ~ w, cluster=g")
    assert shell.user_ns["fit"].n_clusters == 12
    assert "not as the variable that holds 'year'" in shell.user_ns["fit"].notes[0]
    run(shell, "g = 'a word'\nfit = %clusterse y ~ w, cluster=g")
    assert "variable" not in shell.user_ns["fit"].notes[0]


@pytest.mark.parametrize(
    ("spec", "options"),
    [
        ("y ~ w * z, effect = w:z, weights = x2", {"effect": "w:z", "weights": "x2"}),
        ("y ~ k, treated = west, control = north", {"treated": "west", "control": "north"}),
        ("y ~ x2 | year | x ~ w + z, assigned_to = rows", {"assigned_to": "rows"}),
        ("y ~ w | g^z, assigned_to = k^year", {"assigned_to": "k^year"}),
    ],
)
def test_design_options_and_their_spec_line(shell, data, spec, options):
    run(shell, f"fit = %clusterse {spec}, cluster = g, reps = 200")
    result = shell.user_ns["fit"]
    assert_same(result, fit(data, spec.split(",")[0], **options))
    run(shell, f"again = {result.spec}")
    assert_same(shell.user_ns["again"], result, rtol=0)


def test_data_is_found_and_named(shell, data):
    shell.push({"same": data, "other": data[["y", "w"]], "_3": data.copy()})
    assert (
        "from `df`"
        in run(shell, "%%clusterse --static\ny ~ w\ncluster = g").outputs[0].data["text/plain"]
    )
    shell.push({"copy": data.copy()})
    with pytest.raises(ClusterSEError, match="Several DataFrames.*'df', 'copy'"):
        run(shell, "%clusterse y ~ w, cluster=g")


@pytest.mark.parametrize(
    ("cell", "word", "hint"),
    [
        ("%%clusterse\ny ~ w + yeer\ndata = df\ncluster = g", "yeer", "Did you mean 'year'"),
        ("%%clusterse\ny ~ w + yeer\ncluster = g", "yeer", "The nearest, df,"),
        ("%%clusterse\ny ~ w\nclustr = g", "clustr", "Did you mean 'cluster'"),
        ("%%clusterse\ny ~ w\ndata = dff\ncluster = g", "dff", "Did you mean 'df'"),
        ("%%clusterse\ny ~ w\ncluster = g\nq = 50", "50", "from 0 to 1"),
        ("%%clusterse\ny ~ w\ncluster = g\nq = share", "share", "no variable 'share'"),
        ("%%clusterse\ny ~ k\ncluster = g", "k", "`treated` and `control`"),
        ("%%clusterse --statik\ny ~ w", "--statik", "Did you mean '--static'"),
        ("%%clusterse -o 2fit\ny ~ w", "2fit", "needs a variable name"),
        ("%clusterse y ~ w, cluster='g", "'", "never closed"),
        ("%%clusterse fit\ny ~ w\ncluster = g", "fit", "write `-o fit`"),
        ("%%clusterse\ny ~ w +\ncluster = g", "+", "The formula ends in +"),
        ("%%clusterse\ny ~ w |\ncluster = g", "|", "The formula ends in |"),
        ("%%clusterse\ny ~ w\ncluster = g\nassigned_to = row", "row", "`assigned_to = rows`"),
        ("%clusterse y ~ w, assigned to = rows", "assigned to = rows", "`assigned_to = rows`"),
    ],
)
def test_an_error_points_at_its_word(shell, capsys, cell, word, hint):
    assert isinstance(shell.run_cell(cell).error_in_exec, ClusterSEError)
    message, line, marks = capsys.readouterr().out.strip("\n").split("\n")
    assert hint in message
    assert line[marks.index("^") : len(marks)] == word


def test_the_spec_line_reproduces_the_view(shell):
    run(shell, "%config ClusterSEMagics.p = 0.5\n%config ClusterSEMagics.reps = 50")
    run(shell, "import numpy as np\nrandom = np.random.default_rng(1)")
    run(
        shell,
        "fit = %clusterse y ~ w + x | year, cluster=g, seed=random, subset=k != 'west', reps=1000",
    )
    moved = shell.user_ns["fit"].at(q=1 / 3, p=1, ssc="cr2", fixed_effects=True)
    run(shell, f"again = {moved.spec}")
    assert_same(shell.user_ns["again"], moved, rtol=0)


def test_config(shell):
    run(shell, "%config ClusterSEMagics.ssc = 'stata'\n%config ClusterSEMagics.q = 0.5")
    run(
        shell,
        "a = %clusterse y ~ w, cluster=g\n"
        "b = %clusterse y ~ w, cluster=g, ssc=none, population_clusters=48",
    )
    assert [(shell.user_ns[n].ssc, shell.user_ns[n].q) for n in "ab"] == [
        ("stata", 0.5),
        ("none", 0.25),
    ]
    run(shell, "%config ClusterSEMagics.q = 7\nc = %clusterse y ~ w, cluster=g")
    assert shell.user_ns["c"].q == 0.5
    run(shell, "%reload_ext ccvmagic\nd = %clusterse y ~ w, cluster=g")
    assert shell.user_ns["d"].ssc == "stata"


def test_help(shell):
    assert "population_clusters" in shell.object_inspect_text("%%clusterse")


def test_reload_and_unload_leave_nothing_behind(shell):
    for _ in range(2):
        run(shell, "%reload_ext ccvmagic")
    assert len(shell.Completer.custom_matchers) == 1
    run(shell, "%clusterse y ~ w, cluster=g\n%unload_ext ccvmagic")
    assert shell.find_cell_magic("clusterse") is None
    assert shell.find_line_magic("clusterse") is None
    assert not shell.Completer.custom_matchers
    assert "ClusterSEMagics" not in run(shell, "%config").stdout


@pytest.mark.parametrize(
    ("text", "endings"),
    [
        ("%%clusterse\ny ~ w + ye", {"w + year"}),
        ("%%clusterse\ny ~ w\nclu", {"\ncluster"}),
        ("%%clusterse\ny ~ w\nstaggered = i", {"= imputation"}),
        (
            "%%clusterse\ny ~ w\nq = 1, s",
            {
                ", splits",
                ", split",
                ", seed",
                ", subset",
                ", ssc",
                ", staggered",
                ", sampled_within",
            },
        ),
        ("%%clusterse\ny ~ w\ndata = o", {"= other"}),
        ("%%clusterse\ny ~ w\nssc = c", {"= cr2"}),
        ("%%clusterse\ny ~ w\ndata = other\ncluster = ho", {"= `home state`"}),
        ("%%clusterse\ny ~ w\ncluster = `home s", {"= `home state`"}),
        ("%%clusterse\ny ~ w\ndata = df\nsubset = x > 0 & ye", {"& year"}),
        ("%%clusterse\ny ~ w\nass", {"\nassigned_to", "\nassigned_within"}),
        ("%%clusterse\ny ~ w\nassigned_to = r", {"= rows"}),
        ("%%clusterse\ny ~ w\nweights = ye", {"= year"}),
        ("%%clusterse\ny ~ w\neffect = [w, k[north], ye", {", year"}),
        ("%%clusterse\ny ~ w\neffect = [w, x]\nclu", {"\ncluster"}),
        ("%%clusterse\ny + ye", {"+ year"}),
        ("fit = %clusterse y ~ w, clu", {", cluster"}),
    ],
)
@pytest.mark.skipif(IPython.version_info < (8, 6), reason="a matcher sees one line of the cell")
def test_completion(shell, data, text, endings):
    shell.push({"other": data[["g"]].rename(columns={"g": "home state"})})
    with provisionalcompleter():
        completed = {text[: c.start] + c.text for c in shell.Completer.completions(text, len(text))}
    assert len(completed) == len(endings)
    assert all(each.endswith(tuple(endings)) for each in completed)


def test_completion_in_the_line_form(shell):
    text = "fit = %clusterse y ~ w, cluster=ye"
    with provisionalcompleter():
        completed = {text[: c.start] + c.text for c in shell.Completer.completions(text, len(text))}
    assert f"{text}ar" in completed


def test_completion_leaves_python_alone(shell):
    with provisionalcompleter():
        assert "cluster" not in {c.text for c in shell.Completer.completions("clu", 3)}


def test_with_strata_q_is_a_column_or_a_variable(shell):
    shell.user_ns |= {"survey": (survey := make_survey()), "half": 0.5}
    for typed, q in (("q", "q"), ("half", 0.5)):
        run(
            shell,
            f"fit = %clusterse y ~ w, data=survey, cluster=psu, sampled_within=stratum, q={typed}",
        )
        assert_same(shell.user_ns["fit"], fit(survey, sampled_within="stratum", q=q))
