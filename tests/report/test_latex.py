"""Tables compile with a real LaTeX, whatever their labels."""

import os
import shutil
import subprocess

import pytest
from support.samples import fit, make_arms

from ccvmagic import compare, table
from ccvmagic._report.table import latex

PDFLATEX = shutil.which("pdflatex")
pytestmark = pytest.mark.skipif(
    PDFLATEX is None and not os.environ.get("CCVMAGIC_REQUIRE_LATEX"),
    reason="no pdflatex on PATH, so no table was compiled",
)

LABELS = {
    "y": "Age ≥ 65 × β̂ − 1",
    "y2": r"R&D, 50% of $ #1 _x {y} ~ ^ \input <a> | m² CO₂",
    "label": "[Größe] of école, “quoted” – €, £, §, °, ½",
    "g": "*school†",
}


def test_tables_compile(tmp_path):
    assert PDFLATEX, "CCVMAGIC_REQUIRE_LATEX is set, but there is no pdflatex on PATH"
    arms = fit(make_arms(), "y + y2 ~ label | g", control="regular", q=0.5)
    every_sign = {"Signs": ["".join(latex._MATH), "".join(latex._TEXT)]}
    tables = [
        table(arms, labels=LABELS, stars=True, below="interval", rows=every_sign),
        compare(arms["y"], labels=LABELS),
        next(iter(arms)),
    ]
    body = "\n\n".join(each.to_latex() for each in tables)
    (tmp_path / "paper.tex").write_text(
        rf"\documentclass{{article}}\usepackage{{booktabs}}\begin{{document}}{body}\end{{document}}",
        encoding="utf-8",
    )
    command = [PDFLATEX, "-interaction=nonstopmode", "-halt-on-error", "paper.tex"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, errors="replace", check=False)
    assert run.returncode == 0, run.stdout
    assert "Missing character" not in (tmp_path / "paper.log").read_text(errors="replace")
