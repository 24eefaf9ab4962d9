"""What the check found."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Literal


@dataclass(frozen=True)
class Finding:
    kind: Literal["above", "across", "clusters", "people", "groups"]
    column: str  # what seems to have been assigned; empty for the cluster
    evidence: str  # whole sentences
    groups: int = 0  # how many of those the sample has
    time: str = ""  # the column of periods, in a panel
    fixes: bool = False  # whether the treatment is constant within the groups, or in each period
    is_id: bool = True  # whether it may be offered as the groups' id, as a measurement is not
    is_proxy: bool = False  # whether the column may only stand in for the groups
    # What `assigned_to` takes for those groups; empty if it cannot state this design.
    unit: str = ""


@dataclass(frozen=True)
class Findings:
    nested: Finding | None = None  # within the clusters, or above them
    across: Finding | None = None
    # The estimators, without and with the clusters' effects, for which `across` counts.
    estimators: frozenset[bool] = frozenset()
    untried: Finding | None = None  # groups across the clusters, by which we could not cluster

    def counting(self, finding: Finding | None, estimators: Collection[bool]) -> Findings:
        if finding is None or finding.kind != "across" or not estimators:
            return Findings(self.nested)
        return Findings(self.nested, finding, frozenset(estimators))

    def of(self, fixed_effects: bool) -> Finding | None:
        return self.across if fixed_effects in self.estimators else self.nested

    @property
    def refit(self) -> tuple[str, frozenset[bool]] | None:
        """The column by which the regression is clustered again, if there is one."""
        found = self.nested if self.nested and self.nested.kind == "above" else self.across
        return (found.column, self.estimators) if found else None

    @classmethod
    def shared(cls, every: Sequence[Findings]) -> Findings:
        """For the samples of a table: the most cautious of theirs."""
        found = cls(
            coarsest(each.nested for each in every if each.nested),
            untried=coarsest(each.untried for each in every if each.untried),
        )
        across = coarsest(each.across for each in every if each.across)
        if found.refit or across is None:
            return found
        estimators = frozenset(fixed for each in every for fixed in each.estimators)
        return replace(found, across=across, estimators=estimators)


def coarsest(found: Iterable[Finding]) -> Finding | None:
    order = {"above": 0, "clusters": 1}
    return min(
        found, key=lambda each: (order.get(each.kind, 2), not each.is_id, each.groups), default=None
    )
