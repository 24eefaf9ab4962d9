"""Clusters that were sampled within strata."""

import numpy as np
import pyfixest as pf
import pytest
from support.planes import plane_ccv
from support.samples import assert_same_answer, fit, has_note, quoted, refusal, shown
from support.trials import make_survey

SURVEY = make_survey()
DESIGN = {"sampled_within": "stratum", "weights": "weight", "assigned_to": "rows"}


def taylor(data, used=None, unsampled=None):
    """The variance of `y ~ w + x` in survey software, one stratum at a time."""
    weight = (data.weight * (1 if used is None else used)).to_numpy()
    x, y = np.column_stack([data.w, data.x, np.ones(len(data))]), data.y.fillna(0).to_numpy()
    bread = np.linalg.inv(x.T * weight @ x)
    residual = y - x @ bread @ (x.T @ (weight * y))
    scored, variance = data.assign(score=(x @ bread[0]) * weight * residual), 0
    for _, rows in scored.groupby("stratum"):
        totals = rows.groupby("g").score.sum()
        part = len(totals) * totals.var() if len(totals) > 1 else totals.item() ** 2
        variance += part * (1 if unsampled is None else 1 - rows[unsampled].iloc[0])
    return variance


def survey(data=SURVEY, formula="y ~ w + x", **options):
    return fit(data, formula, **DESIGN | options)


@pytest.mark.parametrize("ssc", ["none", "stata", "cr2"])
def test_the_default_is_the_taylor_standard_error(ssc):
    result = survey(ssc=ssc)
    assert (result.q, result.advised.method) == (0, "cluster")
    assert result.se["cluster"] == pytest.approx(taylor(SURVEY) ** 0.5, rel=1e-9)
    assert result.advised.std_error == pytest.approx(result.se["cluster"])
    assert 1 < result.advised.dof <= 45 - 12
    assert not result.warnings


def test_cluster_ids_may_start_afresh_in_each_stratum():
    assert_same_answer(survey(cluster="psu", q="q"), survey(q="q"))
    message = refusal(SURVEY, "y ~ w | psu", **DESIGN | {"cluster": "psu"})
    assert "cluster = stratum^psu" in quoted(message)
    absorbed = survey(formula="y ~ w | stratum^psu", cluster="stratum^psu")
    assert_same_answer(absorbed, survey(formula="y ~ w | g"))


@pytest.mark.parametrize("how", ["subset", "missing"])
def test_a_cluster_that_is_left_empty_still_counts(how):
    used = (SURVEY.psu > 0) & (SURVEY.x > -1)
    if how == "subset":
        result = survey(subset="psu > 0 and x > -1")
    else:
        result = survey(SURVEY.assign(y=SURVEY.y.where(used)))
    assert result.se["cluster"] == pytest.approx(taylor(SURVEY, used) ** 0.5, rel=1e-9)
    assert result.se["cluster"] != pytest.approx(survey(SURVEY[used]).se["cluster"], rel=0.01)


def test_a_stratum_with_one_cluster_is_centred_on_the_mean_of_all():
    data = make_survey((4, 1, 6) * 4)
    result = survey(data)
    assert result.se["cluster"] == pytest.approx(taylor(data) ** 0.5, rel=1e-9)
    assert has_note(result, "only one cluster in 4 of the 12 strata")


def test_a_cluster_taken_with_certainty_adds_no_sampling_variance_and_no_note():
    data = make_survey((1, 4, 6) * 4)
    result = survey(data, q="q")
    assert not has_note(result, "only one cluster")
    assert taylor(data, unsampled="q") < result.se["ccv_splitfree"] ** 2 < taylor(data)


@pytest.mark.parametrize("q", [0.25, 1])
def test_one_q_blends_taylors_variance_with_the_ccv_at_one(q):
    at_one = plane_ccv(SURVEY, [SURVEY.w], [SURVEY.x], weights="weight").item()
    expected = (1 - q) * taylor(SURVEY) + q * at_one
    assert survey(q=q).se["ccv_splitfree"] == pytest.approx(expected**0.5, rel=1e-8)
    assert_same_answer(survey(SURVEY.assign(q=q), q="q"), survey(q=q))


def test_each_stratum_has_its_own_q():
    """The variance is linear in the q of a stratum, but for the floor of a part at zero."""
    is_census = SURVEY.stratum < 6
    first, second = (
        survey(SURVEY.assign(q=each * 1.0), q="q").se["ccv_splitfree"] ** 2
        for each in (is_census, ~is_census)
    )
    ends = survey().se["cluster"] ** 2 + survey(q=1).se["ccv_splitfree"] ** 2
    assert first + second == pytest.approx(ends, rel=0.02)
    assert first > taylor(SURVEY.assign(q=is_census * 1.0), unsampled="q")


def test_the_population_may_be_a_column_and_at_sets_one_q_for_all():
    result = survey(q="q")
    assert_same_answer(survey(population_clusters="population"), result)
    assert_same_answer(result.at(q=0.5), survey(q=0.5))
    assert "q=q" in result.spec.replace(" ", "")


def test_the_papers_methods_are_left_out_with_the_reason():
    result = survey(q=0.5)
    assert result.se[["ccv", "tscb"]].isna().all()
    assert has_note(result, "not within strata")


def test_whole_clusters_beside_the_stratas_fixed_effects_do_not_get_a_variance_of_zero():
    data = make_survey((2,) * 30).assign(w=lambda x: x.psu)
    options = {"assigned_to": "g", "weights": None}
    result = survey(data, "y ~ w | stratum", **options)
    plain = fit(data, "y ~ w | stratum", ssc="cr2", **options)
    assert result.advised.std_error == pytest.approx(plain.se["cluster"])


def test_a_fitted_model_takes_the_strata():
    model = pf.feols("y ~ w + x", SURVEY, weights="weight", vcov={"CRV1": "g"})
    result = fit(None, model, sampled_within="stratum", assigned_to="rows")
    assert_same_answer(result, survey())
    assert "ignores the sampling within each stratum" in shown(result)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"q": "weight"}, "weight varies within stratum 0"),
        ({"q": "population"}, "give it as `population_clusters`"),
        ({"population_clusters": "q"}, "the sample alone has 2 clusters there"),
        ({"population_clusters": 40}, "45"),
        ({"q": "q", "sampled_within": None}, "sampled_within"),
        ({"cluster": None}, "Name the column of clusters"),
        ({"cluster": "g + psu", "assigned_to": None}, "one clustering"),
    ],
)
def test_a_design_that_cannot_be_is_refused(options, words):
    assert words in refusal(SURVEY, **DESIGN | options)
