"""No rule about cost changes an answer by much. Where CR2 is too costly, it is approximated."""

import numpy as np
import pytest
from support.dense import Dense
from support.samples import fit, has_note, make_blocks, make_event_study, make_sample, shown

from ccvmagic._estimators.linear import cr2_costs

APPROXIMATE = "we approximate it from each cluster's leverage"


def paired_t(rows):
    """The standard error and degrees of freedom of the paired t test on the schools' means."""
    means = rows.groupby(["block", "w"]).y.mean().unstack()
    return (means[1] - means[0]).sem(), len(means) - 1


@pytest.mark.parametrize("pairs", [20, 149, 151, 401, 3000])
def test_a_paired_trial_gets_the_paired_standard_error_at_any_size(pairs):
    rows = make_blocks(pairs)
    result = fit(rows, "y ~ w | block", assigned_to="g")
    assert result.advised.std_error == pytest.approx(paired_t(rows)[0], rel=0.5 / pairs)
    assert has_note(result, APPROXIMATE) == (pairs > 400)
    assert ("approximates CR2" in result.methods_sentence) == (pairs > 400)


def test_the_paired_standard_error_needs_no_stated_design():
    rows = make_blocks(500)
    assert fit(rows, "y ~ w | block").advised.std_error == pytest.approx(paired_t(rows)[0], 1e-3)


def test_with_many_pairs_the_difference_is_not_put_down_to_few_clusters():
    text = shown(fit(make_blocks(500), "y ~ w | block", assigned_to="g"))
    assert "what the controls and fixed effects take out" in text


@pytest.mark.parametrize("weights", [None, "weight"])
@pytest.mark.parametrize("schools", [2, 4])
def test_the_approximation_is_close_to_the_full_hat_matrix(schools, weights):
    rows = make_blocks(410, schools, pupils=2).sample(frac=0.9, random_state=0)
    rows = rows.reset_index(drop=True)
    result = fit(rows, "y ~ w + x | block", assigned_to="g", weights=weights, ssc="cr2")
    variance, _ = Dense(rows, "w", ["x"], ["block"], [], weights).cr2()
    assert has_note(result, APPROXIMATE)
    assert result.advised.std_error == pytest.approx(np.sqrt(variance), rel=0.02)


def test_few_treated_clusters_keep_their_few_degrees_of_freedom():
    rows = make_sample(40, 50).assign(firm=lambda x: np.arange(len(x)) * 7 % 450)
    rows["w"] = (rows.g < 3) * 1
    result = fit(rows, "y ~ w | firm", assigned_to="g")
    variance, dof = Dense(rows, "w", [], ["firm"], [], None).cr2()
    assert has_note(result, APPROXIMATE)
    assert result.advised.std_error == pytest.approx(np.sqrt(variance), rel=0.05)
    assert result.advised.dof == pytest.approx(dof, rel=0.3)


def test_cr2_that_is_not_cheap_is_still_computed_where_it_matters(monkeypatch):
    rows = make_blocks(190)
    expected = fit(rows, "y ~ w + x | block", assigned_to="g", ssc="cr2").advised
    monkeypatch.setattr(cr2_costs, "_CHEAP_PRODUCTS", 0)
    assert fit(rows, "y ~ w + x | block", assigned_to="g").advised == expected


def test_cr2_that_is_left_out_would_change_little(monkeypatch):
    rows = make_blocks(2000)
    exact = fit(rows, "y ~ w + x", assigned_to="g", ssc="cr2").advised
    monkeypatch.setattr(cr2_costs, "_CHEAP_PRODUCTS", 0)
    result = fit(rows, "y ~ w + x", assigned_to="g")
    assert result.advised.ssc == "none"
    assert result.advised.std_error == pytest.approx(exact.std_error, rel=0.01)


@pytest.mark.parametrize("heavy", [1e5, 1e6, 1e8, 1e9, 1e10, 2e10, 5e10])
def test_cr2_settles_or_is_withheld_as_one_weight_grows(heavy):
    rows = make_event_study(30, 2).assign(treat=lambda x: x.g % 2)

    def errors(weight):
        weighted = rows.assign(weight=np.where(rows.g == 1, weight, 1 + rows.g % 3))
        formula = "y ~ i(year, treat, ref=2002) | g + year"
        return fit(weighted, formula, weights="weight", assigned_to="g").tidy().std_error

    settled, extreme = errors(1e4), errors(heavy)
    assert (extreme.isna() | (extreme > 0.8 * settled)).all()
