"""Treatment that was randomised within pairs and blocks."""

import numpy as np
import pandas as pd
import pyfixest as pf
import pytest
from scipy import stats
from support.planes import dummies, plane_ccv
from support.samples import assert_same_answer, has_note, make_sample, quoted, shown
from support.trials import make_trial, ranks_within

import ccvmagic
from ccvmagic import ClusterSEError, clusterse

PAIRS, SCHOOL_PAIRS = make_trial((2,) * 20), make_trial((2,) * 20, pupils=6)
BLOCKS = make_trial((6, 8, 12) * 8, effect_sd=1)


def blocked(data, formula="y ~ w", **options):
    return clusterse(formula, data, assigned_within="block", **options)


def refused(*arguments, **options):
    with pytest.raises(ClusterSEError) as caught:
        blocked(*arguments, **options)
    return str(caught.value)


@pytest.mark.parametrize("formula", ["y ~ w", "y ~ w | block", "y ~ w + C(block)"])
@pytest.mark.parametrize(
    ("data", "cluster"),
    [(PAIRS, None), (PAIRS, "block"), (SCHOOL_PAIRS, "school"), (make_trial((2,) * 900), None)],
)
def test_equal_pairs_give_the_paired_t_test(data, cluster, formula):
    means = data.pivot_table("y", "block", "w")
    expected = stats.ttest_rel(means[1], means[0])
    answer = blocked(data, formula, cluster=cluster).advised
    ours = answer.statistic, answer.p_value, answer.dof, answer.conf_low, answer.conf_high
    theirs = expected.statistic, expected.pvalue, expected.df, *expected.confidence_interval()
    assert ours == pytest.approx(theirs, rel=1e-8)


def test_equal_blocks_have_neymans_variance_where_their_effects_add_nothing():
    data = make_trial((8,) * 25, seed=1)
    arms = data.groupby(["block", "w"]).y
    neyman = (arms.var() / arms.size()).sum() / 25**2
    assert blocked(data, "y ~ w | block").advised.std_error == pytest.approx(neyman**0.5, rel=1e-9)


@pytest.mark.parametrize("weights", [None, "weight"])
@pytest.mark.parametrize("q", [1, 0.4])
def test_blocks_of_schools_take_the_place_of_clusters_in_the_ccv(q, weights):
    data = make_trial((6, 8, 12) * 8, pupils=3, effect_sd=1)
    result = blocked(data, "y ~ w | block", cluster="school", weights=weights, q=q)
    rows = data.assign(g=data.block)
    others = dummies(rows, "block").T
    expected = plane_ccv(rows, [rows.w], others, unit="school", weights=weights, q=q)
    assert result.se["ccv_splitfree"] == pytest.approx(expected.item() ** 0.5, rel=1e-8)


def test_three_arms_in_blocks_get_a_plane_in_each():
    data = make_trial((9, 12, 15) * 6, arms=3, effect_sd=1)
    results = blocked(data, "y ~ i(arm, ref=0) | block")
    rows = data.assign(g=data.block)
    expected = plane_ccv(rows, [rows.arm == 1, rows.arm == 2], dummies(rows, "block").T)
    np.testing.assert_allclose(results.vcov("ccv_splitfree"), expected, rtol=1e-8)


def test_blocks_within_clusters_are_sampled_by_cluster():
    data = make_trial((4,) * 100, effect_sd=1)
    result = blocked(data, cluster="district", assigned_to="rows", q=0.3)
    at_one = blocked(data).se["ccv_splitfree"]
    by_district = clusterse("y ~ w", data, cluster="district", reps=0).se["cluster"]
    assert result.se["ccv_splitfree"] ** 2 == pytest.approx(0.3 * at_one**2 + 0.7 * by_district**2)


def test_pairs_beside_larger_blocks_enter_whole():
    data = make_trial((2, 8) * 15, pupils=2)
    rows = data.assign(g=data.block)
    expected = plane_ccv(rows, [rows.w], dummies(rows, "block").T, unit="school")
    result = blocked(data, "y ~ w | block", cluster="school")
    assert result.se["ccv_splitfree"] == pytest.approx(expected.item() ** 0.5, rel=1e-8)


def test_blocks_is_another_name_and_the_regression_stays_as_typed():
    result = clusterse("y ~ w + x", BLOCKS, blocks="block")
    assert_same_answer(result, blocked(BLOCKS, "y ~ w + x"))
    assert result.estimate == pytest.approx(pf.feols("y ~ w + x", BLOCKS).coef()["w"])


def test_the_papers_methods_are_left_out_with_the_reason():
    result = blocked(BLOCKS)
    assert result.se[["ccv", "tscb"]].isna().all()
    assert has_note(result, "not within blocks")
    assert "TSCB" not in shown(result)


@pytest.mark.parametrize(
    ("data", "cluster"), [(PAIRS, None), (SCHOOL_PAIRS, "school"), (BLOCKS, None)]
)
def test_a_clean_trial_has_no_warning_and_its_sentence_names_the_blocks(data, cluster):
    result = blocked(data, cluster=cluster)
    assert not result.warnings
    assert "Note:" not in shown(result)
    assert "within" in result.methods_sentence
    assert "block" in result.methods_sentence


def test_a_fitted_model_takes_the_blocks():
    model = pf.feols("y ~ w + x", SCHOOL_PAIRS, vcov={"CRV1": "school"})
    result = clusterse(model, assigned_within="block")
    assert_same_answer(result, blocked(SCHOOL_PAIRS, "y ~ w + x", cluster="school"))
    assert "ignores the randomisation within each block" in shown(result)


def test_with_no_clusters_rows_get_the_robust_standard_error():
    data = make_sample()
    result = clusterse("y ~ w + x", data, assigned_to="rows", ssc="stata")
    expected = pf.feols("y ~ w + x", data, vcov="hetero")
    assert result.advised.method == "robust"
    assert result.advised.std_error == pytest.approx(expected.se()["w"])
    assert result.advised.p_value == pytest.approx(expected.pvalue()["w"])
    assert not result.warnings
    with pytest.raises(ClusterSEError, match="assigned_to = rows"):
        clusterse("y ~ w + x", data)


def test_unequal_shares_warn_of_confounding_and_the_formula_that_is_given_does_not():
    data = make_trial((10,) * 30)
    rank = ranks_within(data.block.to_numpy(), np.random.default_rng(0))
    data["w"] = (rank < np.where(data.block < 15, 2, 8)) * 1
    (warning,) = blocked(data, "y ~ w + x").warnings
    assert "confounded" in warning
    assert not blocked(data, quoted(warning)[0]).warnings


def test_blocks_of_odd_size_are_not_called_confounded():
    assert not blocked(make_trial((3, 5, 7) * 10)).warnings


def test_clusters_whose_shares_are_too_alike_are_noticed():
    data = make_trial((10,) * 30)
    result = clusterse("y ~ w", data, cluster="block")
    assert "assigned_within = block" in quoted(result.advice)
    assert result.advised.method != "robust"
    assert result.advised.std_error == pytest.approx(blocked(data).advised.std_error, rel=0.05)


def test_fixed_effects_that_hold_a_few_clusters_are_noticed_but_change_nothing():
    result = clusterse("y ~ w | block", SCHOOL_PAIRS, cluster="school")
    assert "assigned_within = block" in quoted(result.advice)
    assert result.advised.method == "cluster"


def test_another_column_is_never_taken_for_blocks():
    with_it, without = (
        clusterse("y ~ w", data, cluster="school", assigned_to="school")
        for data in (SCHOOL_PAIRS, SCHOOL_PAIRS[["y", "w", "school"]])
    )
    assert_same_answer(with_it, without)


@pytest.mark.parametrize("seed", range(10))
def test_independent_assignment_is_not_taken_for_blocks(seed):
    result = clusterse("y ~ w", make_sample(30, 20, seed, logit_sd=0), cluster="g", reps=0)
    assert "assigned_within" not in shown(result)


def test_blocks_with_one_arm_are_counted():
    data = BLOCKS[(BLOCKS.block > 1) | (BLOCKS.w == 1)]
    assert has_note(blocked(data, "y ~ w | block"), "In 2 of the 24 blocks")


def test_blocks_that_were_assigned_whole_are_refused_with_a_call_that_works():
    data = BLOCKS.assign(w=BLOCKS.block % 2)
    assert "assigned_to = block" in quoted(refused(data))
    assert clusterse("y ~ w", data, cluster="block", assigned_to="block").advised.std_error > 0


def test_missing_blocks_are_dropped_with_a_note():
    data = BLOCKS.assign(block=BLOCKS.block.where(BLOCKS.block > 0))
    before = data.copy()
    result = blocked(data)
    assert result.nobs == len(data) - 6
    assert any("6" in note and "block" in note for note in result.notes)
    pd.testing.assert_frame_equal(data, before)


def test_a_unit_in_two_blocks_is_refused():
    data = SCHOOL_PAIRS.copy()
    data.loc[0, "block"] = 1
    assert "several blocks" in refused(data, cluster="school", assigned_to="school")


def test_strata_is_refused_with_both_meanings():
    with pytest.raises(ClusterSEError, match="assigned_within.*sampled_within"):
        clusterse("y ~ w", BLOCKS, cluster="block", strata="block")


@pytest.mark.parametrize(("data", "cluster"), [(PAIRS, None), (SCHOOL_PAIRS, "school")])
def test_a_placebo_shuffles_within_the_pairs(data, cluster):
    """Each pair's difference is a power of 2, so an estimate shows which pairs were swapped."""
    data = data[data.block < 8].assign(y=lambda x: x.w * 2.0**x.block + 1000 * x.block)
    check = ccvmagic.placebo("y ~ w", data, cluster=cluster, assigned_within="block", draws=40)
    signed_sums = np.asarray(check.estimates) * 8
    np.testing.assert_allclose(signed_sums % 2, 1)
    assert np.abs(signed_sums).max() <= 255 + 1e-6
    assert len(set(signed_sums.round())) > 25


def test_a_trait_of_the_cluster_gets_the_sum_of_its_subgroups_ccvs():
    data = make_sample(40, 120, logit_sd=0).assign(urban=lambda x: x.g % 2)
    options = {"cluster": "g", "assigned_to": "rows", "reps": 0}
    result = clusterse("y ~ w * urban", data, effect="w:urban", **options)
    parts = [plane_ccv(rows, [rows.w], []).item() for _, rows in data.groupby("urban")]
    assert result.advised.method == "ccv_splitfree"
    assert result.se["ccv_splitfree"] == pytest.approx(sum(parts) ** 0.5, rel=1e-6)
    assert result.se["ccv_splitfree"] < 0.7 * result.se["cluster"]


@pytest.mark.monte_carlo
@pytest.mark.parametrize(("sizes", "pupils"), [((2,) * 12, 4), ((8,) * 8, 3), ((4,) * 30, 1)])
def test_the_interval_covers_and_is_not_too_long(sizes, pupils):
    data, random = make_trial(sizes, pupils), np.random.default_rng(0)
    block = data.groupby("school").block.first().to_numpy()
    effect = 1 + (sizes[0] > 2) * random.normal(size=len(sizes))[data.block]
    answers = []
    for _ in range(400):
        w = (ranks_within(block, random) < sizes[0] // 2)[data.school] * 1
        dealt = data.assign(w=w, y=data.y - data.w + effect * w)
        answers.append(blocked(dealt, cluster="school" if pupils > 1 else None).advised)
    low, high = np.array([(x.conf_low, x.conf_high) for x in answers]).T
    assert np.mean((low < effect.mean()) & (effect.mean() < high)) > 0.92
    assert np.mean(high - low) < 1.25 * 3.92 * np.std(low + high) / 2
