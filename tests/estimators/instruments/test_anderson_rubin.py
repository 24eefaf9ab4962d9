"""The Anderson-Rubin set, against the reduced form that a user could run at each effect."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from support.samples import fit, make_compliers, shown

import ccvmagic

WEAK, STRONG = make_compliers(0.13), make_compliers(2)
DESIGNS = {
    "clusters": {"assigned_to": "g"},
    "rows": {"assigned_to": "rows"},
    "half sampled": {"assigned_to": "rows", "q": 0.5, "p": 0.3, "weights": "weight"},
    "rooms": {"assigned_to": "room", "q": 0.8},
    "blocks": {"assigned_to": "rows", "assigned_within": "year", "q": 0.5},
    "strata": {"assigned_to": "rows", "sampled_within": "stratum", "q": "share"},
    "two ways": {"cluster": "g + year"},
    "no clusters": {"cluster": None, "assigned_to": "rows"},
}


@pytest.mark.parametrize("instruments", [["z"], ["z", "z3"]])
@pytest.mark.parametrize("ssc", ["none", "cr2"])
@pytest.mark.parametrize("design", DESIGNS)
def test_its_ends_are_where_the_reduced_form_just_rejects(design, ssc, instruments):
    rows = make_compliers(0.25).assign(stratum=lambda x: x.g // 5, share=lambda x: x.g // 20 / 2)
    options, terms = DESIGNS[design] | {"ssc": ssc}, " + ".join(instruments)
    result = fit(rows, f"y ~ x | d ~ {terms}", **options)
    robust, answer = result.anderson_rubin, result.advised

    def p_value(effect):
        net, same = rows.assign(y=rows.y - effect * rows.d), options | {"ssc": answer.ssc}
        reduced = fit(net, f"y ~ {terms} + x", effect=instruments, **same)
        return reduced.test(method=answer.method).p_value

    # With two instruments, the reduced form has one parameter more.
    tolerance = 1e-6 if len(instruments) == 1 else 0.02
    ((low, high),) = robust.intervals
    assert [p_value(low), p_value(high)] == pytest.approx([0.05, 0.05], rel=tolerance)
    assert np.log(robust.p_value) == pytest.approx(np.log(p_value(0)), rel=tolerance)


def test_with_one_instrument_it_solves_the_quadratic():
    def slope_and_scores(values):
        z = WEAK.z - WEAK.z.mean()
        slope = z @ values / (z @ z)
        return slope, (z * (values - values.mean() - slope * z)).groupby(WEAK.g).sum() / (z @ z)

    (reduced, of_y), (first, of_d) = map(slope_and_scores, (WEAK.y, WEAK.d))
    result = fit(WEAK, "y ~ 1 | d ~ z", assigned_to="g", ssc="stata", level=0.8)
    assert result.advised.ssc == "stata"
    factor = 40 / 39 * 1199 / 1198 * 1.30363859**2  # the t quantile for 39 degrees of freedom
    terms = [first**2, -2 * first * reduced, reduced**2]
    terms -= factor * np.array([of_d @ of_d, -2 * of_d @ of_y, of_y @ of_y])
    assert result.anderson_rubin.intervals[0] == pytest.approx(sorted(np.roots(terms)))


def test_it_follows_q_and_the_level():
    result = fit(WEAK, "y ~ x | d ~ z")
    assert (
        result.at(q=0.3, level=0.9).anderson_rubin
        == fit(WEAK, "y ~ x | d ~ z", q=0.3, level=0.9).anderson_rubin
    )
    assert result.at(q=0.3).anderson_rubin != result.anderson_rubin
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.anderson_rubin.p_value = 0


def test_two_rays_and_the_whole_line_are_said_in_words():
    rows = make_compliers(0.02)
    line = fit(rows, "y ~ x | d ~ z", assigned_to="g")
    assert line.anderson_rubin.intervals == ((-np.inf, np.inf),)
    assert "unbounded: it holds every value" in shown(line)
    rays = fit(rows.assign(y=rows.y + rows.z), "y ~ x | d ~ z", assigned_to="g")
    (_, low), (high, _) = rays.anderson_rubin.intervals
    assert low < 0 < high
    assert (0 in rays.anderson_rubin, 1e9 in rays.anderson_rubin) == (False, True)
    assert "everything below" in shown(rays)
    assert "inf" not in shown(rays)


def test_instruments_that_disagree_give_an_empty_set():
    rows = STRONG.assign(y=STRONG.y + STRONG.z3)
    assert fit(rows, "y ~ x | d ~ z + z3", assigned_to="g").anderson_rubin.intervals == ()


def test_a_weak_instrument_gets_it_as_the_answer():
    result = fit(make_compliers(0.1), "y ~ x | d ~ z")
    ((low, high),), text = result.anderson_rubin.intervals, shown(result)
    assert f"Report the Anderson–Rubin 95% interval, {low:.2f} to {high:.2f}" in text
    assert "Anderson–Rubin" in result.warnings[0]
    assert "Anderson and Rubin" in result.methods_sentence
    assert "<- report" not in text
    # The usual interval excludes zero, and must not be what the sentence on q rests on.
    assert result.advised.conf_low > 0
    assert "The Anderson–Rubin interval includes zero at every q" in text


def test_a_strong_instrument_keeps_it_out_of_the_way():
    for formula in ("y ~ x | d ~ z", "y ~ x | d ~ z + z2 + z3"):
        result = fit(STRONG, formula)
        assert not result.warnings
        assert "Anderson" not in result.summary() + repr(ccvmagic.table(result))
        assert 1 in result.anderson_rubin


def test_there_is_none_without_exactly_one_instrumented_effect():
    assert fit(WEAK, "y ~ d").anderson_rubin is None
    assert fit(WEAK, "y ~ x | d ~ z", effect="x").anderson_rubin is None
    several = fit(make_compliers(0.05), "y ~ x | d + d2 ~ z + z2")
    assert several.anderson_rubin is None
    assert "zero" not in shown(several).partition("Why:")[2].partition("Std. error")[0]


def test_each_outcome_has_its_own():
    options = {"cluster": "g + year", "ssc": "cr2"}
    table = fit(WEAK, "y + y2 ~ x | d ~ z", **options)
    for outcome in ("y", "y2"):
        alone = fit(WEAK, f"{outcome} ~ x | d ~ z", **options).anderson_rubin
        np.testing.assert_allclose(table[outcome, "d"].anderson_rubin.intervals, alone.intervals)


def test_a_manuscript_names_the_estimator_and_warns():
    results = [
        fit(WEAK, "y ~ d + x"),
        fit(STRONG, "y ~ x | d ~ z"),
        fit(make_compliers(0.1), "y ~ x | d ~ z"),
    ]
    table = ccvmagic.table(results, digits=2)
    frame, ((low, high),) = table.to_frame(), results[2].anderson_rubin.intervals
    assert frame.loc["Model"].tolist() == ["OLS", "2SLS", "2SLS"]
    assert frame.loc["First-stage F"].tolist() == [
        "",
        *(f"{x.first_stage_f:,.1f}" for x in results[1:]),
    ]
    assert frame.loc["Anderson–Rubin 95% interval"].iloc[2] == f"[{low:.2f}, {high:.2f}]"
    assert "In column (3), the instruments are weak" in " ".join(table.to_markdown().split())
    asked = ccvmagic.table(results[1], anderson_rubin=True).to_frame()
    assert isinstance(asked.loc["Anderson–Rubin 95% interval"], pd.Series)


@pytest.mark.monte_carlo
def test_it_covers_where_the_usual_interval_does_not():
    results = [
        fit(make_compliers(0.03, seed=x), "y ~ x | d ~ z", assigned_to="g") for x in range(400)
    ]
    assert 0.925 < np.mean([1 in each.anderson_rubin for each in results]) < 0.98
    assert np.mean([x.advised.conf_low < 1 < x.advised.conf_high for x in results]) < 0.925
