"""Coverage where CR2 is approximate, or one cluster carries part of an effect: `make coverage`."""

from __future__ import annotations

import argparse
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from ccvmagic import clusterse

Draw = Callable[[np.random.Generator], dict[str, float]]


def blocked_trial(
    random: np.random.Generator, *, blocks: int, schools: int, weighted: bool
) -> dict[str, float]:
    """Half of each block's schools are treated, with no effect. A school has 2 to 12 pupils."""
    school = np.arange(blocks * schools).repeat(random.integers(2, 13, blocks * schools))
    treated = random.random((blocks, schools)).argsort(axis=1).ravel() < schools // 2
    rows = pd.DataFrame({"school": school, "block": school // schools, "w": treated[school] * 1})
    rows["x"], noise = random.normal(size=(2, len(rows)))
    rows["y"] = random.normal(size=blocks * schools)[school] + rows.x + noise
    rows["weight"] = random.lognormal(0, 0.6, len(rows))
    fit = clusterse(
        "y ~ w + x | block",
        rows,
        cluster="school",
        assigned_to="school",
        weights="weight" if weighted else None,
        reps=0,
    )
    return {
        "estimate": fit.estimate,
        "std_error": fit.advised.std_error,
        "recommended": fit.advised.p_value >= 0.05,
        "stata": fit.at(ssc="stata").tidy().loc["cluster", "p_value"] >= 0.05,
    }


# Each state's year of adoption, in a panel from 2000 to 2010; NaN if it never adopts.
ADOPTIONS = {
    "one early and one late state, of 48": [2004, 2009, *[2005, 2006, 2007] * 7, *[np.nan] * 25],
    "those of the castle doctrine, of 50": [
        *np.repeat([2005, 2006, 2007, 2008, 2009], [1, 13, 4, 2, 1]),
        *[np.nan] * 29,
    ],
}
PERSISTENCE = {"independent": 0.0, "AR(1) with 0.8": 0.8, "random walk": 1.0}


def event_study(
    random: np.random.Generator, *, adoptions: list[float], persistence: float, spread: float
) -> dict[str, float]:
    """No effect. The log of a state's standard deviation has the standard deviation `spread`."""
    states, years = len(adoptions), 11
    errors = random.normal(size=(states, years))
    for year in range(1, years):
        errors[:, year] += persistence * errors[:, year - 1]
    errors *= random.lognormal(0, spread, (states, 1))
    state, year = np.divmod(np.arange(states * years), years)
    rows = pd.DataFrame({"state": state, "year": 2000 + year, "y": errors.ravel()})
    rows["since"] = (rows.year - np.array(adoptions)[state]).fillna(-1)
    study = clusterse(
        "y ~ i(since, ref=-1) | state + year", rows, cluster="state", assigned_to="state", reps=0
    )
    average = study.after.mean()
    return {
        "estimate": average.estimate,
        "std_error": average.advised.std_error,
        "recommended": average.advised.p_value >= 0.05,
        "stata": average.at(ssc="stata").tidy().loc["cluster", "p_value"] >= 0.05,
        "pre-trend": study.before.test().p_value >= 0.05,
    }


def measure(draw: Draw, seed: int, samples: int) -> pd.Series:
    """Shares that cover, and the typical standard error over the true one."""
    draws = pd.DataFrame([draw(np.random.default_rng([seed, each])) for each in range(samples)])
    length = np.sqrt((draws.pop("std_error") ** 2).mean()) / draws.pop("estimate").std()
    return pd.Series({**draws.mean(), "standard error over true": length})


def report(designs: dict[str, Draw], first_seed: int, samples: int) -> None:
    tasks = [
        delayed(measure)(draw, seed, samples)
        for seed, draw in enumerate(designs.values(), first_seed)
    ]
    table = pd.DataFrame(Parallel(n_jobs=-1)(tasks), index=list(designs))
    print(table.round(3).to_string(), end="\n\n", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=2000)
    samples = parser.parse_args().samples
    trials: dict[str, Draw] = {
        name: partial(blocked_trial, blocks=blocks, schools=schools, weighted=weighted)
        for name, blocks, schools, weighted in (
            ("160 pairs", 160, 2, False),
            ("600 pairs", 600, 2, False),
            ("600 pairs, with weights", 600, 2, True),
            ("500 blocks of 4", 500, 4, False),
        )
    }
    report(trials, 0, samples)
    studies: dict[str, Draw] = {
        f"{dates}; {errors}; spread {spread}": partial(
            event_study, adoptions=adoptions, persistence=persistence, spread=spread
        )
        for dates, adoptions in ADOPTIONS.items()
        for errors, persistence in PERSISTENCE.items()
        for spread in (0, 0.5)
    }
    report(studies, 100, samples)
