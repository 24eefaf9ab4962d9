"""The clean sample, and the words for how it came about."""

from __future__ import annotations

from collections.abc import Container, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import pandas as pd

from .._core.problem import Effect, Problem
from .._core.rows import Column, Groups
from .._core.variances import Level
from .._errors import ClusterSEError, WordError, counted
from .backends.table import Table

ZERO_WEIGHT = "weight of zero"


@dataclass(frozen=True)
class Control:
    """One column of the regression, and the term of the formula that it comes from."""

    name: str
    term: str
    after_bar: bool = False


@dataclass(frozen=True)
class Description:
    """All that a result keeps of the sample besides its moments."""

    cluster: str
    labels: pd.Index
    effect: str  # the name of the coefficient
    contrast: tuple[str, str] | None = None  # the treated label, then the control label
    # "binary" has nothing but two arms: no third, no interaction and no instrument.
    kind: Literal["binary", "arms", "dose", "interaction", "instruments"] = "binary"
    controls: tuple[Control, ...] = ()
    absorbed: tuple[str, ...] = ()
    interaction: str = ""  # the first term that has the effect's among its factors
    cluster_factor: str | None = None  # the term after | that names the cluster column
    fixed_effects: bool = False  # whether the formula has the clusters' effects, or finer ones
    level: Level = "rows"
    assigned_to: str | None = None  # as it was given
    weights: str | None = None
    cluster_spelling: str = ""  # as a spec writes it
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    def kept(self, dropped: Container[int]) -> list[Control]:
        """The controls, less those at the positions that a regression dropped."""
        return [each for position, each in enumerate(self.controls) if position not in dropped]


@dataclass(frozen=True)
class Origins:
    """The way back from a problem to its frame, for the design check and the placebo."""

    table: Table
    arm: Groups | None
    regressor: Column
    assigned: Mapping[str, Column]  # by name, the regressor or the instruments, and their factors
    outcome: frozenset[str]  # the columns that the outcome is made of
    factors: frozenset[str]  # those that the formula takes as categories
    used: frozenset[str]
    # The stored values that move with the treatment; and those of terms that cannot follow it.
    moving: list[Any] = field(default_factory=list)
    carried: list[Any] = field(default_factory=list)  # an instrumented term's: not assigned
    moderators: list[Any] = field(default_factory=list)
    stuck: tuple[str, ...] = ()
    time: tuple[Groups, pd.Index] | None = None


@dataclass(frozen=True)
class Sample:
    problem: Problem
    about: Description
    effects: tuple[Effect, ...] = ()  # the factors after |, but for the cluster
    absorbed_slopes: int = 0  # the dummies of factors that are absorbed, but were written before |
    origins: Origins | None = None


def subset_notes(total: int, kept: int, unknown: int) -> list[str]:
    if not total:
        return []
    if not kept:
        raise WordError(
            f"No rows are left: subset is true for none of the {total:,}. Check its condition.",
            "subset",
        )
    note = f"subset keeps {kept:,} of {counted(total, 'row')}."
    if unknown:
        note += f" It leaves out {counted(unknown, 'row')} where a value it needs is missing."
    return [note]


def missing_notes(total: int, kept: int, missing: Mapping[str, int]) -> list[str]:
    where = ", ".join(f"{name}: {number:,}" for name, number in missing.items())
    reasons = ["a missing value"] * bool(set(missing) - {ZERO_WEIGHT})
    reason = " or ".join(reasons + [f"a {ZERO_WEIGHT}"] * (ZERO_WEIGHT in missing))
    if not total:
        raise ClusterSEError("The data has no rows. Check how it was read or filtered.")
    if not kept:
        raise ClusterSEError(
            f"No rows are left: each of the {total:,} has {reason} ({where}). "
            "Fill those columns or leave them out of the formula."
        )
    if kept == total:
        return []
    return [f"Dropped {total - kept:,} of {counted(total, 'row')} with {reason} ({where})."]
