"""Weak and many instruments: coverage, and how often we warn. `make coverage`."""

from __future__ import annotations

import argparse
import itertools
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from ccvmagic import clusterse

CORRELATION = 0.8


def errors(random: np.random.Generator, g: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Those of the first stage and of the outcome. A third of each is shared by a cluster."""
    own, shared = random.normal(size=(2, len(g))), random.normal(size=(2, g.max() + 1))[:, g]
    first, other = (2 / 3) ** 0.5 * own + (1 / 3) ** 0.5 * shared
    return first, CORRELATION * first + (1 - CORRELATION**2) ** 0.5 * other


def weak(design: str, f: float, draws: int) -> dict[str, Any]:
    """50 clusters. The first stage is such that its F is about `f` with the true variance."""
    random, records = np.random.default_rng([2028, len(design), round(f)]), []
    g, count = np.arange(50).repeat(20), 3 if design == "three instruments" else 1
    is_by_row, names = design == "assigned by row", [f"z{each}" for each in range(count)]
    for _ in range(draws):
        z = (
            random.normal(size=(count, len(g)))
            if is_by_row
            else random.normal(size=(count, 50))[:, g]
        )
        if design == "high leverage":
            z = z * np.where(g < 4, 6, 1)
        lever = z[0] - z[0].mean()
        variance = (
            (2 * lever @ lever + (np.bincount(g, lever) ** 2).sum()) / 3 / (lever @ lever) ** 2
        )
        first, second = errors(random, g)
        d = ((f - 1) * count * variance) ** 0.5 * z[0] + first
        rows = pd.DataFrame({"y": d + second, "d": d, "g": g} | dict(zip(names, z, strict=True)))
        options = {"cluster": "g", "assigned_to": "rows" if is_by_row else "g", "splits": 1}
        fit = clusterse(f"y ~ 1 | d ~ {' + '.join(names)}", rows, **options)
        usual, robust = fit.advised.conf_low < 1 < fit.advised.conf_high, 1 in fit.anderson_rubin
        is_told = any("Anderson" in each for each in fit.warnings)
        records.append([usual, robust, is_told, robust if is_told else usual])
    names = ["usual", "Anderson-Rubin", "told to use it", "as told"]
    return {"design": design, "F": f} | dict(zip(names, np.mean(records, axis=0), strict=True))


def judges(count: int, has_courts: bool, size: int, draws: int) -> dict[str, Any]:
    """Each judge has 60 cases, in clusters of that size. The first stage's F is about 14."""
    random, records = np.random.default_rng([2029, count, has_courts, size]), []
    g = np.arange(60 * count // size).repeat(size)
    formula = f"y ~ x {'| court ' * has_courts}| d ~ C(judge)"
    for _ in range(draws):
        judge = random.integers(count, size=g.max() + 1)[g]
        court, x, (first, second) = judge // 10, random.normal(size=len(g)), errors(random, g)
        leniency = (13 * (2 + size) / 3 / 60) ** 0.5 * random.normal(size=count)
        of_courts = has_courts * random.normal(size=(2, count))[:, court]
        d = leniency[judge] + of_courts[0] + x / 2 + first
        columns = {"d": d, "x": x, "g": g, "judge": judge, "court": court}
        rows = pd.DataFrame(columns | {"y": d + x + of_courts[1] + second})
        plain, jackknife = (
            clusterse(formula, rows, cluster="g", assigned_to="g", jackknife=x)
            for x in (False, True)
        )
        covers = [x.advised.conf_low < 1 < x.advised.conf_high for x in (plain, jackknife)]
        is_warned = any("jackknife" in each for each in plain.warnings)
        records.append([plain.first_stage_f, covers[0], is_warned, covers[1]])
    design = {"judges": count, "courts": has_courts, "cluster size": size}
    names = ["F", "2SLS", "warned", "jackknife"]
    return design | dict(zip(names, np.mean(records, axis=0), strict=True))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=1000)
    draws, run = parser.parse_args().draws, Parallel(n_jobs=-1, backend="multiprocessing")
    designs = [(each, 2) for each in ("equal clusters", "assigned by row", "three instruments")]
    designs += [("high leverage", 4), ("high leverage", 10)]
    designs += [("equal clusters", each) for each in (10, 30, 200)]
    many = [*itertools.product((50, 100), (False, True), (4,)), (100, True, 1)]
    for measure, cases in ((weak, designs), (judges, many)):
        table = pd.DataFrame(run(delayed(measure)(*each, draws) for each in cases))
        print(table.round(3).to_string(index=False), flush=True)
