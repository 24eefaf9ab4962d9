"""Coverage of every method when q < 1 and clusters are few or unequal: `make coverage`.

Writes the whole grid to a CSV file, and prints the summary that docs/validation.md quotes.
"""

from __future__ import annotations

import argparse
import itertools
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from tqdm import tqdm

from ccvmagic import Population
from ccvmagic._simulation.scheme import Scheme
from ccvmagic._simulation.summary import performance
from ccvmagic._simulation.trial import ESTIMATORS, ROWS, trial
from ccvmagic._spec.options import Options

CORRECTIONS = ("none", "cr2")
METHODS = ROWS[:-1]
SETTINGS = ["clusters", "q", "sizes", "outcome"]
SAMPLES_PER_POPULATION = 20
MEAN_SIZE = 200
TARGET = (0.93, 0.98)


def population(sizes: np.ndarray, outcome: str, random: np.random.Generator) -> Population:
    def shocks(number: int) -> np.ndarray:
        heavy = outcome == "heavy-tailed"
        return random.standard_t(3, number) / np.sqrt(3) if heavy else random.normal(size=number)

    cluster = np.arange(len(sizes)).repeat(sizes)
    y0 = 0.3 * shocks(len(sizes))[cluster] + shocks(len(cluster))
    y1 = y0 + 0.5 + 0.4 * shocks(len(sizes))[cluster]
    if outcome == "binary":
        y0, y1 = y0 > 0.5, y1 > 0.5
    return Population(y0, y1, cluster)


def cell(number: int, settings: tuple[Any, ...], sizes: np.ndarray, samples: int) -> list[dict]:
    _, q, _, outcome = settings
    random = np.random.default_rng([2023, number])
    scheme, options = Scheme(1, q, 0.2, 0.5), Options(seed=number, reps=200, progress=False)
    records = []
    for sample in range(samples):
        if sample % SAMPLES_PER_POPULATION == 0:
            drawn = population(sizes, outcome, random)
        records.append(trial(drawn, scheme, options, CORRECTIONS, sample))
        records[-1][..., 1] -= drawn.effect

    rows = []
    for (i, ssc), (j, estimator) in itertools.product(
        enumerate(CORRECTIONS), enumerate(ESTIMATORS)
    ):
        runs = np.array(records)[:, i, j]
        ideal = 2 * 1.959964 * np.nanstd(np.sqrt(runs[:, 0, 0]) * runs[:, 0, 1])
        row = dict(zip(SETTINGS, settings, strict=True)) | {"ssc": ssc, "estimator": estimator}
        for k, method in enumerate(METHODS):
            if (estimator, method) != ("fe", "ccv_splitfree"):
                _, coverage, width, undefined = performance(*runs[:, k].T)
                row |= {method: coverage, f"{method}_width": width / ideal}
                row[f"{method}_undefined"] = undefined
        rows.append(row)
    return rows


def run(samples: int, only: set[tuple[Any, ...]] | None = None) -> pd.DataFrame:
    states = Population.census_like().cluster.value_counts().to_numpy()
    cells = [
        (clusters, q, sizes, outcome)
        for clusters, q in itertools.product((20, 35, 50, 100, 400), (0.3, 0.5, 0.75, 1))
        for sizes in ("equal", "state-like")
        for outcome in ("normal", "heavy-tailed", "binary")
        if clusters * q >= 10
    ]

    def sizes_of(clusters: int, kind: str) -> np.ndarray:
        ranks = (np.arange(clusters) + 0.5) / clusters
        shape = np.ones(clusters) if kind == "equal" else np.quantile(states, ranks, method="hazen")
        return np.rint(MEAN_SIZE * shape / shape.mean()).astype(int)

    tasks = [
        delayed(cell)(number, each, sizes_of(each[0], each[2]), samples)
        for number, each in enumerate(cells)
        if only is None or each in only
    ]
    results = tqdm(Parallel(n_jobs=-1, return_as="generator")(tasks), total=len(tasks))
    return pd.DataFrame([row for rows in results for row in rows]).convert_dtypes()


def report(grid: pd.DataFrame) -> None:
    print("| estimator | method | ssc | coverage | cells under 0.93 | over 0.98 | median width |")
    print("|---|---|---|---|--:|--:|--:|")
    for estimator, method, ssc in itertools.product(ESTIMATORS, METHODS, CORRECTIONS):
        part = grid.query("estimator == @estimator and ssc == @ssc")
        if (coverage := part[method].dropna()).size:
            print(
                f"| {estimator} | {method} | {ssc} | {coverage.min():.3f} to {coverage.max():.3f} "
                f"| {(coverage < TARGET[0]).sum()} | {(coverage > TARGET[1]).sum()} "
                f"| {part[f'{method}_width'].median():.2f} |"
            )
    print("\nMost undefined samples in a cell:")
    print(grid.filter(like="_undefined").max().to_string())


def targeted(grid: pd.DataFrame) -> pd.DataFrame:
    """The two intervals that have a target: split-free CCV for OLS, CCV for fixed effects."""
    part = grid[grid["ssc"] == "cr2"]
    coverage = part["ccv_splitfree"].where(part["estimator"] == "ols", part["ccv"])
    return part[[*SETTINGS, "estimator"]].assign(coverage=coverage)


def look_closer(grid: pd.DataFrame, samples: int) -> None:
    """Tell a real miss from Monte Carlo error. The grid keeps its own figure either way."""
    misses = targeted(grid)[~targeted(grid)["coverage"].between(*TARGET)]
    print(f"\nOutside the target with cr2: {len(misses)} of {len(targeted(grid))}")
    if len(misses):
        closer = run(10 * samples, set(misses[SETTINGS].itertuples(index=False, name=None)))
        suffixes = ("", f" of {10 * samples:,} samples")
        print(
            misses.merge(
                targeted(closer), on=[*SETTINGS, "estimator"], suffixes=suffixes
            ).to_string(index=False)
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=2000)
    parser.add_argument("--output", default="docs/coverage_grid.csv")
    arguments = parser.parse_args()
    grid = run(arguments.samples)
    grid.to_csv(arguments.output, index=False, float_format="%.4g")
    report(grid)
    look_closer(grid, arguments.samples)
