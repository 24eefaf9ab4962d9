"""Coverage of the advised interval with units, and for each kind of regression: `make coverage`."""

from __future__ import annotations

import argparse
import itertools
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import special

from ccvmagic import clusterse

CLUSTERS = 60
SAMPLES_PER_POPULATION = 20
SETTINGS = ["kind", "units", "unequal", "q", "spread"]
TARGETS = {"units": (0.93, 0.975), "kinds": (0.93, 0.985)}

# Each kind's formula, its options, and its rows for each unit.
KINDS: dict[str, tuple[str, dict[str, Any], int]] = {
    "weights": ("y ~ w", {"weights": "weight"}, 1),
    "dose": ("y ~ dose + x", {}, 1),
    "three arms": ("y ~ arm", {"treated": "a", "control": "none"}, 1),
    "interaction": ("y ~ w * female", {"effect": "w:female"}, 1),
    "main effect": ("y ~ w * female", {}, 1),
    "instrument": ("y ~ x | taken ~ w", {}, 1),
    "many effects": ("y ~ w | unit + year", {"assigned_to": "rows"}, 4),
    "staggered people": ("y ~ on | unit + year", {"assigned_to": "unit"}, 4),
    "all at once": ("y ~ x | year | taken ~ w", {"weights": "weight", "assigned_to": "unit"}, 4),
    "classes": ("y ~ w", {"assigned_to": "unit"}, 10),
}


def sizes_of(mean: int, unequal: bool) -> np.ndarray:
    """Unequal clusters run from a quarter of the mean to 2.6 times it."""
    shape = np.geomspace(1, 10, CLUSTERS) if unequal else np.ones(CLUSTERS)
    return np.maximum(np.rint(mean * shape / shape.mean()), 2).astype(int)


class World:
    """A population of CLUSTERS / q clusters, of which each sample has CLUSTERS."""

    def __init__(
        self, kind: str, units: int, unequal: bool, q: float, spread: float, seed: list[int]
    ) -> None:
        self.kind, self.random = kind, np.random.default_rng(seed)
        random, rows = self.random, KINDS[kind][2]
        sizes = np.tile(sizes_of(units, unequal), round(1 / q))
        home = np.arange(len(sizes)).repeat(sizes)
        unit = np.arange(len(home)).repeat(rows)
        g, n = home[unit], len(unit)
        self.clusters, self.home = len(sizes), home
        self.frame = pd.DataFrame(
            {
                "g": g,
                "unit": unit,
                "year": np.arange(n) % rows,
                "x": random.normal(size=n) + 0.5 * random.normal(size=len(sizes))[g],
                "female": random.integers(2, size=n),
                "weight": random.lognormal(0, 0.6, len(home))[unit],
            }
        )
        shared = 0.3 * random.normal(size=len(sizes))[g] + 0.5 * random.normal(size=len(home))[unit]
        if kind == "staggered people":  # each cluster drifts in its own way
            shared += 0.3 * random.normal(size=(len(sizes), rows)).cumsum(1)[g, self.frame["year"]]
        self.hidden = random.normal(size=n)
        self.y0 = shared + self.hidden + 0.5 * self.frame["x"].to_numpy() * ("x" in KINDS[kind][0])
        self.effect, self.other = (0.5 + spread * random.normal(size=(2, len(sizes))))[:, g]
        weights = self.frame["weight"] if "weights" in KINDS[kind][1] else None
        self.truth = np.average(
            self.other if kind == "interaction" else self.effect, weights=weights
        )

    def sample(self) -> pd.DataFrame:
        random, kind, frame = self.random, self.kind, self.frame
        by_row = kind == "many effects"
        home = frame["g"].to_numpy() if by_row else self.home
        unit = slice(None) if by_row else frame["unit"].to_numpy()
        odds = random.normal(0, 0.5, self.clusters)[home]
        w = (random.random(len(home)) < special.expit(odds))[unit].astype(int)
        name, treatment, more = "w", w, 0.0
        columns: dict[str, Any] = {"w": w}
        if kind == "dose":
            scale = np.exp(random.normal(0, 0.2, self.clusters))[home]
            name, treatment = "dose", odds + scale * random.normal(size=len(w))
        elif kind == "three arms":
            second = (random.random(len(w)) < 0.4) & (w == 0)
            columns["arm"] = pd.Categorical.from_codes(w + 2 * second, ["none", "a", "b"])
            more = second * self.other
        elif "female" in KINDS[kind][0]:
            more = w * frame["female"].to_numpy() * self.other
        elif "taken" in KINDS[kind][0]:
            name, treatment = "taken", w + 0.3 * self.hidden + 0.4 * random.normal(size=len(w))
        elif kind == "staggered people":
            start = random.integers(1, 4, len(home))[unit]
            name, treatment = "on", w * (frame["year"].to_numpy() >= start)
        columns |= {name: treatment, "y": self.y0 + treatment * self.effect + more}
        drawn = random.permutation(self.clusters) < CLUSTERS
        return frame.assign(**columns)[drawn[frame["g"]]]


def cell(
    number: int, kind: str, units: int, unequal: bool, q: float, spread: float, samples: int
) -> list[dict[str, Any]]:
    formula, options, _ = KINDS[kind]
    records = []
    for sample in range(samples):
        if sample % SAMPLES_PER_POPULATION == 0:
            world = World(kind, units, unequal, q, spread, [2023, number, sample])
        fit = clusterse(
            formula, world.sample(), cluster="g", q=q, reps=100, splits=4, seed=sample, **options
        )
        fits = {"FE": fit} if fit.fixed_effects else {"OLS": fit, "FE": fit.at(fixed_effects=True)}
        for estimator, each in fits.items():
            answer = each.advised
            table = each.at(ssc=answer.ssc).tidy()
            half_width = table["conf_high"] - each.estimate
            covers = (abs(each.estimate - world.truth) <= half_width).where(half_width.notna())
            covers["advised"] = answer.conf_low <= world.truth <= answer.conf_high
            width = (answer.conf_high - each.estimate) / half_width["cluster"]
            records.append({"estimator": estimator, **covers.astype(float), "width": width})
    design = {"kind": kind, "units": units, "unequal": unequal, "q": q, "spread": spread}
    means = pd.DataFrame(records).groupby("estimator").mean().reset_index()
    return [design | row for row in means.to_dict("records")]


def run(designs: list[tuple[Any, ...]], samples: int, first: int) -> pd.DataFrame:
    tasks = (delayed(cell)(first + i, *design, samples) for i, design in enumerate(designs))
    return pd.DataFrame([row for rows in Parallel(n_jobs=-1)(tasks) for row in rows])


def summary(grid: pd.DataFrame, by: str) -> pd.DataFrame:
    """Each method's range of coverage; and at q = 1, the advised width over the cluster one."""

    def span(values: pd.Series) -> str:
        return f"{values.min():.3f} to {values.max():.3f}" if values.notna().any() else ""

    keys = [by, "estimator"]
    methods = [name for name in ("advised", "robust", "unit", "ccv", "tscb") if name in grid]
    table = grid.groupby(keys, sort=False)[methods].agg(span)
    varied = grid.query("q == 1 and spread > 0").groupby(keys)["width"]
    return table.assign(width=varied.mean().round(2))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=2000)
    parser.add_argument("--only", choices=("units", "kinds"))
    parser.add_argument("--every-design", action="store_true")
    arguments = parser.parse_args()
    both = (False, True)
    with_units = [*itertools.product(["classes"], (4, 10, 40), both, (1, 0.5, 0.2), [0.4])]
    with_units += itertools.product(["classes"], (4, 10, 40), both, [1], [0])
    kinds = [*itertools.product(list(KINDS)[:-1], [40], both, (1, 0.5), [0.4])]
    for name, designs, by, first in (
        ("units", with_units, "units", 0),
        ("kinds", kinds, "kind", 100),
    ):
        if arguments.only in (None, name):
            grid = run(designs, arguments.samples, first)
            if arguments.every_design:
                print(grid.round(3).to_string())
            misses = grid[~grid["advised"].between(*TARGETS[name])]
            for row in misses.drop_duplicates(SETTINGS).itertuples():
                # Tell a real miss from Monte Carlo error. The table keeps its own figure.
                design = tuple(getattr(row, each) for each in SETTINGS)
                closer = run([design] * 10, arguments.samples, 1000).groupby("estimator")["advised"]
                print(f"{design}, with ten times the samples: {closer.mean().round(4).to_dict()}")
            print(summary(grid, by).to_string(), end="\n\n", flush=True)
