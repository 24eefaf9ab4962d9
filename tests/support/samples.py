"""Made-up data, and ways to compare results."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from ccvmagic import ClusterSEError, clusterse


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


def assert_same_answer(one, other):
    assert (one.advised.method, one.advised.ssc) == (other.advised.method, other.advised.ssc)
    numbers = [(x.estimate, x.advised.std_error, x.advised.dof) for x in (one, other)]
    assert numbers[0] == pytest.approx(numbers[1], rel=1e-7)


def shown(result):
    """Its text on one line."""
    return " ".join(repr(result).split())


def has_note(result, text):
    return any(text in note for note in result.notes)


def make_panel(clusters=30, years=10, people=1, by="g", seed=0):
    """A treatment w that stays on, once it starts for a cluster g or a person."""
    random = np.random.default_rng(seed)
    row = np.arange(clusters * people * years)
    frame = pd.DataFrame(
        {"g": row // (people * years), "person": row // years, "year": row % years}
    )
    start = random.integers(1, 2 * years, frame[by].max() + 1)
    frame["w"] = (frame.year >= start[frame[by]]).astype(int)
    frame["x"], drift = random.normal(size=(2, len(row)))
    frame["y"] = 0.5 * frame.w + pd.Series(drift).groupby(frame.person).cumsum()
    return frame.drop(columns="person") if people == 1 else frame


def make_classes(clusters=30, classes=6, size=8, seed=0):
    """A treatment w that goes by `room`, with weights and an instrumented dose d."""
    random = np.random.default_rng(seed)
    room = np.arange(clusters * classes).repeat(random.integers(2, 2 * size, clusters * classes))
    g, (x, noise) = room // classes, random.normal(size=(2, len(room)))
    w = (random.random(room.max() + 1)[room] < random.uniform(0.2, 0.8, clusters)[g]).astype(int)
    y = (
        w * random.normal(0.5, 1, clusters)[g]
        + random.normal(size=room.max() + 1)[room]
        + x
        + noise
    )
    columns = {
        "y": y,
        "w": w,
        "g": g,
        "room": room,
        "x": x,
        "weight": random.uniform(0.2, 3, len(g)),
    }
    return pd.DataFrame(columns | {"d": w + 0.3 * noise + random.normal(0, 0.3, len(g))})


def make_people(seed=0):
    """240 people in 30 states g over 8 years. Three states in five pass a law, and z moves d."""
    random, row = np.random.default_rng(seed), np.arange(1920)
    rows = pd.DataFrame({"person": row // 8, "g": row // 64, "year": row % 8})
    rows["rel"] = rows.year - np.array([2, 4, 6, np.nan, np.nan])[rows.g % 5]
    rows["region"], rows["ever"], rows["law"] = (
        rows.g // 6,
        rows.rel.notna() * 1,
        (rows.rel >= 0) * 1,
    )
    rows["x"], rows["z"], rows["z2"], shared, noise = random.normal(size=(5, len(row)))
    rows["w"], rows["judge"] = random.integers(2, size=len(row)), random.integers(20, size=len(row))
    rows["female"], rows["chance"] = rows.person % 2, random.uniform(0.2, 1, len(row))
    rows["d"] = rows.eval("z + z2 + female + judge / 5") + shared
    return rows.assign(y=rows.eval("3 * law + d / 2 + w + x + 2 * female") + shared + noise)


def refusal(*arguments, **options):
    with pytest.raises(ClusterSEError) as caught:
        fit(*arguments, **options)
    return str(caught.value)


def quoted(message):
    """What a message suggests typing."""
    return re.findall("`([^`]+)`", message)


def make_arms(clusters=24, classes=15, size=4, by="row", seed=0):
    """Arms 0, 1 and 2 that go by row or by room, with the outcomes y, y2 and y3."""
    random = np.random.default_rng(seed)
    room = np.arange(clusters * classes).repeat(random.integers(2, 2 * size, clusters * classes))
    g, unit = room // classes, room if by == "room" else np.arange(len(room))
    chances = random.dirichlet([12, 12, 12], clusters).cumsum(axis=1)[g]
    arm = (random.random(len(g))[unit, None] > chances[:, :2]).sum(axis=1)
    x, dose, *noise = random.normal(size=(5, len(g)))
    older = (random.random(len(g)) < random.uniform(0.3, 0.7, clusters)[g]) * 1
    effects = random.normal(0.5, 0.8, (3, clusters))[:, g]
    rows = pd.DataFrame({"g": g, "room": room, "arm": arm, "x": x, "older": older})
    rows["a"], rows["b"], rows["w"] = (arm == 1) * 1, (arm == 2) * 1, (arm > 0) * 1
    rows["dose"], rows["weight"] = dose[unit], random.uniform(0.3, 3, len(g))
    rows["label"], rows["year"] = np.array(["regular", "small", "aide"])[arm], room % 5
    rows["y"] = effects[0] + effects[1] * rows.a + effects[2] * (rows.b + rows.dose) + x + noise[0]
    return rows.assign(y2=rows.y / 2 + noise[1], y3=100 * (noise[2] + rows.w * older))


def make_event_study(clusters=20, people=20, seed=0):
    """Those with treat = 1 are treated from 2003 on, in a panel from 2000 to 2005."""
    random, row = np.random.default_rng(seed), np.arange(clusters * people * 6)
    rows = pd.DataFrame({"g": row // (6 * people), "person": row // 6, "year": 2000 + row % 6})
    chance = random.uniform(0.35, 0.65, clusters).repeat(people)
    rows["treat"] = (random.random(clusters * people) < chance)[rows.person] * 1
    effect = random.normal(1, 0.7, clusters)[rows.g] * rows.treat * (rows.year > 2002)
    rows["x"], noise, more = random.normal(size=(3, len(row)))
    rows["y"] = effect + random.normal(size=(clusters, 6))[rows.g, row % 6] + rows.x + noise
    return rows.assign(y2=rows.y + more)


def make_crossed(clusters=25, cohorts=40, rows=3000, seed=0):
    """w, arm and z go by cohort, in every cluster g. The law goes by cohort and year."""
    random = np.random.default_rng(seed)
    g, cohort, year = (random.integers(size, size=rows) for size in (clusters, cohorts, 6))

    def shock():
        return random.normal(size=clusters)[g] + random.normal(size=cohorts)[cohort]

    frame = pd.DataFrame({"g": g, "cohort": cohort, "year": 2000 + year})
    frame["arm"] = (random.permutation(cohorts) % 3)[cohort]
    frame["w"] = (random.permutation(cohorts) % 2)[cohort]
    frame["z"] = random.normal(size=cohorts)[cohort]
    frame["law"] = (year >= random.integers(1, 9, cohorts)[cohort]) * 1
    frame["female"], frame["weight"] = random.integers(2, size=rows), random.lognormal(0, 0.5, rows)
    for name in ("x", "z2", "y", "y2"):
        frame[name] = shock() + random.normal(size=rows)
    frame["d"] = frame.z + 0.5 * frame.z2 + 0.3 * frame.y + random.normal(size=rows)
    drift = random.normal(size=(cohorts, 6)).cumsum(axis=1)[cohort, year]
    return frame.assign(y=frame.y + 0.5 * drift + frame.w * random.normal(size=clusters)[g])


def make_blocks(blocks=40, schools=2, pupils=5, seed=0):
    """Half of the schools g of each block are treated, with no effect."""
    random, g = np.random.default_rng(seed), np.arange(blocks * schools).repeat(pupils)
    w = (random.random((blocks, schools)).argsort(axis=1).ravel() < schools // 2)[g] * 1
    x, noise = random.normal(size=(2, len(g)))
    y = random.normal(size=blocks * schools)[g] + x + noise
    columns = {"g": g, "block": g // schools, "w": w, "x": x, "y": y}
    return pd.DataFrame(columns | {"weight": random.uniform(0.5, 2, len(g))})


def make_regions(regions=12, seed=0):
    """Every other region is treated. Its 10 clusters g share a shock."""
    random, g = np.random.default_rng(seed), np.arange(10 * regions).repeat(8)
    y = random.normal(size=regions)[g // 10] + random.normal(size=len(g))
    return pd.DataFrame({"g": g, "region": g // 10, "w": g // 10 % 2, "y": y})


# One state alone is seen 9 years before its law, and another 7 years after.
LONE_ENDS = [2003, 2009, *[2005, 2006, 2007] * 6, *[0] * 20]


def make_adopters(starts=LONE_ENDS, seed=0):
    """A state g for each year of adoption, from 2000 to 2010. 0 is never, and has rel = -1."""
    g, year = np.divmod(np.arange(11 * len(starts)), 11)
    start = np.asarray(starts)[g]
    rel = np.where(start > 0, 2000 + year - start, -1)
    y = np.random.default_rng(seed).normal(size=len(g))
    return pd.DataFrame({"g": g, "year": 2000 + year, "rel": rel, "law": (rel >= 0) * 1, "y": y})


def with_outcomes(rows):
    """A 0/1 outcome, a share and a count, all made from y."""
    y = (rows.y - rows.y.mean()) / rows.y.std()
    return rows.assign(yes=(y > 0.2) * 1, share=expit(y), count=np.floor(np.exp(0.8 * y + 0.3)))


def make_compliers(strength=0.5, clusters=40, size=30, seed=0):
    """z, z2 and z3 move d, d2 and d3, which share an error with y. The effect of d is 1."""
    random, g = np.random.default_rng(seed), np.arange(clusters).repeat(size)
    z, z2, z3, x, shared, *noise = random.normal(size=(9, len(g)))
    shared += 0.5 * random.normal(size=clusters)[g]
    d = strength * z * (1 + random.normal(size=clusters)[g] / 2) + x / 2 + shared + noise[0] / 2
    d2, d3 = z2 + z / 3 + shared + noise[1], z3 - z2 / 2 + shared / 2 + noise[2]
    rows = pd.DataFrame({"g": g, "z": z, "z2": z2, "z3": z3, "x": x, "d": d, "d2": d2, "d3": d3})
    rows["year"], rows["female"] = (random.integers(each, size=len(g)) for each in (15, 2))
    rows["room"], rows["weight"] = np.arange(len(g)) // 3, random.uniform(0.5, 2, len(g))
    return rows.assign(y=d + x + shared + noise[3] / 2, y2=d2 - shared + noise[3])


def make_cases(judges=40, cases=30, size=3, leniency=0.6, seed=0):
    """Each cluster g of cases goes to a judge of its court. The effect of d is 1."""
    random, g = np.random.default_rng(seed), np.arange(judges * cases // size).repeat(size)
    judge = random.integers(judges, size=g.max() + 1)[g]
    x, shared, first, second = random.normal(size=(4, len(g)))
    shared, court = (shared + random.normal(size=g.max() + 1)[g]) / 2**0.5, judge // 5
    d = leniency * random.normal(size=judges)[judge] + court % 3 + x / 2 + shared + first / 2
    rows = pd.DataFrame({"g": g, "judge": judge, "court": court, "x": x, "d": d})
    return rows.assign(y=d + x + shared + second / 2, weight=random.uniform(0.5, 2, len(g)))
