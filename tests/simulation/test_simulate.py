import numpy as np
import pandas as pd
import pytest
from support.samples import fit

from ccvmagic import Population, paper_tables, simulate
from ccvmagic._core.arrays import generator


def population(sizes, seed=0):
    random = np.random.default_rng(seed)
    cluster = np.arange(len(sizes)).repeat(sizes)
    y0 = random.normal(0, 0.3, len(sizes))[cluster] + random.normal(size=len(cluster))
    effect = random.normal(0.5, 0.4, len(sizes))[cluster] + random.normal(0, 0.5, len(cluster))
    return Population(y0, y0 + effect, cluster, logit_mean=0.2, logit_sd=0.5)


SMALL = population([60] * 20)


def test_the_table():
    simulation = simulate(SMALL, samples=20, reps=20)
    methods = ["sd", "asymptotic", "robust", "cluster", "ccv", "tscb"]
    index = [*(("ols", m) for m in [*methods, "ccv_splitfree"]), *(("fe", m) for m in methods)]
    assert simulation.table.index.tolist() == index
    assert simulation.table.columns.tolist() == ["se", "coverage"]
    assert simulation.notes == ()
    assert simulation.plot()._repr_png_().startswith(b"\x89PNG")


def test_the_estimators_are_those_of_the_magic():
    simulation = simulate(SMALL, p=0.5, q=0.7, samples=2, seed=9, ssc="cr2")
    scheme, errors = SMALL._scheme(0.5, 0.7, None, None, False), []
    for number in range(2):
        y, w, counts = SMALL._draw(scheme, generator(9, number))
        rows = pd.DataFrame({"y": y, "w": w, "g": np.arange(20).repeat(counts)})
        result = fit(rows, population_clusters=20, p=0.5, ssc="cr2")
        errors.append(result.se["ccv_splitfree"] * len(rows) ** 0.5)
    assert simulation.table.se["ols", "ccv_splitfree"] == pytest.approx(np.mean(errors), rel=1e-12)


@pytest.mark.slow
def test_any_number_of_workers_gives_the_same_numbers():
    one, three = (simulate(SMALL, q=0.6, samples=30, reps=20, workers=n).details for n in (1, 3))
    assert one.equals(three)


def test_undefined_samples_are_counted():
    simulation = simulate(population([10] * 4), q=0.5, fully_clustered=True, samples=50)
    lost = simulation.estimates["ols"].isna().sum()
    assert 0 < lost < 50
    assert f"Undefined on {lost} of 50 samples, which are left out: the ols" in repr(simulation)
    assert simulation.details.undefined["fe", "cluster"] == 50
    assert simulation.plot().axes


@pytest.mark.monte_carlo
@pytest.mark.parametrize(
    "design", [{"q": 0.5, "p": 0.5}, {"logit_sd": 1}, {"fully_clustered": True}]
)
def test_large_sample_formulas_match_simulation(design):
    many = population([100] * 200)
    table = simulate(many, samples=600, reps=0, splits=1, workers=1, **design).table.se
    limits = many.variances(**design).xs("total", level="term") ** 0.5
    for estimator in ["ols"] if "fully_clustered" in design else ["ols", "fe"]:
        # The spread of 600 estimates has an error of 3%.
        assert table[estimator, "sd"] == pytest.approx(limits["true"][estimator], rel=0.09)
        for method in ("robust", "cluster"):
            assert table[estimator, method] == pytest.approx(limits[method][estimator], rel=0.02)


@pytest.mark.monte_carlo
def test_cr2_repairs_coverage_with_few_unequal_clusters():
    sizes = np.rint(60 * np.exp(np.linspace(0, 2.5, 30))).astype(int)
    coverage = {
        ssc: sum(
            simulate(
                population(sizes, seed), q=0.4, samples=40, seed=seed, reps=0, splits=1, ssc=ssc
            ).details.coverage
            for seed in range(25)
        )
        / 25
        for ssc in ("none", "cr2")
    }
    for estimator, method in (("ols", "ccv_splitfree"), ("fe", "ccv")):
        assert coverage["none"][estimator, method] < 0.92
        assert 0.93 <= coverage["cr2"][estimator, method] <= 0.98
        assert 0.93 <= coverage["none"][estimator, "advised"] <= 0.98


@pytest.mark.monte_carlo
def test_a_small_version_of_tables_2_and_3():
    table = paper_tables(samples=100, progress=False).reset_index()
    exception = (table.design == 5) & (table.estimator == "ols") & (table.method == "ccv")
    assert table.se[exception].item() < 0.8 * table.paper_se[exception].item()
    # Only design 5 tells the two readings of the 1 − p term apart by design.
    table = table[~exception & ((table.method != "ccv_g_fold") | (table.design == 5))]
    # The full run's tolerances, and three Monte Carlo errors of 100 samples where they matter.
    allowed = 0.08 + 3 / np.sqrt(200) * (table.method == "sd")
    assert ((table.se / table.paper_se - 1).abs() <= allowed).all()
    table = table.dropna(subset="paper_coverage")
    noise = np.sqrt(table.paper_coverage * (1 - table.paper_coverage) / 100)
    assert ((table.coverage - table.paper_coverage).abs() <= 0.03 + 3 * noise).all()
