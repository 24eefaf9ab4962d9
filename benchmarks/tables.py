"""Whole tables with every standard error, beside pyfixest's clustered fits alone."""

from __future__ import annotations

import subprocess
import sys
import warnings
from typing import Any

import numpy as np
import pandas as pd
from measuring import extra_memory, line, seconds

from ccvmagic import clusterse

OUTCOMES = " + ".join(f"y{number}" for number in range(10))
ARMS = f"{OUTCOMES} ~ i(arm, ref=0) + x1 + x2 | g + year"
EVENT_STUDY = "y ~ i(year, treat, ref=2007) | person + year"


def experiment(scale: int = 1) -> pd.DataFrame:
    """A million rows in 50 clusters, with three arms besides the control."""
    random, size = np.random.default_rng(0), 1_000_000 * scale
    data = pd.DataFrame(
        {name: random.integers(n, size=size) for name, n in (("g", 50), ("year", 20), ("arm", 4))}
    )
    data["x1"], data["x2"] = random.normal(size=(2, size))
    for number in range(10):
        effect = random.normal(size=50)[data["g"]] * (data["arm"] == 1)
        data[f"y{number}"] = effect + data["x1"] + random.normal(size=size)
    return data


def panel(scale: int = 1) -> pd.DataFrame:
    """60,000 people in 50 clusters over 16 years."""
    random, row = np.random.default_rng(0), np.arange(960_000 * scale)
    data = pd.DataFrame({"person": row // 16, "year": 2000 + row % 16})
    data["g"], data["treat"] = (random.integers(n, size=len(row) // 16).repeat(16) for n in (50, 2))
    effect = random.normal(size=50)[data["g"]] * data["treat"] * (data["year"] > 2007)
    return data.assign(y=effect + random.normal(size=len(row)))


# Each job's data, formula, cluster and level of assignment, and how much faster it should be.
JOBS = {
    "10 outcomes × 3 arms": (experiment, ARMS, "g", None),
    "event study, people within states": (panel, EVENT_STUDY, "g", "person"),
    "event study, clustered by person": (panel, EVENT_STUDY, "person", "person"),
}


def ours(job: str, data: pd.DataFrame) -> Any:
    _, formula, cluster, unit = JOBS[job]
    results = clusterse(formula, data, cluster=cluster, assigned_to=unit, q=1, progress=False)
    return results.tidy(), [cell.se for cell in results]


def theirs(job: str, data: pd.DataFrame) -> Any:
    import pyfixest

    return pyfixest.feols(JOBS[job][1], data, vcov={"CRV1": JOBS[job][2]}).tidy()


def megabytes(tool: str, job: str) -> float:
    return float(
        subprocess.check_output([sys.executable, __file__, tool, job], text=True).split()[-1]
    )


def whole_tables() -> None:
    for job, (make, *_) in JOBS.items():
        data = make()
        own, peer = seconds(
            *(lambda f=f, job=job, data=data: f(job, data) for f in (ours, theirs)), runs=5
        )
        own_memory, peer_memory = (megabytes(tool, job) for tool in ("ours", "theirs"))
        data = make(10)
        (tenfold,) = seconds(lambda job=job, data=data: ours(job, data), runs=3)
        result = (
            f"{own:.2f} s, {own_memory:,.0f} MB; {peer / own:.1f}× faster than pyfixest "
            f"({peer:.2f} s, {peer_memory:,.0f} MB); ten times the rows take {tenfold / own:.1f}× "
            "the time"
        )
        line(job, result)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    run, name = {"ours": ours, "theirs": theirs}[sys.argv[1]], sys.argv[2]
    frame = JOBS[name][0]()
    run(name, frame.head(16_000))  # imports
    with extra_memory() as peak:
        run(name, frame)
    print(peak.megabytes)
