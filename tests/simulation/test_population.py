import numpy as np
import pytest
from scipy import integrate, stats
from scipy.special import expit, logit
from support.literal import difference

from ccvmagic import ClusterSEError, Population


@pytest.fixture(scope="module")
def numbered():
    """An outcome says which unit was drawn."""
    units = np.arange(30_000)
    return Population(units, -units - 1, units * 7 % 300)


def test_two_stage_sampling(numbered):
    sample = numbered.sample(q=0.4, p=0.25, seed=1)
    units = np.where(sample.w, -sample.y - 1, sample.y).astype(int)
    assert len(set(units)) == len(units)
    assert (units * 7 % 300 == sample.cluster).all()
    sizes = sample.groupby("cluster").size()
    assert stats.binomtest(len(sizes), 300, 0.4).pvalue > 0.001
    assert stats.binomtest(len(sample), 100 * len(sizes), 0.25).pvalue > 0.001
    assert sizes.var() == pytest.approx(100 * 0.25 * 0.75, rel=0.4)
    assert len(numbered.sample()) == 30_000


def test_two_stage_assignment(numbered):
    odds = logit(numbered.sample(logit_mean=0.5, logit_sd=0.6).groupby("cluster").w.mean())
    assert odds.mean() == pytest.approx(0.5, abs=0.12)
    assert odds.std() == pytest.approx(np.hypot(0.6, 0.22), abs=0.09)
    shares = numbered.sample(fully_clustered=True, logit_mean=-1).groupby("cluster").w.mean()
    assert set(shares) == {0, 1}
    assert stats.binomtest(int(shares.sum()), 300, expit(-1)).pvalue > 0.001


def test_from_sample_follows_section_6(data):
    population = Population.from_sample("y ~ w", data, cluster="g")
    rows = data.sort_values("g", kind="stable")
    effects = np.array([difference(part) for _, part in rows.groupby("g")])[rows.g]
    np.testing.assert_allclose(population.y0, rows.y - effects * rows.w)
    np.testing.assert_allclose(population.y1, rows.y + effects * (1 - rows.w))
    assert population.cluster.tolist() == rows.g.tolist()
    odds = logit(data.groupby("g").w.mean())
    assert (population.logit_mean, population.logit_sd) == pytest.approx((odds.mean(), odds.std()))


def test_from_a_fully_clustered_sample(data):
    data.loc[0, "y"] = np.nan
    population = Population.from_sample("y ~ I(g < 4)", data, cluster="g")
    assert set(population.sample().groupby("cluster").w.mean()) <= {0, 1}
    assert "Dropped 1 of" in repr(population)


def test_census_like():
    population = Population.census_like(effect_scale=4)
    assert (population.n_units, population.n_clusters) == (2_632_840, 52)
    assert "Synthetic" in repr(population)
    np.testing.assert_allclose(
        Population.census_like().scale_effects(4).y1, population.y1, atol=1e-4
    )


def test_ols_variance_term_by_term():
    random = np.random.default_rng(0)
    cluster, (y0, y1) = random.integers(5, size=40), random.normal(size=(2, 40))
    p, q = 0.3, 0.6
    mu, square = (
        integrate.quad(lambda z, k=k: expit(0.4 + 0.8 * z) ** k * stats.norm.pdf(z), -12, 12)[0]
        for k in (1, 2)
    )
    sigma2, u0, u1 = square - mu**2, y0 - y0.mean(), y1 - y1.mean()
    level, members = u1 / mu + u0 / (1 - mu), [cluster == m for m in range(5)]
    expected = [
        np.mean(u1**2 / mu + u0**2 / (1 - mu)),
        -p * np.mean((u1 - u0) ** 2),
        -p * sigma2 * np.mean(level**2),
        p * (1 - q) * sum((u1 - u0)[inside].sum() ** 2 for inside in members) / 40,
        p * sigma2 * sum(level[inside].sum() ** 2 for inside in members) / 40,
    ]
    table = Population(y0, y1, cluster).variances(p=p, q=q, logit_mean=0.4, logit_sd=0.8)
    np.testing.assert_allclose(table["true"]["ols"], [*expected, sum(expected)], rtol=1e-8)


@pytest.mark.parametrize(
    ("build", "reason"),
    [
        (lambda: Population([1, 2], [1, 2, 3], [1, 2]), "one value for each unit"),
        (lambda: Population([1, np.nan], [1, 2], [1, 2]), "y0 is missing.*position 1"),
        (lambda: Population([1, 2], [1, 2], [1, 1]), "two clusters"),
        (lambda: Population([1, 2], [1, 2], [1, 2]).sample(q=0), "above 0"),
        (lambda: Population([1, 2], [1, 2], [1, 2]).sample(logit_sd=-1), "logit_sd must be"),
    ],
)
def test_refusals(build, reason):
    with pytest.raises(ClusterSEError, match=reason):
        build()


def test_two_clusterings_are_refused(data):
    with pytest.raises(ClusterSEError, match="one clustering"):
        Population.from_sample("y ~ w", data, cluster="g + year")
