"""Staggered adoption beside diff-diff, and what noticing it adds to an ordinary call."""

from __future__ import annotations

import warnings
from functools import partial
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd
from measuring import extra_memory, line, seconds

from ccvmagic import clusterse

FORMULA, PERIODS = "y ~ law | unit + year", 12


def frame(units: int, periods: int = PERIODS) -> pd.DataFrame:
    """Shuffled rows. Three units in four adopt, in any period from the fourth on."""
    random = np.random.default_rng(0)
    unit, year = np.divmod(random.permutation(units * periods), periods)
    start = np.where(random.random(units) < 0.75, random.integers(3, periods, units), 0)[unit]
    law = (start > 0) & (year >= start)
    x, noise = random.normal(size=(2, len(unit)))
    y = random.normal(size=units)[unit] + law * (1 + (year - start) / 5) + x + noise
    columns = {"y": y, "law": law * 1, "x": x, "unit": unit, "year": year, "state": unit % 50}
    return pd.DataFrame(columns | {"start": start, "rel": np.where(start, year - start, -1)})


def ours(data: pd.DataFrame, formula: str = FORMULA, **options: Any) -> str:
    return repr(clusterse(formula, data, **{"cluster": "unit", "assigned_to": "unit", **options}))


def theirs(data: pd.DataFrame) -> Any:
    from diff_diff import ImputationDiD

    return ImputationDiD().fit(data, outcome="y", unit="unit", time="year", first_treat="start")


def cost(job: Any) -> str:
    with extra_memory() as peak:
        job()
    return f"{seconds(job, runs=5)[0]:.2f} s, {peak.megabytes:,.0f} MB"


def estimators() -> None:
    data, imputing = frame(100_000), partial(ours, staggered="imputation")
    line("diff-diff's `ImputationDiD`", cost(partial(theirs, data)))
    line("imputation", cost(partial(imputing, data)))
    line("the same with 10 times the units", cost(partial(imputing, frame(1_000_000))))
    line("with the exact CR2", cost(partial(imputing, data, ssc="cr2")))
    in_states = partial(imputing, data, cluster="state")
    line("in 50 states, with the CCV", cost(in_states))
    line("an event study of 12 horizons", cost(partial(imputing, data, horizons=(-4, 7))))
    line("Callaway and Sant'Anna", cost(partial(ours, data, staggered="callaway_santanna")))


def noticing() -> None:
    jobs = {
        "50 states over 25 years": partial(ours, frame(50, 25)),
        "3,000 units": partial(ours, frame(3000)),
        "100,000 units": partial(ours, large := frame(100_000)),
        "the same with a covariate": partial(ours, large, "y ~ law + x | unit + year"),
        "the same in 50 states": partial(ours, large, cluster="state"),
        "3,000 units, with state-by-year effects": partial(
            ours, frame(3000, 20), "y ~ law | unit + state^year", cluster="state"
        ),
        "50 states, with trends": partial(ours, frame(50, 25), "y ~ law | unit[year] + year"),
        "an event study": partial(ours, large, "y ~ i(rel, ref=-1) | unit + year"),
    }

    def without(job: Any) -> None:
        with patch("ccvmagic._analysis.fitting.analysing.alternatives", lambda *_: {}):
            job()

    for name, job in jobs.items():
        with_it, alone = seconds(job, partial(without, job))
        line(f"noticing: {name}", f"adds {with_it / alone - 1:.0%} to {alone:.3f} s")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    estimators()
    noticing()
