"""Made-up data, and ways to compare results."""

import numpy as np
import pandas as pd
from scipy.special import expit

from ccvmagic import clusterse


def make_sample(clusters=12, size=60, seed=0, logit_sd=0.6, one_arm=0):
    """Columns y, w, g, the covariates x, x2, k (text) and year, and a split z."""
    random = np.random.default_rng(seed)
    g = np.arange(clusters).repeat(random.integers(size // 2, size * 3 // 2 + 1, clusters))
    random.shuffle(g)
    x = random.normal(size=len(g)) + random.normal(size=clusters)[g]
    w = (random.random(len(g)) < expit(random.normal(0, logit_sd, clusters))[g]).astype(int)
    w = np.where(g < one_arm, g % 2, w)
    effect = 0.5 + random.normal(0, 0.5, clusters)[g]
    return pd.DataFrame(
        {
            "y": random.normal(size=clusters)[g]
            + effect * w
            + 0.5 * x
            + random.normal(size=len(g)),
            "w": w,
            "g": g,
            "x": x,
            "x2": random.integers(1, 40, len(g)),
            "k": random.choice(["north", "south", "west"], len(g)),
            "year": random.integers(2000, 2005, len(g)),
            "z": random.integers(2, size=len(g)),
        }
    )


def fit(data, formula="y ~ w", **options):
    return clusterse(formula, data, **{"cluster": "g", "reps": 200, **options})


def assert_same(result, expected, rtol=1e-9):
    assert (result.nobs, result.n_clusters) == (expected.nobs, expected.n_clusters)
    pd.testing.assert_frame_equal(result.tidy(), expected.tidy(), rtol=rtol, atol=1e-14)


def has_note(result, text):
    return any(text in note for note in result.notes)
