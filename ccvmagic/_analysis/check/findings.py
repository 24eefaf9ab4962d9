"""What the check found."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Literal

from ..._estimators.interface import FitName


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
    fits: frozenset[FitName] = frozenset()  # those for which `across` counts
    untried: Finding | None = None  # groups across the clusters, by which we could not cluster

    def counting(self, finding: Finding | None, fits: Collection[FitName]) -> Findings:
        if finding is None or finding.kind != "across" or not fits:
            return Findings(self.nested)
        return Findings(self.nested, finding, frozenset(fits))

    def of(self, name: FitName) -> Finding | None:
        return self.across if name in self.fits else self.nested

    @property
    def regrouping(self) -> tuple[str, frozenset[FitName]] | None:
        """The column by which the regression is clustered again, if there is one."""
        finding = self.nested if self.nested and self.nested.kind == "above" else self.across
        return (finding.column, self.fits) if finding else None

    @classmethod
    def shared(cls, every: Sequence[Findings]) -> Findings:
        """The most cautious findings of a table's samples."""
        shared = cls(
            coarsest(each.nested for each in every if each.nested),
            untried=coarsest(each.untried for each in every if each.untried),
        )
        across = coarsest(each.across for each in every if each.across)
        if shared.regrouping or across is None:
            return shared
        fits = frozenset(name for each in every for name in each.fits)
        return replace(shared, across=across, fits=fits)


def coarsest(findings: Iterable[Finding]) -> Finding | None:
    order = {"above": 0, "clusters": 1}
    return min(findings, key=lambda x: (order.get(x.kind, 2), not x.is_id, x.groups), default=None)
