import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.samples import assert_same, fit, make_sample
from threadpoolctl import threadpool_info

from ccvmagic._core.threads import one_blas_thread

samples = st.builds(
    make_sample,
    clusters=st.integers(5, 20),
    size=st.integers(20, 60),
    seed=st.integers(0, 10**6),
    one_arm=st.integers(0, 2),
)
formulas = st.sampled_from(["y ~ w", "y ~ w | g", "y ~ w + x + k", "y ~ w + x | g + year"])
shares = st.floats(0, 1)
conventions = st.sampled_from(["none", "stata", "cr2"])
quick = settings(max_examples=25)


@quick
@given(samples, formulas, shares, st.floats(-1e4, 1e4), st.sampled_from([1e-9, 0.1, 7, 1e9]))
def test_shift_and_scale_of_the_outcome(sample, formula, q, shift, scale):
    plain = fit(sample, formula, q=q)
    moved = fit(sample.assign(y=scale * (sample.y + shift)), formula, q=q)
    assert moved.estimate == pytest.approx(scale * plain.estimate, rel=1e-7)
    np.testing.assert_allclose(moved.se, scale * plain.se, rtol=1e-7)


@pytest.mark.parametrize("formula", ["y ~ w", "y ~ w + x | g"])
def test_a_huge_offset(data, formula):
    moved = fit(data.assign(y=data.y + 1e9, x=data.x + 1e8), formula)
    np.testing.assert_allclose(moved.se, fit(data, formula).se, rtol=1e-5)


@quick
@given(samples, formulas, shares, st.randoms())
def test_relabelled_clusters(sample, formula, q, random):
    labels = [f"c{number}" for number in random.sample(range(1000), 20)]
    relabelled = sample.assign(g=np.array(labels)[sample.g])
    assert_same(fit(relabelled, formula, q=q), fit(sample, formula, q=q))


@quick
@given(samples, formulas, shares, conventions)
def test_ccv_at_q_zero_is_the_cluster_value(sample, formula, p, ssc):
    se = fit(sample, formula, q=0, p=p, ssc=ssc).se
    assert set(se.filter(like="ccv")) == {se["cluster"]}


@quick
@given(samples, formulas, shares, shares, conventions)
def test_at_equals_a_fresh_call(sample, formula, q, p, ssc):
    moved = fit(sample, formula, seed=3).at(q=q, p=p, ssc=ssc)
    fresh = fit(sample, formula, seed=3, q=q, p=p, ssc=ssc)
    assert_same(moved, fresh, rtol=0)
    assert np.array_equal(moved.draws, fresh.draws)
    assert moved.notes == fresh.notes


@pytest.mark.parametrize("formula", ["y ~ w", "y ~ w + x | g"])
def test_the_number_of_threads_changes_no_bit(monkeypatch, formula):
    sample = make_sample(clusters=300, size=2000)
    results = []
    for threads in (1, 4):
        monkeypatch.setattr("ccvmagic._core.threads.thread_count", lambda threads=threads: threads)
        results.append(fit(sample, formula, q=0.4, reps=1000))
    assert results[0].tidy().equals(results[1].tidy())
    assert np.array_equal(results[0].draws, results[1].draws)


def test_blas_gets_its_threads_back_when_work_overlaps():
    def counts():
        return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}

    before, first, second = counts(), one_blas_thread(), one_blas_thread()
    first.__enter__(), second.__enter__()
    first.__exit__(None, None, None)
    assert 1 in counts()
    second.__exit__(None, None, None)
    assert counts() == before
