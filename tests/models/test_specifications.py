"""Several specifications can be told apart, in every form that they take."""

import pyfixest as pf
import pytest
from support.samples import fit, make_people

from ccvmagic import clusterse, table

ROWS = make_people()


def specifications(formula="y ~ w | g", **options):
    model = pf.feols(formula, ROWS, vcov={"CRV1": "g"}, **options)
    return clusterse(model, assigned_to="rows", reps=0)


def test_split_samples_keep_their_names():
    parts = specifications(split="female")
    for frame in (parts.to_frame(), table(parts).to_frame(), table(*parts).to_frame()):
        assert list(frame.columns) == ["female = 0", "female = 1"]
    assert all("female = 1" in x for x in (parts.to_latex(), parts.to_html(), parts.to_markdown()))


@pytest.mark.parametrize("reorder", [list.reverse, lambda x: x.pop(0)])
def test_headings_follow_their_results(reorder):
    parts = specifications(split="female")
    women = parts[1]
    reorder(parts)
    assert parts.names[0] == "female = 1"
    assert parts.tidy().set_index("specification").estimate["female = 1"] == women.estimate


def test_the_foot_says_how_they_differ():
    frame = specifications("y ~ w + csw0(x, z) | g").to_frame()
    assert list(frame.loc["Controls for x"]) == ["No", "Yes", "Yes"]
    assert list(frame.loc["Controls for z"]) == ["No", "No", "Yes"]


def test_a_table_takes_them_beside_a_result():
    steps = specifications("y ~ w + csw(x, z) | g")
    assert list(table(steps, fit(ROWS)).to_frame().columns) == ["(1)", "(2)", "(3)"]
