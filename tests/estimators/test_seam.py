"""An estimator that the package has never heard of gets every variance, test and display."""

import ast
from dataclasses import dataclass, replace
from importlib.util import resolve_name
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from statsmodels.genmod import families
from support.planes import plane_ccv
from support.samples import fit, make_sample, shown

import ccvmagic
from ccvmagic._core.linearization import Linearization, Plane
from ccvmagic._core.rows.interface import sums, weighted
from ccvmagic._core.variance.corrections import Counts
from ccvmagic._estimators.interface import Facts, Fit, Fits

PACKAGE = Path(ccvmagic.__file__).parent
ROWS = make_sample(clusters=40, size=30).assign(
    y=lambda x: np.floor(np.exp(x.y / 2)),
    y2=lambda x: x.x2 % 5 + x.w,
    weight=lambda x: 1 + x.x2 / 20,
    room=lambda x: x.g * 2 + x.w,
    cohort=lambda x: x.x2,
)


@dataclass
class NoLeverage:
    counts: Counts
    stata: Counts
    used_up = 0.0
    cr2_too_costly = False

    def cr2(self, of_outcomes):
        return None

    def stages(self):
        return None

    @classmethod
    def regrouped(cls, study):
        design = study.designs[0]
        counts = Counts(design.rows, design.clusters, design.units, 3, 3, 3)
        return cls(counts, counts)


@dataclass
class Poisson:
    """y ~ w + x with a log link. Its effect is w's coefficient, or w's average marginal effect."""

    is_marginal: bool

    def prepare(self, sample):
        return sample

    def fit(self, study, *, both):
        problem = study.sample.problem
        arms = np.repeat([0.0, 1.0], problem.clusters.size)
        (outcome,), (control,) = problem.outcomes, problem.controls

        def regressors(block):
            return [1.0, block.look_up(problem.cells, arms), control(block)]

        def mean(block, treated=None):
            _, w, x = regressors(block)
            return np.exp(beta[0] + beta[1] * (w if treated is None else treated) + beta[2] * x)

        def total(terms):
            def with_weights(block):
                return [weighted(block, each) for each in terms(block)]

            return sums(problem.rows, [problem.clusters], with_weights).sum(axis=1)

        def products(block):
            return [mean(block) * x * y for x in regressors(block) for y in regressors(block)]

        def gap(block):
            return mean(block, 1.0) - mean(block, 0.0)

        beta = np.zeros(3)
        for _ in range(12):
            bread = np.linalg.inv(total(products).reshape(3, 3))
            beta = beta + bread @ total(
                lambda b: [(outcome(b) - mean(b)) * x for x in regressors(b)]
            )

        def residual(block):
            return outcome(block) / mean(block) - 1

        def net_treatment(block):
            """w net of the other regressors, with a length of 1."""
            return sum(by * x for by, x in zip(bread[1] / scale, regressors(block), strict=True))

        scale = np.sqrt(bread[1, 1])
        linearization = Linearization(
            estimates=beta[1].reshape(1, 1),
            columns=lambda block: [net_treatment(block), residual(block)],
            levers=scale.reshape(1, 1),
            rounding=np.zeros(1),
            working_weight=mean,
            plane=Plane(problem.assigned, scale.reshape(1, 1)),
        )
        if self.is_marginal:
            weight, *totals = total(lambda b: [1.0, gap(b), mean(b, 1.0), gap(b) * control(b)])
            gradient = np.array(totals) / weight
            linearization = replace(
                linearization,
                estimates=gradient[0].reshape(1, 1),
                columns=lambda block: [*regressors(block), residual(block)],
                levers=(gradient @ bread)[None],
                own=lambda block: [weighted(block, (gap(block) - gradient[0]) / weight)],
                plane=None,
            )
        facts = Facts("Poisson", beyond_paper="Poisson", why_no_paper="They are for least squares.")
        return Fits({"pooled": Fit(linearization, NoLeverage.regrouped(study), facts)})


@pytest.fixture(params=[False, True], ids=["coefficient", "marginal effect"])
def is_marginal(request, monkeypatch):
    estimator = Poisson(request.param)
    monkeypatch.setattr("ccvmagic._analysis.fitting.analysing.estimator_for", lambda _: estimator)
    return request.param


def literal_scores(is_marginal, weight):
    """The estimate by statsmodels, and each row's influence on it."""
    beta = (
        smf.glm("y ~ w + x", ROWS, family=families.Poisson(), var_weights=weight)
        .fit(tol=1e-13)
        .params
    )
    x = np.column_stack([np.ones(len(ROWS)), ROWS.w, ROWS.x])
    mean = np.exp(x @ beta.to_numpy())
    scores = (weight * (ROWS.y - mean)).to_numpy()[:, None] * x
    scores = scores @ np.linalg.inv(x.T * (weight * mean) @ x)
    if not is_marginal:
        return beta.w, pd.Series(scores[:, 1])

    def gaps(beta):
        return np.exp(beta[0] + beta[2] * ROWS.x.to_numpy()) * np.expm1(beta[1])

    beta, share = beta.to_numpy(), weight / weight.sum()
    gradient = [share @ (gaps(beta + x) - gaps(beta - x)) / 2e-6 for x in 1e-6 * np.eye(3)]
    return share @ gaps(beta), pd.Series(
        scores @ gradient + share * (gaps(beta) - share @ gaps(beta))
    )


def variance(scores, *by):
    return (scores.groupby([ROWS[each] for each in by]).sum() ** 2).sum()


@pytest.mark.parametrize("weights", [None, "weight"])
def test_its_variances_are_sums_of_its_scores(is_marginal, weights):
    weight = ROWS[weights].to_numpy() if weights else np.ones(len(ROWS))
    estimate, scores = literal_scores(is_marginal, weight)
    result = fit(ROWS, "y ~ w + x", weights=weights, assigned_to="room", ssc="none")
    expected = {
        "robust": (scores**2).sum(),
        "unit": variance(scores, "room"),
        "cluster": variance(scores, "g"),
    }
    assert result.estimate == pytest.approx(estimate)
    assert (result.se[list(expected)] ** 2).to_dict() == pytest.approx(expected)
    assert np.isnan(result.se["tscb"])


def test_its_ccv_takes_planes_where_it_offers_them(is_marginal):
    result = fit(ROWS, "y ~ w + x", ssc="none")
    expected = result.se["cluster"] ** 2  # with no plane, each cluster enters whole
    if not is_marginal:
        mean = smf.glm("y ~ w + x", ROWS, family=families.Poisson()).fit(tol=1e-13).mu
        working = ROWS.assign(y=ROWS.y / mean - 1, mean=mean)
        expected = plane_ccv(working, [ROWS.w], [ROWS.x], weights="mean").item()
    assert result.se["ccv_splitfree"] ** 2 == pytest.approx(expected)


def test_a_second_clustering_regroups_its_scores(is_marginal):
    _, scores = literal_scores(is_marginal, np.ones(len(ROWS)))
    result = fit(ROWS, "y ~ w + x", cluster="g + cohort", ssc="none")
    by_g, by_cohort = variance(scores, "g"), variance(scores, "cohort")
    assert result.se["cluster[cohort]"] ** 2 == pytest.approx(by_cohort)
    two_way = by_g + by_cohort - variance(scores, "g", "cohort")
    assert result.se["cluster"] ** 2 == pytest.approx(two_way)


def test_the_displays_take_its_name_from_it(is_marginal):
    result = fit(ROWS, "y ~ w + x")
    assert "Poisson" in shown(result)
    for text in shown(result), result._repr_html_(), result.methods_sentence:
        assert "OLS" not in text
    assert f"{result.estimate:.2f}" in repr(ccvmagic.table(result))


def imports(path):
    """The full names of the package's own modules that a file imports."""
    package = ".".join(path.relative_to(PACKAGE.parent).parent.parts)
    nodes = [x for x in ast.walk(ast.parse(path.read_text())) if isinstance(x, ast.ImportFrom)]
    modules = [(resolve_name("." * x.level + (x.module or ""), package), x.names) for x in nodes]
    return [f"{module}.{each.name}" for module, names in modules for each in names]


@pytest.mark.parametrize(
    ("private", "known_to"),
    [
        ("_estimators.linear", {"_estimators"}),
        ("_core.least_squares", {"_estimators", "_core/least_squares", "_core/paper"}),
    ],
)
def test_nothing_past_the_seam_imports_an_estimator(private, known_to):
    files = [x for x in PACKAGE.rglob("*.py") if any(private in name for name in imports(x))]
    names = [each.relative_to(PACKAGE).as_posix() for each in files]
    assert names
    assert [name for name in names if not name.startswith(tuple(known_to))] == []
