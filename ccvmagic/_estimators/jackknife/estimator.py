"""Kolesár's (2013) jackknife, with whole clusters left out.

A term's instrument is its fit on the instruments and controls, less its fit on the controls alone,
where both fits leave out the row's own cluster. Two-stage least squares does the rest.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._core.arrays import Array
from ..._core.rows.in_memory import ArrayRows
from ..._core.rows.interface import Column, Dummy, Groups, Stored
from ..._design.study import Study
from ..._frames.columns.instruments import MOST_IN_A_JACKKNIFE
from ..._frames.columns.layout import column
from ..._frames.columns.variables import Categories, Numbers
from ..._frames.sample import Sample
from ..._messages.errors import OptionError, listed
from ..interface import Facts, Fits
from ..linear.estimator import LinearEstimator
from .leaving_out import left_out
from .matrices import sparse_matrix

_ESTIMATION = (
    "We use the jackknife estimator of Kolesár (2013), with each observation's own cluster left "
    "out of its first stage."
)
# Of a term's squares. With less, the other clusters say nothing of it.
_NOTHING = 1e-14


@dataclass(frozen=True)
class JackknifeEstimator:
    wants_cr2: bool

    def prepare(self, sample: Sample) -> Sample:
        source = replace(sample.source, jackknifed=tuple(map(Stored, _instruments(sample))))
        description = sample.description
        if description.second:
            note = f"The jackknife leaves out each {description.cluster}, and no other group."
            description = replace(description, notes=(*description.notes, note))
        return source.sample(description, sample.problem.units)

    def fit(self, study: Study, *, both: bool) -> Fits:
        """The other fit would need another first stage."""
        fits = LinearEstimator(self.wants_cr2).fit(study, both=False)
        by_name = {name: replace(x, facts=_facts(x.facts)) for name, x in fits.by_name.items()}
        return replace(fits, by_name=by_name).alone(study, "jackknife")


def _facts(facts: Facts) -> Facts:
    facts = replace(facts, name="Jackknife IV", programs="", estimation=_ESTIMATION)
    return replace(facts, dropped_instruments=())  # those were the constructed ones


def _instruments(sample: Sample) -> list[Array]:
    source, variables = sample.source, sample.source.variables
    regressors, size, rows = source.regressors, variables.backend.size, variables.rows
    assert isinstance(rows, ArrayRows)
    if _lie_in_clusters(sample):
        raise _nothing_to_predict(sample)
    roots = np.ones(size) if rows.weights is None else np.sqrt(rows.weights)
    clusters = variables.clusters.codes if sample.description.has_clusters else np.arange(size)
    controls, nested = _controls(sample)
    excluded = [column(each, variables.read) for each in regressors.instruments.values()]
    if len(controls) + len(excluded) > MOST_IN_A_JACKKNIFE:
        raise OptionError(
            f"The instruments, controls and fixed effects make {len(controls) + len(excluded):,} "
            f"columns, and a jackknife takes {MOST_IN_A_JACKKNIFE:,}. Use coarser fixed effects.",
            "jackknife",
        )
    terms = (column(each, variables.read) for each in regressors.instrumented)
    values = np.column_stack([ArrayRows(size).computed(each) for each in terms])
    outcomes = _whitened(values - values.mean(axis=0), roots, nested)
    short, long = (
        _whitened(sparse_matrix(each, size), roots, nested)
        for each in (controls, [*controls, *excluded])
    )
    without, _ = left_out(short, outcomes, clusters, outcomes[:, :0])
    residuals, without = left_out(long, outcomes, clusters, without)
    fits = without - residuals
    if ((fits**2).sum(axis=0) <= _NOTHING * (outcomes**2).sum(axis=0)).any():
        raise _nothing_to_predict(sample)
    return list(np.ascontiguousarray(fits.T / roots))


def _lie_in_clusters(sample: Sample) -> bool:
    """Whether each instrument is a dummy for rows of one cluster, perhaps times something."""
    variables = sample.source.variables

    def is_nested(reading: Numbers | Categories) -> bool:
        if not (isinstance(reading, Categories) and sample.description.has_clusters):
            return False
        return variables.rows.nesting(reading.groups, variables.clusters)[1] is not None

    return all(
        any(is_nested(variables.read[x]) for x in term) for term in variables.terms.instruments
    )


def _controls(sample: Sample) -> tuple[list[Column], Groups | None]:
    """The exogenous columns, and the finest factor within the clusters, which is not among them."""
    problem, source = sample.problem, sample.source
    columns = [x for place, x in enumerate(problem.controls) if place not in problem.instrumented]
    columns += [] if None in problem.instrumented else [source.regressor]
    factors = [each.groups for each in problem.absorbed]
    within = [each.groups for each in problem.absorbed if each.cluster_of is not None]
    if sample.description.cluster_factor:
        within.append(problem.clusters)
    nested = max(within, key=lambda each: each.size, default=None)
    if not sample.description.has_clusters:
        nested = None
    dummies = (Dummy(x, level) for x in factors if x is not nested for level in range(x.size))
    return [*columns, *dummies], nested


def _whitened(columns: Any, roots: Array, nested: Groups | None) -> Any:
    """Times the roots of the weights, and net of the nested factor. A sparse matrix stays one."""
    from scipy import sparse

    columns = sparse.diags_array(roots) @ columns
    if nested is None:
        return columns
    norms = np.sqrt(np.bincount(nested.codes, roots**2))[nested.codes]
    levels = sparse.csr_array((roots / norms, (np.arange(len(roots)), nested.codes)))
    net = columns - levels @ (levels.T @ columns)
    if not sparse.issparse(net):
        return net
    # Of a column that the factor absorbs, only rounding is left.
    is_left = net.power(2).sum(axis=0) > 1e-20 * columns.power(2).sum(axis=0)
    return (net @ sparse.diags_array(is_left * 1.0)).tocsr()


def _nothing_to_predict(sample: Sample) -> OptionError:
    description = sample.description
    names = listed(list(dict.fromkeys(each.term for each in description.instruments)))
    return OptionError(
        f"Without its own {description.cluster or 'row'}, the instruments ({names}) predict "
        "nothing for an observation. So it is when each judge's cases all lie in one cluster, or "
        "when the fixed effects absorb the instruments. Cluster by smaller groups, such as the "
        "cases that were assigned together, or use fewer fixed effects.",
        "jackknife",
    )
