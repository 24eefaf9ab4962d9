"""A sample, with all that is known of its design before any estimator is fitted."""

from dataclasses import dataclass, replace
from functools import partial

from .._core.layout import Layout, lay_out
from .._frames.description import Description
from .._frames.sample import Sample
from .baseline import Baseline, baselines_of, outcome_totals
from .blocks import Blocks, blocks_of
from .design import Design, describe_designs, treatment_totals


@dataclass(frozen=True)
class Study:
    sample: Sample
    layout: Layout
    designs: list[Design]  # for each wanted coefficient
    baselines: list[Baseline]  # for each outcome
    blocks: Blocks | None = None

    @property
    def description(self) -> Description:
        return self.sample.description


def study_of(sample: Sample) -> Study:
    problem = sample.problem
    layout, treatments, outcomes = problem.rows.together(
        partial(lay_out, problem, sample.description.assignment),
        partial(treatment_totals, sample),
        partial(outcome_totals, sample),
    )
    designs = describe_designs(sample, layout, treatments)
    if (blocks := blocks_of(sample, layout)) and (named := sample.description.blocks):
        facts = replace(
            named,
            count=blocks.groups.size,
            holds_clusters=blocks.of_cluster is not None,
            are_pairs=bool(blocks.units.max() == 2),
            one_arm=int(blocks.is_one_arm.sum()),
            between=blocks.between,
        )
        sample = replace(sample, description=replace(sample.description, blocks=facts))
    return Study(sample, layout, designs, baselines_of(sample, layout.cells, outcomes), blocks)
