"""Time a default call just below and just above each size at which the code changes path.

A step of over 5× counts as a cliff if the slower side takes over 0.3 s, which a user would feel.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from measuring import machine, seconds

from ccvmagic import clusterse

MOST_STEP, FELT = 5, 0.3

# A formula, how to make its data, and options.
Call = tuple[str, dict[str, int], dict[str, Any]]


def frame(
    rows: int, clusters: int = 30, people: int = 0, firms: int = 2, columns: int = 0
) -> pd.DataFrame:
    """People are nested in the clusters, and firms and 8 years cut across them."""
    random, row = np.random.default_rng(0), np.arange(rows)
    person = row % (people or clusters)
    data = {"person": person, "g": person % clusters, "firm": random.permutation(row % firms)}
    data |= {"year": random.integers(8, size=rows), "weight": random.uniform(0.5, 3, rows)}
    data["w"] = random.random(rows) < random.uniform(0.2, 0.8, clusters)[data["g"]]
    data |= {f"x{number}": random.normal(size=rows) for number in range(columns)}
    data["d"] = random.normal(size=firms)[data["firm"]] + random.normal(size=rows)
    return pd.DataFrame(data | {"y": data["w"] + random.normal(size=rows)})


def across(
    formula: str, size: str, sizes: tuple[int, int], weighted: bool, **fixed: int
) -> list[Call]:
    def controls(shape: dict[str, int]) -> str:
        return " + ".join(f"x{number}" for number in range(shape.get("columns", 0)))

    options = {"weights": "weight"} if weighted else {}
    shapes = [fixed | {size: each} for each in sizes]
    return [(formula.format(x=controls(shape)), shape, options) for shape in shapes]


def steps(weighted: bool) -> Iterator[tuple[str, list[Call]]]:
    sweep = partial(across, weighted=weighted)
    for rows in (1_600, 200_000):
        for name, formula, size, edge, fixed in (
            ("nested levels", "y ~ w | person + year", "people", 200, {}),
            ("crossing levels", "y ~ w | firm", "firms", 200, {}),
            ("crossing levels", "y ~ w | firm", "firms", 401, {}),
            (
                "crossing levels beside nested",
                "y ~ w | person + firm",
                "firms",
                401,
                {"people": 600},
            ),
            ("levels of a second factor", "y ~ w | person + firm", "firms", 500, {"people": 600}),
            ("clusters as dummies", "y ~ w + C(g)", "clusters", 200, {}),
            ("clusters", "y ~ w + {x}", "clusters", 300, {"columns": 20}),
            ("columns beside a factor", "y ~ w + {x} | firm", "columns", 201, {"firms": 200}),
        ):
            calls = sweep(formula, size, (edge, edge + 1), rows=rows, **fixed)
            yield f"{name}, {edge:,} to {edge + 1:,}, in {rows:,} rows", calls
        for before, after in ((2, 3), (120, 150), (200, 201)):
            calls = sweep("y ~ 1 | d ~ C(firm)", "firms", (before, after), rows=rows)
            yield f"instruments, {before - 1} to {after - 1}, in {rows:,} rows", calls
        both = ("y ~ d + C(firm)", "y ~ 1 | d ~ C(firm)")
        calls = [sweep(each, "firms", (120, 120), rows=rows)[0] for each in both]
        yield f"119 dummies as controls, then as instruments, in {rows:,} rows", calls
    for name, formula, size, sizes, fixed in (
        ("clusters", "y ~ w + {x}", "clusters", (3_000, 3_001), {"rows": 60_000, "columns": 10}),
        ("clusters", "y ~ w", "clusters", (16_384, 16_385), {"rows": 500_000}),
        (
            "clusters that carry the estimate",
            "y ~ w | firm",
            "clusters",
            (290, 320),
            {"rows": 200_000, "firms": 150},
        ),
        (
            "clusters × columns²",
            "y ~ w + {x}",
            "clusters",
            (3_800, 3_900),
            {"rows": 40_000, "columns": 50},
        ),
        (
            "rows × columns²",
            "y ~ w + {x}",
            "rows",
            (115_000, 116_000),
            {"clusters": 1_000, "columns": 50},
        ),
        ("rows that the check reads", "y ~ w + {x}", "rows", (30_000, 30_001), {"columns": 80}),
        (
            "dummies beside absorbed levels",
            "y ~ w | person + firm",
            "firms",
            (16, 17),
            {"rows": 500_000, "people": 50_000},
        ),
        ("absorbed levels", "y ~ w | person", "people", (65_535, 65_536), {"rows": 500_000}),
        (
            "absorbed levels in a cluster",
            "y ~ w | person",
            "people",
            (16_500, 18_000),
            {"rows": 100_000},
        ),
    ):
        yield f"{name}, {sizes[0]:,} to {sizes[1]:,}", sweep(formula, size, sizes, **fixed)


def timed(formula: str, shape: dict[str, int], options: dict[str, Any]) -> float:
    data = frame(**shape)
    job = partial(clusterse, formula, data, cluster="g", q=1, progress=False, **options)
    return seconds(job, runs=1)[0]


def main() -> None:
    print(
        machine(), "| step | weights | before | after | ratio |", "|---|---|--:|--:|--:|", sep="\n"
    )
    timed("y ~ w | person + firm", {"rows": 2_000, "people": 600, "firms": 600}, {})  # imports
    cliffs = 0
    for weighted in (False, True):
        for name, calls in steps(weighted):
            times = [timed(*call) for call in calls]
            ratio = max(times) / min(times)
            is_cliff = ratio > MOST_STEP and max(times) > FELT
            cliffs += is_cliff
            cells = [name, "yes" if weighted else "no", *(f"{each:.2f} s" for each in times)]
            step = f"{ratio:.1f}×, a cliff" if is_cliff else f"{ratio:.1f}×"
            print(f"| {' | '.join(cells)} | {step} |", flush=True)
    print(f"{cliffs} cliffs")


if __name__ == "__main__":
    main()
