"""The decision on rank does not depend on the columns' units or origins."""

import numpy as np
import pandas as pd
import pytest
from support.samples import fit, make_panel


def dummies(values):
    return pd.get_dummies(values).to_numpy(float)


def by_svd(rows, controls):
    """The coefficient on w and its clustered error. The controls must be well scaled."""
    both = rows[["y", "w"]].to_numpy(float)
    others = np.column_stack([np.ones(len(rows)), *controls])
    y, w = (both - others @ np.linalg.lstsq(others, both, rcond=1e-9)[0]).T
    estimate = w @ y / (w @ w)
    return estimate, np.linalg.norm(np.bincount(rows.g, w * (y - estimate * w))) / (w @ w)


@pytest.mark.parametrize("first_year", [0, 1990, 20_000, 19_900_101])
@pytest.mark.parametrize(
    "formula",
    [
        "y ~ w + C(g) + C(year) + C(g):year",
        "y ~ w + C(g):year + C(year) + C(g)",
        "y ~ w + C(g):year | g + year",
        "y ~ w | g[year] + year",
    ],
)
def test_trends_in_calendar_years(formula, first_year):
    rows = make_panel(12)
    states = dummies(rows.g)
    expected = by_svd(rows, [states, dummies(rows.year), states * rows[["year"]].to_numpy()])
    result = fit(rows.assign(year=rows.year + first_year), formula, assigned_to="g")
    assert (result.estimate, result.se["cluster"]) == pytest.approx(expected, rel=1e-6)


def test_a_plus_among_slopes_joins_two_trends():
    rows = make_panel(12)
    states = dummies(rows.g)
    trends = [states * rows[[name]].to_numpy() for name in ("x", "year")]
    result = fit(rows, "y ~ w | g[x + year]", assigned_to="g")
    expected = by_svd(rows, [states, *trends])
    assert (result.estimate, result.se["cluster"]) == pytest.approx(expected)


# Each spans the same columns whatever the origin and unit of t and u.
TERMS = {
    "t": lambda x: [x.t],
    "t + I(t ** 2)": lambda x: [x.t, x.t**2],
    "t + u + I(t + u)": lambda x: [x.t, x.u],
    "t * u": lambda x: [x.t, x.u, x.t * x.u],
    "C(k) + C(k):t": lambda x: [dummies(x.k), dummies(x.k) * x[["t"]].to_numpy()],
    "C(k) * u + C(t)": lambda x: [dummies(x.k), dummies(x.k) * x[["u"]].to_numpy(), dummies(x.t)],
    "C(t) + t": lambda x: [dummies(x.t)],
    "C(g) + C(g):t + C(t)": lambda x: [
        dummies(x.g),
        dummies(x.g) * x[["t"]].to_numpy(),
        dummies(x.t),
    ],
}


@pytest.mark.parametrize("seed", range(120))
def test_drawn_and_badly_scaled_regressions_against_a_dense_solver(seed):
    random, size = np.random.default_rng(seed), 400
    rows = pd.DataFrame({x: random.integers(n, size=size) for x, n in (("g", 9), ("k", 4))})
    rows["t"], rows["u"] = random.integers(8, size=size), random.normal(size=size)
    rows["w"] = (random.random(size) < 0.2 + rows.t / 15) * 1
    rows["y"] = rows.w + rows.t * (rows.g % 3) + rows.t * rows.u + random.normal(size=size)
    terms = random.choice(list(TERMS), 2, replace=False)
    effects = random.choice(["", "g", "k", "g + k"])
    controls = [column for term in terms for column in TERMS[term](rows)]
    controls += [dummies(rows[name]) for name in effects.split(" + ") if name]
    scaled = rows.assign(
        t=rows.t + random.choice([0, 1900, 2000, 20_000]),
        u=(rows.u + random.choice([0, 100, 1e4])) * 10.0 ** random.integers(-3, 4),
    )
    formula = f"y ~ w + {' + '.join(terms)} | {effects}".removesuffix(" | ")
    result = fit(scaled, formula, assigned_to="rows", reps=0)
    estimate, error = by_svd(rows, controls)
    assert result.estimate == pytest.approx(estimate, abs=1e-4 * error)
    assert result.se["cluster"] == pytest.approx(error, rel=1e-4)
