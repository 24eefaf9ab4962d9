"""Made-up trials that randomise within blocks, and surveys that sample within strata."""

import numpy as np
import pandas as pd


def ranks_within(groups, random):
    """A random order, from 0, within each group."""
    return pd.Series(random.random(len(groups))).groupby(groups).rank().to_numpy(int) - 1


def make_trial(sizes=(2,) * 30, pupils=1, seed=0, arms=2, effect_sd=0.0):
    """Schools in blocks of those sizes, which lie in districts. Each block has every arm."""
    random = np.random.default_rng(seed)
    block = np.repeat(np.arange(len(sizes)), sizes)
    arm = (ranks_within(block, random) + random.integers(arms, size=len(sizes))[block]) % arms
    level = 2 * random.normal(size=len(sizes))[block] + random.normal(size=len(block))
    effect = 1 + effect_sd * random.normal(size=len(sizes))[block]
    schools = pd.DataFrame({"block": block, "school": np.arange(len(block)), "arm": arm})
    schools = schools.assign(district=block // 5, w=(arm > 0) * 1, level=level + effect * (arm > 0))
    data = schools.loc[schools.index.repeat(pupils)].reset_index(drop=True)
    x, noise, other = random.normal(size=(3, len(data)))
    y = data.pop("level") + 0.5 * x + noise
    return data.assign(x=x, y=y, y2=y + other, weight=random.uniform(0.5, 2, len(data)))


def make_survey(sampled=(2, 3, 4, 6) * 3, people=30, seed=0):
    """Clusters `g` within strata. `psu` numbers them afresh in each, and `q` differs by stratum."""
    random = np.random.default_rng(seed)
    stratum = np.repeat(np.arange(len(sampled)), sampled)
    g = np.repeat(np.arange(len(stratum)), people)
    population = np.array(sampled) * np.resize([1, 2, 10], len(sampled))
    data = pd.DataFrame({"g": g, "stratum": stratum[g], "psu": ranks_within(stratum, random)[g]})
    data["population"] = population[data.stratum]
    data["q"] = (np.array(sampled) / population)[data.stratum]
    data["w"] = (random.random(len(g)) < 0.5) * 1
    effect = random.normal(size=len(sampled))[stratum] + 0.5 * random.normal(size=len(stratum))
    x, noise, other = random.normal(size=(3, len(g)))
    y = random.normal(size=len(stratum))[g] + effect[g] * data.w + 0.5 * x + noise
    return data.assign(x=x, y=y, y2=y + other, weight=random.uniform(0.5, 2, len(g)) / data.q)
