"""Coverage of a table's intervals, joint test and band: `make coverage`."""

from __future__ import annotations

import argparse
import itertools
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from ccvmagic import clusterse

SAMPLES_PER_POPULATION = 20
EVENT_STUDY = "an event study by person"

# Each kind's formula, its options, its units in a cluster, and its rows in a unit.
KINDS: dict[str, tuple[str, dict[str, Any], int, int]] = {
    "three arms": ("y ~ i(arm, ref=0)", {}, 300, 1),
    "arms by class": ("y ~ i(arm, ref=0)", {"assigned_to": "unit"}, 40, 5),
    "a moderator": ("y ~ w * older", {"effect": ["w", "w:older"]}, 300, 1),
    "a dose and its square": ("y ~ dose + I(dose**2)", {"effect": ["dose", "I(dose**2)"]}, 300, 1),
    EVENT_STUDY: ("y ~ i(year, w, ref=2) | unit + year", {"assigned_to": "unit"}, 60, 6),
}
CLUSTERS = {"60 equal": (60, 1), "60 unequal": (60, 10), "20 equal": (20, 1)}


class World:
    """A population of clusters. The first effect hardly varies among them, and the second does."""

    def __init__(self, kind: str, clusters: str, q: float, seed: list[int]) -> None:
        self.kind, (self.sampled, largest) = kind, CLUSTERS[clusters]
        self.random = random = np.random.default_rng(seed)
        (_, _, units, rows), shape = KINDS[kind], np.geomspace(1, largest, self.sampled)
        sizes = np.tile(np.rint(units * shape / shape.mean()).astype(int), round(1 / q))
        self.home = np.arange(len(sizes)).repeat(sizes)
        unit = np.arange(len(self.home)).repeat(rows)
        g, year = self.home[unit], np.arange(len(unit)) % rows
        older = (random.random(len(g)) < random.uniform(0.2, 0.8, len(sizes))[g]) * 1
        self.frame = pd.DataFrame({"g": g, "unit": unit, "year": year, "older": older})
        drift = 0.3 * random.normal(size=(len(sizes), rows)).cumsum(axis=1)
        shared = 0.5 * random.normal(size=len(self.home))[unit]
        self.y0 = drift[g, year * (kind == EVENT_STUDY)] + shared + random.normal(size=len(g))
        self.first, self.second = (0.5 + [[0.1], [0.8]] * random.normal(size=(2, len(sizes))))[:, g]
        self.truth = [self.first.mean(), self.second.mean()]
        if kind == "a moderator":
            young = self.first[older == 0].mean()
            self.truth = [young, (self.first + self.second)[older == 1].mean() - young]
        if kind == EVENT_STUDY:
            self.truth = [0, 0, *self.truth, self.truth[1]]

    def sample(self) -> pd.DataFrame:
        random, frame, home = self.random, self.frame, self.home
        clusters, unit = home.max() + 1, frame["unit"].to_numpy()
        odds = np.exp(random.normal(0, 0.6, (clusters, 3)))
        chances = (odds / odds.sum(axis=1, keepdims=True)).cumsum(axis=1)[home]
        arm = (random.random((len(home), 1)) > chances[:, :2]).sum(axis=1)[unit]
        dose = (random.normal(0, 0.4, clusters)[home] + random.normal(size=len(home)))[unit]
        w = (arm > 0) * 1
        one, other = {
            "a moderator": (w, w * frame["older"]),
            "a dose and its square": (dose, dose**2),
            EVENT_STUDY: (w * (frame["year"] == 3), w * (frame["year"] > 3)),
        }.get(self.kind, (arm == 1, arm == 2))
        y = self.y0 + one * self.first + other * self.second
        drawn = random.permutation(clusters) < self.sampled
        return frame.assign(arm=arm, w=w, dose=dose, y=y)[drawn[frame["g"]]]


def simulated(number: int, kind: str, clusters: str, q: float, samples: int) -> pd.DataFrame:
    (formula, options, _, _), records = KINDS[kind], []
    options = {"cluster": "g", "assigned_to": "rows", "q": q, "progress": False} | options
    for sample in range(samples):
        if sample % SAMPLES_PER_POPULATION == 0:
            world = World(kind, clusters, q, [2024, number, sample])
        fit = clusterse(formula, world.sample(), **options)
        fits = [fit] if "|" in formula else [fit, fit.at(fixed_effects=True)]
        records += [record(each, world.truth) for each in fits]
    means = pd.DataFrame(records).groupby("fixed effects", as_index=False).mean()
    return means.assign(kind=kind, clusters=clusters, q=q)


def record(fit: Any, truth: list[float]) -> dict[str, float]:
    rows = fit.tidy()
    covers = (rows.conf_low <= truth) & (truth <= rows.conf_high)
    test = fit.test(*(f"{name} = {value}" for name, value in zip(rows.effect, truth, strict=True)))
    by_cluster = fit[-1].at(ssc=rows.ssc.iloc[-1]).tidy().loc["cluster"]
    return {
        "fixed effects": fit.fixed_effects,
        **{f"effect {place}": each for place, each in enumerate(covers)},
        "joint test": not test.p_value < 0.05,
        "band": ((rows.band_low <= truth) & (truth <= rows.band_high)).all(),
        "length": (rows.conf_high - rows.conf_low).iloc[-1]
        / (by_cluster.conf_high - by_cluster.conf_low),
    }


def span(values: Any, digits: int = 3) -> str:
    return f"{np.nanmin(values):.{digits}f} to {np.nanmax(values):.{digits}f}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=2000)
    parser.add_argument("--every-design", action="store_true")
    arguments = parser.parse_args()
    designs = enumerate(itertools.product(KINDS, CLUSTERS, (1, 0.5)))
    tasks = (delayed(simulated)(number, *each, arguments.samples) for number, each in designs)
    grid = pd.concat(Parallel(n_jobs=-1)(tasks))
    if arguments.every_design:
        print(grid.round(3).to_string())
    print(
        "| design | each coefficient | joint test | band | length at q = 1 |\n|---|---|---|---|---|"
    )
    for kind, own in grid.groupby("kind", sort=False):
        spans = [span(each) for each in (own.filter(like="effect "), own["joint test"], own.band)]
        print(f"| {kind} | {' | '.join(spans)} | {span(own.length[own.q == 1], 2)} |")
