"""The package against each equation written out row by row."""

import numpy as np
import pytest
from support import literal
from support.samples import fit, has_note, make_sample

from ccvmagic import ClusterSEError
from ccvmagic._core.paper.ccv_ols import sets_of_coins
from ccvmagic._core.paper.tscb_stage_one import stage_one
from ccvmagic._core.rows.in_memory import ArrayRows

SAMPLES = {
    "plain": make_sample(),
    "one-arm clusters": make_sample(seed=1, one_arm=3),
    "cells of one row": make_sample(clusters=40, size=5, seed=2),
}
every_sample = pytest.mark.parametrize("sample", SAMPLES.values(), ids=SAMPLES)
every_share = pytest.mark.parametrize(("q", "p"), [(1, 1), (0.3, 1), (0.75, 0.2), (1, 0)])


@every_sample
@every_share
def test_ols(sample, q, p):
    result, expected = fit(sample, q=q, p=p, split="z"), literal.ols(sample)
    assert result.estimate == pytest.approx(expected.pop("estimate"), rel=1e-10)
    expected["ccv"] = literal.ols_ccv(sample, sample.z, q, p)
    expected["ccv_splitfree"] = literal.splitfree_ccv(sample, q, p)
    assert (result.se.drop("tscb") ** 2).to_dict() == pytest.approx(expected, rel=1e-10)


@every_sample
@every_share
def test_fixed_effects(sample, q, p):
    result, expected = fit(sample, "y ~ w | g", q=q, p=p), literal.fixed_effects(sample, q)
    assert result.estimate == pytest.approx(expected.pop("estimate"), rel=1e-10)
    assert (result.se.drop("tscb") ** 2).to_dict() == pytest.approx(expected, rel=1e-10)


def test_splits_that_share_a_pass_are_averaged_as_variances(data):
    rows = ArrayRows(len(data))
    splits = [
        rows.toss(coins, 0, len(data)) >> bit & 1
        for coins in sets_of_coins(11, 5, rows, 24)
        for bit in range(coins.bits)
    ]
    assert len({split.tobytes() for split in splits}) == 11
    assert np.mean(splits) == pytest.approx(0.5, abs=0.02)
    expected = np.mean([literal.ols_ccv(data, split, 1, 1) for split in splits])
    assert fit(data, splits=11, seed=5).se["ccv"] ** 2 == pytest.approx(expected, rel=1e-10)


@pytest.mark.monte_carlo
@pytest.mark.parametrize("controls", [(), ("x",)])
@pytest.mark.parametrize("fixed", [False, True])
@pytest.mark.parametrize("copies", [1, 2])
def test_bootstrap_follows_algorithm_1(data, copies, fixed, controls):
    expected = literal.tscb(data, copies, 3000, fixed, controls)
    formula = " + ".join(["y ~ w", *controls]) + (" | g" if fixed else "")
    for resample in ("moments", "rows"):
        result = fit(data, formula, q=1 / copies, reps=6000, resample=resample, progress=False)
        # The Monte Carlo error of the ratio is 1.6%.
        assert result.se["tscb"] == pytest.approx(expected, rel=0.055)


@pytest.mark.parametrize("q", [0, 1e-12, 1e-4, 0.1, 0.4, 0.75, 0.9, 1])
def test_any_q_keeps_the_finite_population_factor(q):
    clusters, _ = stage_one(np.full((2, 200), 5), np.arange(200), q, 8000, seed=0, batch=0)
    with_replacement = np.arange(200).var() / 200
    assert clusters.mean(axis=1).var() / with_replacement == pytest.approx(1 - q, rel=0.06)


def test_counts_are_floored_exactly():
    # 49 * (1 / 49) is below 1 in floating point.
    _, rows = stage_one(np.array([[48, 48], [1, 1]]), np.arange(2), 1, 5, seed=0, batch=0)
    assert (rows[:, 0] == 48).all()
    assert (rows[:, 1] == 1).all()


def test_one_arm_clusters_are_resampled_whole():
    sample = SAMPLES["one-arm clusters"]
    moments, rows = (
        fit(sample, reps=6000, resample=how, progress=False) for how in ("moments", "rows")
    )
    assert moments.se["tscb"] == pytest.approx(rows.se["tscb"], rel=0.05)
    assert has_note(moments, "3 of the 12 clusters")


def test_perfectly_clustered_treatment():
    sample = make_sample(one_arm=12)
    result = fit(sample)
    assert np.isnan(result.se["tscb"])
    assert has_note(result, "no cluster has both")
    assert result.se["ccv_splitfree"] == pytest.approx(result.se["cluster"], rel=1e-12)
    with pytest.raises(ClusterSEError, match="constant within each g, so the fixed effects"):
        fit(sample, "y ~ w | g")


def test_negative_ccv_is_missing_with_the_reason():
    samples = (make_sample(clusters=3, size=12, seed=seed) for seed in range(200))
    sample = next(each for each in samples if literal.ols_ccv(each, each.z, 1, 1) < 0)
    result = fit(sample, split="z")
    assert np.isnan(result.se["ccv"])
    assert has_note(result, "negative")


def test_one_cluster_in_each_arm_has_no_cluster_variance():
    result = fit(make_sample(clusters=2, one_arm=2))
    assert result.se[["cluster", "ccv_splitfree"]].isna().all()
    assert has_note(result, "clustered variance is exactly zero")


def test_an_exact_fit_has_no_standard_errors(data):
    result = fit(data.assign(y=0.1 * data.w + 0.3 * data.x), "y ~ w + x")
    assert result.estimate == pytest.approx(0.1)
    assert result.se.isna().all()
    assert has_note(result, "fits every observation exactly")


def test_matched_pairs_get_no_zero_standard_error(data):
    pairs = data.iloc[:200].assign(g=np.arange(200) // 2, w=np.arange(200) % 2)
    result = fit(pairs, "y ~ w | g")
    assert np.isnan(result.se["tscb"])
    assert has_note(result, "every draw is the same")
    assert result.recommended == "cluster"
