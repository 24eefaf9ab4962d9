"""Logit, probit and Poisson on a million rows with two fixed effects, beside pyfixest."""

from __future__ import annotations

import warnings
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pyfixest as pf
from measuring import line, seconds

from ccvmagic import clusterse


def frame(groups: int, rows: int = 1_000_000) -> pd.DataFrame:
    """Those groups lie in 50 states, and are seen in 20 years."""
    random = np.random.default_rng(0)
    group, year, w = (random.integers(size, size=rows) for size in (groups, 20, 2))
    x = random.normal(size=rows)
    index = 0.5 * random.normal(size=groups)[group] + year / 20 + 0.3 * w + 0.3 * x - 0.5
    outcomes = {"count": random.poisson(np.exp(index)), "yes": (random.logistic(index) > 0) * 1}
    columns = {"w": w, "x": x, "group": group, "year": year, "state": group % 50}
    return pd.DataFrame(outcomes | columns)


def ours(formula: str, data: pd.DataFrame, **options: Any) -> str:
    return repr(clusterse(formula, data, cluster="state", progress=False, **options))


def main() -> None:
    for groups in (50, 20_000):
        data = frame(groups)
        for family in ("poisson", "logit", "probit"):
            formula = f"{'count' if family == 'poisson' else 'yes'} ~ w + x | group + year"
            theirs = pf.fepois if family == "poisson" else partial(pf.feglm, family=family)
            job = partial(ours, formula, data, family=family)
            own, average, other = seconds(
                job,
                partial(job, margins=True),
                partial(theirs, formula, data, vcov={"CRV1": "state"}),
                runs=3,
            )
            times = f"{own:.2f} s | {average:.2f} s | {other:.2f} s"
            line(f"{family}, {groups:,} groups", times)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main()
