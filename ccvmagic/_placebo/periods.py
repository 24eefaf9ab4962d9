"""Find the column of periods in a panel whose unit of assignment was given without it."""

import numpy as np

from .._analysis.check.partition import Partition
from .._analysis.check.subsample import take_subsample
from .._core.rows.interface import sums
from .._frames.crossing import clustered_by
from .._frames.sample import Sample


def periods_for(sample: Sample) -> str:
    """The name of a column such that each owner has one treatment in each of its periods.

    Empty if every owner keeps one treatment, or if no column is known to hold periods.
    """
    description = sample.description
    for way in sample.source.variables.ways[1:]:
        if way.named.name == description.assigned_to:
            sample = clustered_by(sample, way, fixed_effects_too=False)
    problem = sample.problem
    (sizes,) = sums(problem.rows, [problem.clusters], lambda block: [1.0])
    subsample = take_subsample(sample.source, problem, sizes, np.zeros(len(sizes)))
    owners = subsample.units
    treatments = [Partition.of(values) for values in subsample.assigned.values()]
    if all(map(owners.lies_within, treatments)):
        return ""
    candidates = [
        each
        for each in subsample.columns
        if each.is_time or each.is_factor and not each.is_own
        if not each.is_nested
        if not (each.groups.lies_within(owners) or owners.lies_within(each.groups))
        if all(map((owners * each.groups).lies_within, treatments))
    ]
    # Event time also fixes the treatment, but the owners share only calendar time.
    candidates.sort(key=lambda x: (x.is_own, not x.is_factor, not x.is_time, len(x.levels)))
    return candidates[0].name if candidates else ""
