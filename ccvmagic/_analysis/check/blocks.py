"""Fixed effects that look like the blocks of a trial: each holds a few whole clusters."""

import numpy as np

from ..._design.study import Study
from ..._frames.columns.fixed_effects import lone_factors
from ..._frames.named import of_columns

_MOST_CLUSTERS = 10
# The treatment varies in at least this share of the groups.
_MIXED = 0.9


def likely_blocks(study: Study) -> str:
    """How `assigned_within` takes those groups; empty if there are none."""
    description, design, source = study.description, study.designs[0], study.sample.source
    if description.blocks or description.second or description.assignment == "units":
        return ""
    if design.clustering != "clustered":
        return ""
    variables, terms = source.variables, source.variables.terms
    factors = {
        tuple(x.name for x in terms.factors[name]): y for name, y in variables.factors.items()
    }
    lone = lone_factors(terms, variables.read)
    factors |= {(each.column,): factor for each, factor in lone.items() if each.column}
    for columns, factor in factors.items():
        groups = factor.groups
        if not design.clusters / _MOST_CLUSTERS <= groups.size <= design.clusters / 2:
            continue
        of_cluster = study.layout.rows.nesting(study.layout.clusters, groups)[1]
        if of_cluster is None:
            continue
        lowest, highest = np.full(groups.size, np.inf), np.full(groups.size, -np.inf)
        np.minimum.at(lowest, of_cluster, design.means)
        np.maximum.at(highest, of_cluster, design.means)
        if np.mean(lowest < highest) >= _MIXED:
            return of_columns(columns).spelling
    return ""
