import numpy as np
import pytest
from support.samples import fit, has_note, make_sample

RANDOM = make_sample(clusters=100, size=600, logit_sd=0)
PARTLY = make_sample(clusters=100, size=600, logit_sd=0.4)
FULLY = make_sample(clusters=100, size=50, one_arm=100)


@pytest.mark.parametrize(
    ("sample", "formula", "q", "method", "reason"),
    [
        (RANDOM, "y ~ w", 1, "robust", "no need to cluster"),
        (RANDOM, "y ~ w | g", None, "robust", "give their share as `q`"),
        (RANDOM, "y ~ w", 0.5, "ccv_splitfree", "only some of the population's"),
        (RANDOM, "y ~ w", 0, "cluster", "only a small share"),
        (PARTLY, "y ~ w", 1, "ccv_splitfree", "share treated differs across clusters"),
        (PARTLY, "y ~ w | g", 1, "ccv", "share treated differs across clusters"),
        (FULLY, "y ~ w", None, "cluster", "constant within each g"),
        (make_sample(clusters=300, size=6), "y ~ w | g", 1, "cluster", "too small"),
    ],
)
def test_advice_follows_the_design(sample, formula, q, method, reason):
    result = fit(sample, formula, q=q)
    assert result.recommended == method
    assert reason in result.advice


def test_the_outcome_has_no_say_in_the_method():
    noise = np.random.default_rng(0).normal(size=len(PARTLY))
    results = [fit(PARTLY.assign(y=y), q=1) for y in (PARTLY.y, noise, noise + 9 * PARTLY.g)]
    assert {result.recommended for result in results} == {"ccv_splitfree"}


def test_cr2_is_advised_where_few_clusters_carry_the_weight(data):
    assert "CR2" in fit(data, q=0.5).advice
    assert "CR2" not in fit(PARTLY, q=0.5).advice


@pytest.mark.parametrize("formula", ["y ~ w", "y ~ w | g"])
@pytest.mark.parametrize("sample", [RANDOM, PARTLY])
@pytest.mark.parametrize("q", [0.5, 1])
def test_clean_large_data_gets_no_notes(sample, formula, q):
    assert fit(sample, formula, q=q, reps=1000).notes == ()


@pytest.mark.parametrize(
    ("sample", "warning"),
    [
        (make_sample(clusters=8), "With only 8 clusters"),
        (PARTLY.assign(g=PARTLY.g.clip(upper=50)), "so unequal"),
        (FULLY.assign(w=FULLY.g < 3), "Only 3 clusters (g) had any treated"),
        (FULLY.assign(w=FULLY.g >= 3), "Only 3 clusters (g) had any untreated"),
    ],
)
def test_a_doubt_about_the_answer_is_a_warning(sample, warning):
    result = fit(sample)
    assert any(warning in text for text in result.warnings)
    assert has_note(result, warning)


@pytest.mark.parametrize(
    ("sample", "options", "note", "label", "remark"),
    [
        (make_sample(100, size=30, logit_sd=0), {}, "CCV is too large", "CCV", "too large"),
        (make_sample(300, size=6), {}, "TSCB may be too large or too small", "TSCB", "unreliable"),
        (make_sample(8, logit_sd=0), {}, "With only 8 clusters", "Cluster", "few clusters"),
        (PARTLY, {"reps": 30}, "Another seed would move TSCB", "TSCB", "seed"),
        (PARTLY, {"splits": 1}, "one random split", "CCV", "seed"),
    ],
)
def test_a_doubt_about_another_method_is_a_note_by_its_row(sample, options, note, label, remark):
    result = fit(sample, **options)
    assert result.warnings == ()
    assert has_note(result, note)
    (row,) = (line for line in repr(result).split("\n") if line.startswith(f"{label}  "))
    assert remark in row


@pytest.mark.monte_carlo
def test_monte_carlo_error_of_the_splits_is_measured():
    sample = make_sample(clusters=3, logit_sd=0)
    results = [fit(sample, splits=4, seed=seed, reps=0) for seed in range(100)]
    errors = [result.se["ccv"] for result in results]
    assert np.nanstd(errors) / np.nanmean(errors) > 0.1
    assert sum(has_note(result, "Another seed would move CCV") for result in results) > 50
    assert not has_note(fit(sample, splits=500, reps=0), "Another seed")


def test_monte_carlo_error_that_could_decide_significance():
    result = fit(PARTLY, q=1, reps=1000)
    marginal = PARTLY.assign(y=PARTLY.y - result.tidy().conf_low["tscb"] * PARTLY.w)
    assert has_note(fit(marginal, q=1, reps=1000), "enough to decide")
