"""Time and memory should grow as the job does, and not depend on what the call leaves unsaid."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from measuring import extra_memory, line, machine, seconds

from ccvmagic import clusterse


def cost(job: Callable[[], Any]) -> str:
    with extra_memory() as peak:
        job()
    return f"{seconds(job, runs=3)[0]:.2f} s, {peak.megabytes:,.0f} MB"


def event_study(clusters: int, **options: Any) -> Callable[[], str]:
    """Half of the clusters are treated from the ninth of 16 years."""
    g, year = np.divmod(np.arange(clusters * 16), 16)
    y = np.random.default_rng(0).normal(size=len(g))
    rows = pd.DataFrame({"g": g, "year": 2000 + year, "treat": g % 2, "y": y})
    formula = "y ~ i(year, treat, ref=2007) | g + year"
    return lambda: repr(clusterse(formula, rows, cluster="g", progress=False, **options))


def arms(count: int) -> Callable[[], str]:
    random, size = np.random.default_rng(0), 20_000
    rows = pd.DataFrame({"g": random.integers(290, size=size), "y": random.normal(size=size)})
    rows["arm"] = random.integers(count + 1, size=size)
    return lambda: repr(clusterse("y ~ i(arm, ref=0)", rows, cluster="g", progress=False))


def outcomes(count: int) -> Callable[[], Any]:
    random, size = np.random.default_rng(0), 5_000
    names = [f"y{number}" for number in range(count)]
    rows = pd.DataFrame(random.normal(size=(size, count)), columns=names)
    rows = rows.assign(g=random.integers(50, size=size), w=random.integers(2, size=size))
    return partial(clusterse, f"{' + '.join(names)} ~ w", rows, cluster="g", progress=False)


def main() -> None:
    print(machine(), "| job | result |", "|---|---|", sep="\n")
    event_study(100)()  # imports
    line("an event study of 20,000 clusters, printed", cost(event_study(20_000)))
    line("the same with `assigned_to`", cost(event_study(20_000, assigned_to="g")))
    for count in (25, 100):
        line(f"{count} arms in 290 clusters, printed", cost(arms(count)))
    for count in (100, 1_000):
        line(f"{count:,} outcomes", cost(outcomes(count)))


if __name__ == "__main__":
    main()
