"""Features drawn together, and held to a calculation with dense matrices."""

import numpy as np
import pandas as pd
import pytest
from support.dense import Dense
from support.samples import fit

from ccvmagic._frames.columns import fixed_effects

# Each choice of controls holds the lower terms of its interactions, as users write them.
CONTROLS = [
    ["x"],
    ["x:female"],
    ["C(k)"],
    ["x2", "C(k):x2"],
    ["I(x ** 2)"],
    ["female", "C(year)", "C(year):female"],
    ["C(room)"],
    ["C(g)"],
]
FACTORS = ["g", "year", "person", "room", "region", "region^year", "firm", "k^female"]
INSTRUMENTS = [["z"], ["z2:female"], ["share:z"], ["C(judge)"], ["z2", "z2:C(k)"], ["I(z ** 2)"]]
# At most so many levels are dummies, and so many columns stand beside absorbed effects.
STORAGE = {"dummies": (1000, 400), "nested absorbed": (5, 400), "all absorbed": (1, 0)}


def make_rows(random):
    """Persons in rooms in clusters in regions, over years. A few are seen once."""
    person = np.arange(84).repeat(random.choice([1, 4, 5, 6], 84, p=[0.1, 0.3, 0.3, 0.3]))
    size, g = len(person), person // 6
    rows = pd.DataFrame({"person": person, "room": person // 3, "g": g, "region": g // 5})
    for name, levels in {"year": 4, "firm": 25, "judge": 7, "female": 2, "k": 3}.items():
        rows[name] = random.integers(levels, size=size)
    rows["x"], rows["x2"], rows["z"], rows["z2"], shared = random.normal(size=(5, size))
    rows["share"], rows["weight"] = random.uniform(0.2, 3, (2, size))
    rows["w"] = (random.random(size) < random.uniform(0.1, 0.9, 14)[g]) * 1
    rows["d"] = rows.eval("z + z2 + share * z + z ** 2 + judge / 2 + 2 * female") + shared
    rows["y"] = rows.eval("d / 2 + w * g / 7 + 3 * female + 2 * share + x") + shared
    return rows.assign(y=rows.y + random.normal(size=84)[person], k="k" + rows.k.astype(str))


def draw(seed):
    random = np.random.default_rng(seed)

    def some(choices, least, most):
        order = random.permutation(len(choices))[: random.integers(least, most + 1)]
        return [choices[each] for each in order]

    controls, factors = sum(some(CONTROLS, 0, 3), []), some(FACTORS, 0, 3)
    instruments = sum(some(INSTRUMENTS, 1, 3), []) if seed % 2 else []
    regressor = random.choice(["d", "d:share"] if instruments else ["w", "d", "w:share"])
    exogenous = controls if instruments else [regressor, *controls]
    parts = [" + ".join(exogenous) or "1", " + ".join(factors)]
    if instruments:
        parts.append(f"{regressor} ~ {' + '.join(instruments)}")
    rows, weights = make_rows(random), random.choice([None, "weight"])
    dense = Dense(rows, regressor, controls, factors, instruments, weights)
    return rows, "y ~ " + " | ".join(filter(None, parts)), weights, dense


@pytest.mark.parametrize("seed", range(60))
def test_a_drawn_regression_is_the_one_that_was_typed(seed, monkeypatch):
    rows, formula, weights, dense = draw(seed)
    for levels, columns in STORAGE.values():
        monkeypatch.setattr(fixed_effects, "MOST_LEVELS", levels)
        monkeypatch.setattr(fixed_effects, "MOST_COLUMNS", columns)
        result = fit(rows, formula, weights=weights, assigned_to="g", reps=0)
        actual = result.estimate, result.se["robust"] ** 2, result.se["cluster"] ** 2
        assert actual == pytest.approx((dense.estimate, dense.robust(), dense.cluster()), rel=1e-7)
        assert result._view.fitted.setting.counts.dof == dense.dof, formula
        if not result._view.fitted.cr2_too_costly:
            careful = result.at(ssc="cr2")
            actual = careful.se["cluster"] ** 2, careful.dof["cluster"]
            assert actual == pytest.approx(dense.cr2(), rel=1e-6), formula
            assert careful.dof["robust"] == dense.dof
            if result.first_stage_f and not any("F is not clustered" in x for x in careful.notes):
                assert careful.first_stage_f == pytest.approx(dense.first_stage_f(), rel=1e-6)
