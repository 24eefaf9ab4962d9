"""What blocks and strata add to the time of the same call, in memory and in DuckDB."""

from __future__ import annotations

from functools import partial
from typing import Any

import duckdb
import numpy as np
import pandas as pd
from measuring import line, seconds

from ccvmagic import clusterse


def trial(blocks: int, size: int, pupils: int) -> pd.DataFrame:
    """Shuffled rows. Half of each block's schools are treated."""
    random = np.random.default_rng(0)
    school = random.permutation(blocks * size * pupils) // pupils
    block, (x, noise) = school // size, random.normal(size=(2, len(school)))
    w = (school + random.integers(2, size=blocks)[block]) % 2
    y = random.normal(size=blocks)[block] + w + x + noise
    return pd.DataFrame({"y": y, "w": w, "x": x, "school": school, "block": block})


def survey() -> pd.DataFrame:
    random, rows = np.random.default_rng(0), trial(200, 10, 500)
    rows = rows.assign(w=random.integers(2, size=len(rows)), q=(1 + rows["block"] % 4) / 4)
    return rows.assign(weight=1 / rows["q"])


def shown(formula: str, data: Any, **options: Any) -> str:
    return repr(clusterse(formula, data, progress=False, **options))


def main() -> None:
    schools = {"cluster": "school", "assigned_to": "school"}
    rows, blocks = {"cluster": "block", "assigned_to": "rows"}, {"assigned_within": "block"}
    people = {"cluster": "school", "assigned_to": "rows", "weights": "weight"}
    cases = {
        "100,000 pairs of people": ("y ~ w", trial(100_000, 2, 1), rows | {"reps": 0}, blocks),
        "100,000 pairs of schools": ("y ~ w", pairs := trial(100_000, 2, 5), schools, blocks),
        "the same with a control": ("y ~ w + x", pairs, schools, blocks),
        "200 blocks of 10 schools": ("y ~ w + x", trial(200, 10, 500), schools, blocks),
        "50,000 blocks of 20 people": ("y ~ w", trial(50_000, 20, 1), rows | {"reps": 0}, blocks),
        "a survey": ("y ~ w + x", survey(), people, {"sampled_within": "block", "q": "q"}),
    }
    for name, (formula, data, options, stated) in cases.items():
        connection, ratios = duckdb.connect(), []
        connection.from_df(data).create("study")
        for source in (data, connection.table("study")):
            job = partial(shown, formula, source, **options)
            with_it, without = seconds(partial(job, **stated), job, runs=5)
            ratios.append(f"{with_it:.2f} s, {with_it / without:.2f} times")
        line(name, "in memory {}; in DuckDB {}".format(*ratios))


if __name__ == "__main__":
    main()
