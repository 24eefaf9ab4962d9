"""What a result keeps of its sample, and the words for how that came about."""

from collections.abc import Container, Mapping
from dataclasses import dataclass, field
from typing import Literal

import pandas as pd

from .._core.problem import Assignment
from .._core.variance.corrections import Role
from .._messages.errors import ClusterSEError, WordError, counted
from .._spec.expression import Expression

ZERO_WEIGHT = "weight of zero"
# What the periods of an event study are called, if no column of the data counts them.
SINCE_ADOPTION = "periods since adoption"

# "binary" has nothing but two arms: no third, no interaction and no instrument.
Kind = Literal["binary", "arms", "dose", "interaction", "instruments"]


@dataclass(frozen=True)
class Control:
    """One column of the regression, and the term of the formula that it comes from."""

    name: str
    term: str
    # Whether it may be collinear with nothing amiss: a fixed effect, or the never treated.
    may_overlap: bool = False
    after_bar: bool = False


@dataclass(frozen=True)
class EffectsTerm:
    """A fixed effect for each combination of some columns, or a slope for each."""

    columns: tuple[str, ...]
    slope: str = ""

    @property
    def key(self) -> tuple[frozenset[str], str]:
        """The same for region^year and year^region."""
        return frozenset(self.columns), self.slope


@dataclass(frozen=True)
class Period:
    """The place of a coefficient among those of an event study, or of any ordered factor."""

    variable: str
    time: float
    label: str
    reference: float
    reference_label: str  # empty if no one period is the reference
    is_time: bool  # whether the factor looks like time
    is_relative: bool  # whether it counts from an event, so that what is negative lies before it
    times: tuple[float, ...]  # of all the term's columns


@dataclass(frozen=True)
class Coefficient:
    """A column whose coefficient is wanted."""

    name: str  # in a table, and as `effect` takes it
    term: str
    title: str  # in the words about it alone
    contrast: tuple[str, str] | None
    # Each factor, with its level. A 0/1 number has the level 1, and any other number has none.
    levels: Mapping[Expression, str | None]
    period: Period | None = None
    has_treatment: bool = True  # whether `treated` and `control` concern it


@dataclass(frozen=True)
class Effect:
    """A row of a table: a linear combination of the coefficients, or most often one of them."""

    name: str
    weights: tuple[float, ...]

    @property
    def place(self) -> int | None:
        """Which coefficient it is, if it is just one."""
        return self.weights.index(1) if [x for x in self.weights if x] == [1] else None


@dataclass(frozen=True)
class Second:
    """A second clustering that the user named."""

    name: str
    spelling: str
    role: Role


@dataclass(frozen=True)
class Adopters:
    """The units of a panel, and its periods."""

    name: str  # empty if whole clusters adopt
    spelling: str  # as `assigned_to` takes them
    time: str  # as `time` takes it


@dataclass(frozen=True)
class BlockFacts:
    """The blocks within which treatment was randomised. Reading gives only their names."""

    name: str
    spelling: str
    count: int
    holds_clusters: bool = False
    are_pairs: bool = False
    one_arm: int = 0  # the number in which the treatment does not vary
    between: float = 0.0  # how far their shares treated differ, as a share of the variance


@dataclass(frozen=True)
class Description:
    """All that a result keeps of the sample besides its moments."""

    cluster: str
    labels: pd.Index
    title: str  # the name of the coefficient
    contrast: tuple[str, str] | None = None  # the treated label, then the control label
    kind: Kind = "binary"
    controls: tuple[Control, ...] = ()
    instruments: tuple[Control, ...] = ()
    absorbed: tuple[str, ...] = ()
    # The terms before | that amount to fixed effects or to trends, as C(year) does.
    dummies: Mapping[str, EffectsTerm] = field(default_factory=dict)
    interaction: str = ""  # the first term that has the effect's among its factors
    cluster_factor: str | None = None  # the term after | that names the cluster column
    fixed_effects: bool = False  # whether the formula has the clusters' effects, or finer ones
    assignment: Assignment = "rows"
    assigned_to: str | None = None  # as it was given
    second: Second | None = None  # with one, the assignment is "clusters"
    blocks: BlockFacts | None = None
    likely_blocks: str = ""  # fixed effects that look like blocks, as `assigned_within` takes them
    strata: str | None = None
    weights: str | None = None
    exposure: str | None = None
    # How a spec writes the options that name columns, but for those that were given as values.
    spellings: Mapping[str, str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    left_out: str = ""  # which rows were dropped, for a refusal that this may explain
    predicted: int = 0  # the number of rows that the estimator dropped as perfectly predicted
    emptied: frozenset[str] = frozenset()  # terms and columns that the estimator left no rows
    lost_controls: str = ""  # the warning that the never treated were among them
    outcomes: tuple[str, ...] = ("y",)  # as the formula writes them
    coefficients: tuple[Coefficient, ...] = ()  # a simulated sample has none
    effects: tuple[Effect, ...] = ()
    sees_all: bool = True  # whether the data has all the user's columns, and not just a model's
    sample_name: str = ""  # as in "female = 1", for a model that was fitted on a split sample
    is_table: bool = False  # whether a table was asked for, even one of a single effect
    # Whether the units' treatment changes over more periods than the CCV can have intercepts for.
    lacks_periods: bool = False
    adopters: Adopters | None = None  # if units are known to adopt the treatment and keep it
    assigned: tuple[str, ...] = ()  # the names of the columns that the design hands out

    @property
    def cluster_spelling(self) -> str:
        return self.spellings.get("cluster", "<your cluster values>")

    @property
    def is_beyond_paper(self) -> bool:
        """Whether it has blocks, strata or no clusters. Its correction needs no CR2 by cluster."""
        return bool(self.blocks or self.strata or not self.has_clusters)

    @property
    def has_pairs(self) -> bool:
        return self.blocks is not None and self.blocks.are_pairs

    @property
    def has_clusters(self) -> bool:
        """If not, all rows are in one cluster that has no name."""
        return bool(self.cluster)

    @property
    def is_two_way(self) -> bool:
        return self.second is not None and self.second.role == "two-way"

    @property
    def is_crossed(self) -> bool:
        """Whether the clusters were sampled, and groups that cut across them were assigned."""
        return self.second is not None and self.second.role == "assigned"

    @property
    def is_stated(self) -> bool:
        """Whether the user said anything of the design."""
        return bool(self.assigned_to or self.second)

    def remaining_controls(self, dropped: Container[int]) -> list[Control]:
        """The controls, less those at the positions that a regression dropped."""
        return [each for position, each in enumerate(self.controls) if position not in dropped]


def subset_notes(total: int, kept: int, unknown: int) -> list[str]:
    if not total:
        return []
    if not kept:
        raise WordError(
            f"No rows are left: subset is true for none of the {total:,}. Check its condition.",
            "subset",
        )
    note = f"`subset` keeps {kept:,} of {counted(total, 'observation')}."
    if unknown:
        note += f" It leaves out {unknown:,} for which its condition needs a missing value."
    return [note]


def missing_notes(total: int, kept: int, missing: Mapping[str, int]) -> list[str]:
    where = ", ".join(f"{name}: {number:,}" for name, number in missing.items())
    reasons = {f"a {ZERO_WEIGHT}" if name == ZERO_WEIGHT else "a missing value" for name in missing}
    reason = " or ".join(sorted(reasons))
    if not total:
        raise ClusterSEError("The data has no rows. Check how it was read or filtered.")
    if not kept:
        raise ClusterSEError(
            f"No rows are left: each of the {total:,} has {reason} ({where}). "
            "Fill those columns or leave them out of the formula."
        )
    if kept == total:
        return []
    return [f"Dropped {total - kept:,} of {counted(total, 'observation')} with {reason} ({where})."]
