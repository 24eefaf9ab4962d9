import contextlib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.samples import make_sample

from ccvmagic import ClusterSEError, Result
from ccvmagic._notebook.pointing import point_at
from ccvmagic._notebook.resolving import run_spec
from ccvmagic._spec.formula import Formula
from ccvmagic._spec.scanner import Piece
from ccvmagic._spec.spec import parse_spec


def test_a_cell_with_comments_commas_and_quotes():
    cell = parse_spec(
        "  np.log(y) ~ `a, #b` + x +  # why\n   C(k) | g + year\n"
        "  cluster = `the g`, q = 0.5  # half\nsubset = k in ('a,b', '#')\n"
    )
    assert cell.formula == Formula(("np.log(y)",), "`a, #b`", ("x", "C(k)"), ("g", "year"))
    options = {name: piece.text for name, piece in cell.options.items()}
    assert options == {"cluster": "`the g`", "q": "0.5", "subset": "k in ('a,b', '#')"}


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("", "starts with a formula"),
        ("y w", "needs ~"),
        ("y ~", "treatment is missing"),
        ("y ~ w + x^2", r"I\(exper \*\* 2\)"),
        ("y ~ w + x * x", "crosses a term with itself"),
        ("y ~ w + x##z", r"write C\(x\)\*C\(z\)"),
        ("y ~ w - 1", "needs its intercept"),
        ("y ~ x | w ~ z | x2 ~ z", "Write one first stage"),
        ("y ~ w, link = log", "family = poisson"),
        ("y ~ w [pw = x]", "weights = column"),
        ("y ~ w, cluster = g, year", "join them with +"),
        ("y ~ w, q = 0,5", "A comma separates options"),
        ("y ~ w, q = 1, qk = 1", "given twice"),
        ("y ~ w, clustr = g", "Did you mean 'cluster'"),
        ("y ~ w, cluster = g q = 1", "comma or a new line"),
        ("y ~ `w", "never closed"),
        ("y ~ w + " + "(" * 31 + "x" + ")" * 31, "nest 30 deep"),
        ("y ~ w" + " + x" * 5000, "the limit is 20,000"),
    ],
    ids=lambda text: text[:30],
)
def test_refusals(text, reason):
    with pytest.raises(ClusterSEError, match=reason):
        parse_spec(text)


TOKENS = [
    *"ywxgk~+-*/:|,=()[]{}`'\"#\n .01<>&@\\%^é\0",
    *("**", "==", "I(", "C(", "np.log(", "not ", " in ", "None", "lambda", "1e999", "-1"),
    *(", q=", ", subset=", ", treated=", ", split=", ", seed=", ", ssc=", ", data=", ".isna()"),
]
soup = st.lists(st.sampled_from(TOKENS), max_size=9).map("".join)
DATA = make_sample(clusters=4, size=20)


@settings(max_examples=1000)
@given(st.one_of(st.text(max_size=40), soup, st.builds("{}~{}".format, soup, soup)))
def test_any_text_gives_a_spec_or_our_error(text):
    with contextlib.suppress(ClusterSEError):
        assert isinstance(parse_spec(text).formula, Formula | Piece)


TEMPLATES = [
    "y ~ w + {}, cluster=g",
    "y ~ I({}), cluster=g",
    "I({}) ~ w, cluster=g",
    "y ~ w, cluster={}",
    "y ~ w, cluster=g, subset={}",
    "y ~ w, cluster=g, q={}",
    "y ~ w, cluster=g, treated={}",
]


@settings(max_examples=1500)
@given(st.sampled_from(TEMPLATES), soup)
def test_any_spec_gives_a_result_or_our_error(template, filling):
    text = template.format(filling)
    try:
        outcome = run_spec(text, {"data": DATA}, {"reps": 2, "splits": 1})
    except ClusterSEError as error:
        outcome = point_at(error, text)
    assert isinstance(outcome, (Result, ClusterSEError))
