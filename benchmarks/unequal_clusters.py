"""Where the recommended interval fails: a sample of very unequal clusters. `make coverage`."""

from __future__ import annotations

import argparse
import itertools
from typing import Any

import numpy as np
import pandas as pd

from ccvmagic import clusterse

Q, SAMPLES_OF_A_POPULATION = 0.1, 20


def coverage(sampled: int, is_linked: bool, draws: int) -> dict[str, Any]:
    """Log sizes have a spread of 1.2. Effects have one of 0.5, and may follow the log sizes."""
    random, records = np.random.default_rng([2030, sampled, is_linked]), []
    count = round(sampled / Q)
    for draw in range(draws):
        if draw % SAMPLES_OF_A_POPULATION == 0:
            scale, other = random.normal(size=(2, count))
            sizes = np.maximum(np.exp(4.5 + 1.2 * scale), 10).astype(int)
            effects = 0.5 * (scale if is_linked else other)
            truth = np.average(effects, weights=sizes)
        chosen = random.choice(count, sampled, replace=False)
        g = chosen.repeat(sizes[chosen])
        w = random.integers(2, size=len(g))
        rows = pd.DataFrame({"y": effects[g] * w + random.normal(size=len(g)), "w": w, "g": g})
        options = {"cluster": "g", "assigned_to": "rows", "splits": 1, "reps": 2}
        fits = (clusterse("y ~ w", rows, q=q, **options).advised for q in (Q, 0))
        records.append([each.conf_low < truth < each.conf_high for each in fits])
    covers = dict(zip(("recommended", "at q = 0"), np.mean(records, axis=0), strict=True))
    return {"sampled clusters": sampled, "effects rise with size": is_linked} | covers


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=2000)
    draws = parser.parse_args().draws
    cases = itertools.product((12, 30, 100), (False, True))
    print(pd.DataFrame(coverage(*each, draws) for each in cases).round(3).to_string(index=False))
