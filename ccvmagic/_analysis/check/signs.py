"""The signs of a panel, of groups, of people followed over time, and of a level above the cluster.

A missed design publishes a false finding, and a false alarm costs one option: the thresholds lean
toward the alarm. docs/advice.md lists them.
"""

from __future__ import annotations

from collections.abc import Container, Iterable, Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.special import fdtrc, ndtri

from ..._core.arrays import Array, ratio
from .glimpse import Coded, Glimpse, Partition

_LEAST_SHARE = 0.3
# How seldom chance may give a sign: of groups, which any column may show; of time, in a column
# that fixes the treatment; and of time in one that has raised the alarm, to choose the level.
_CHANCE, _TIME_CHANCE, _LEVEL_CHANCE = 1e-5, 5e-4, 0.01
_ROUNDING = 1e-12
# That no pair of rows disagrees is evidence once chance would give this many that do.
_FEWEST_PAIRS, _FEWEST_CLUSTER_PAIRS, _FEWEST_SEARCHED_PAIRS = 3, 8, 6
_FEWEST_ABOVE = 6


@dataclass(frozen=True)
class Finding:
    kind: Literal["above", "clusters", "people", "groups"]
    column: str  # what seems to have been assigned; empty for the cluster
    evidence: str
    groups: int = 0  # how many of those the sample has
    time: str = ""  # the column of periods, in a panel


def find(glimpse: Glimpse, cluster: str, outcome: Container[str]) -> Finding | None:
    """The coarsest level of assignment that there is a sign of."""
    columns = sorted(
        (each for each in glimpse.columns if each.name not in outcome and len(each.levels) > 1),
        key=lambda each: (not each.is_time, not each.is_factor, each.name),
    )
    found = [
        finding
        for name, values in glimpse.assigned.items()
        if np.ptp(values)
        for finding in _Signs(glimpse, columns, name, values, cluster).findings()
    ]
    return coarsest(found)


def coarsest(found: Iterable[Finding]) -> Finding | None:
    order = {"above": 0, "clusters": 1}
    return min(found, key=lambda each: (order.get(each.kind, 2), each.groups), default=None)


class _Signs:
    def __init__(
        self, glimpse: Glimpse, columns: list[Coded], name: str, values: Array, cluster: str
    ) -> None:
        self.name, self.cluster, self.clusters = name, cluster, glimpse.clusters
        self.is_product = name in glimpse.products
        self.rows, self.rate = len(values), glimpse.rate
        self.values = (values - values.mean()) / values.std()
        self.levels = Partition.of(values)
        self.is_dated = [each for each in columns if each.is_dated]
        self.columns = [each for each in columns if each.groups.size < self.rows]
        self.within = self.clusters.centred(self.values)
        self.gaps = self.clusters.gaps(self.values)
        self.disagreeing = self.clusters.pairs - (self.clusters * self.levels).pairs

    def findings(self) -> Iterator[Finding]:
        if not self.disagreeing:
            yield from self._above(None)
            if self.clusters.pairs:
                yield Finding("clusters", "", f"{self.name} is constant within each {self.cluster}")
            return
        for time in self.columns:
            if evidence := self._panel(self.clusters, time, time.cells):
                yield from self._above(time)
                # With no persistence, each period of a cluster may be a unit of its own.
                groups = 0 if self._persists(time, time.cells) else time.cells.size
                evidence = f"{self.cluster} and {time.name} {evidence}"
                yield Finding("clusters", "", evidence, groups, time.name)
                return
        if self.is_product:  # its own factors make groups of it, and each of them is checked
            return
        shares = {each: self._share(each) for each in self.columns}
        for each, share in shares.items():
            if share and not each.is_nested and self._may_be_time(each):
                evidence = (
                    f"{self.name} moves with {each.name} in each {self.cluster}, as in a panel"
                )
                yield Finding("clusters", "", evidence, time=each.name * (share > 0.995))
        for each in self.is_dated:
            if self._persists(each, each.cells, least=0.5):
                evidence = f"{self.name} comes in long spells of {each.name} in each {self.cluster}"
                yield Finding("clusters", "", evidence)
        best = max(shares.values(), default=0)
        for each, share in shares.items():
            if share > max(best - 0.01, 0):
                held = (
                    "share one value of"
                    if share > 0.995
                    else f"hold {share:.0%} of the variance of"
                )
                evidence = (
                    f"Within each {self.cluster}, rows with the same {each.name} {held} {self.name}"
                )
                yield Finding("groups", each.name, evidence, each.cells.size)
        yield from self._people()

    def _may_be_time(self, column: Coded) -> bool:
        if column.is_time or self._persists(column, column.cells, chance=_LEVEL_CHANCE):
            return True
        return self._depends_on(column, column.cells, self.clusters, _LEVEL_CHANCE)

    def _fixes(self, groups: Partition, tolerance: float = _ROUNDING) -> bool:
        return groups.gaps(self.values) <= tolerance * self.gaps

    def _panel(self, owners: Partition, time: Coded, cells: Partition) -> str:
        """Evidence that each owner has a history of treatment over the column, or nothing."""
        recurrence = time.groups.pairs / (self.rows * (self.rows - 1) / 2)
        known = time.is_time or time.is_factor
        pairs = self.disagreeing if cells.pairs else self.clusters.pairs
        if pairs * recurrence < _FEWEST_PAIRS:
            return ""
        if not self._fixes(cells, 0.02 * recurrence if known else _ROUNDING) or time.is_nested:
            return ""
        # Rows that agree because the column alone fixes the treatment, as schooling fixes college,
        # make no panel.
        if self._fixes(time.groups) and cells.pairs and not time.is_time:
            return ""
        if self._persists(time, cells, owners):
            return f"fix {self.name}, which persists from one {time.name} to the next"
        if known or self._depends_on(time, cells, owners):
            return f"fix {self.name}, as in a panel"
        return ""

    def _persists(
        self,
        time: Coded,
        cells: Partition,
        owners: Partition | None = None,
        least: float = 0.1,
        chance: float = _TIME_CHANCE,
    ) -> bool:
        """Whether the cells' means are serially dependent, far beyond chance."""
        owner = Partition((owners or self.clusters).codes[cells.example])
        values = owner.centred(cells.means(self.values))
        order = np.lexsort((time.ranks[cells.example], owner.codes))
        follows = np.diff(owner.codes[order]) == 0
        products = (values[order][1:] * values[order][:-1])[follows].sum()
        squares = np.bincount(owner.codes, values**2)
        # In a random order the products sum to −squares / n, with a variance under squares² / n.
        excess = products + (squares / owner.counts).sum()
        noise = np.sqrt((squares**2 / owner.counts)[owner.counts > 2].sum())
        return bool(excess > max(-ndtri(chance) * noise, least * squares.sum(), _ROUNDING))

    def _depends_on(
        self, time: Coded, cells: Partition, owners: Partition, chance: float = _TIME_CHANCE
    ) -> bool:
        """Whether some periods are treated more than others, beyond chance."""
        owner, period = (Partition(each.codes[cells.example]) for each in (owners, time.groups))
        values = owner.centred(cells.means(self.values))
        left = float((owner.centred(period.centred(values)) ** 2).sum())
        freedom = period.size - 1, cells.size - owner.size - period.size + 1
        return _beyond_chance((values**2).sum() - left, left, *freedom, chance)

    def _share(self, column: Coded) -> float:
        """The share of the treatment's variance that the column's groups hold, net of chance, of
        the clusters, and of what the column explains in all clusters alike. 0 if it is no sign.
        """
        cells, rest, effects = column.cells, self.within, self.clusters.size
        freedom = self.rows - cells.size
        if freedom < max(0.05 * self.rate * self.rows, 5) or cells.size == effects:
            return 0.0
        inside = float((cells.centred(self.values) ** 2).sum())
        if inside / freedom > (1 - _LEAST_SHARE) * (rest**2).sum() / (self.rows - effects):
            return 0.0
        if not column.is_nested:
            if self._fixes(column.groups):
                return 0.0
            effects += column.groups.size - 1
            for _ in range(50):
                rest = self.clusters.centred(column.groups.centred(rest))
        total = float((rest**2).sum())
        if total < 1e-6 * (self.within**2).sum():
            return 0.0
        if not _beyond_chance(total - inside, inside, cells.size - effects, freedom, _CHANCE):
            return 0.0
        share = 1 - inside / freedom / (total / (self.rows - effects))
        return share if share > _LEAST_SHARE else 0.0

    def _people(self) -> Iterator[Finding]:
        """The panel's tests, within each column's groups."""
        gaps = {each: each.cells.gaps(self.values) / self.gaps for each in self.columns}
        times = [each for each in self.columns if gaps[each] > _ROUNDING]
        fewest = _FEWEST_SEARCHED_PAIRS + 2 * np.log(len(times) or 1)  # for the many that are tried
        for person in times:
            owners = person.cells
            partner = owners.example[owners.codes]
            rows = np.flatnonzero(self.levels.codes != self.levels.codes[partner])
            pairs = owners.pairs * len(rows) / (self.rows - owners.size or 1)
            some = rows[:: max(len(rows) // 400, 1)]
            for time in times:
                # Of the rows that differ in treatment, this share would have the same time.
                if time is person or pairs * gaps[time] < fewest:
                    continue
                if (time.groups.codes[some] == time.groups.codes[partner[some]]).any():
                    continue
                cells = owners * time.groups
                if (
                    not person.is_nested
                    and cells.pairs
                    and self._fixes(person.groups * time.groups)
                ):
                    continue
                is_finer = owners.size > time.cells.size or person.is_nested
                if is_finer and (evidence := self._panel(owners, time, cells)):
                    evidence = (
                        f"Within each {self.cluster}, {person.name} and {time.name} {evidence}"
                    )
                    yield Finding("people", person.name, evidence, owners.size, time.name)
                    break

    def _above(self, time: Coded | None) -> Iterator[Finding]:
        cells = self.clusters if time is None else time.cells
        rows = cells.example
        levels = Partition.of(self.levels.codes[rows])
        period = Partition(
            np.zeros(len(rows), np.intp) if time is None else time.groups.codes[rows]
        )
        chance = 1 - float(ratio((period * levels).pairs, np.array(period.pairs)))
        for column in self.columns:
            above = column.groups
            if (
                column.cells.size > self.clusters.size
                or not _FEWEST_ABOVE <= above.size < column.cells.size
            ):
                continue
            together = Partition(above.codes[rows]) * period
            pairs = min(together.pairs * chance, self.clusters.size - above.size)
            if pairs < _FEWEST_CLUSTER_PAIRS or (together * levels).size > together.size:
                continue
            if not self._is_relabelling(column):
                fixers = f"{column.name} and {time.name} fix" if time else f"{column.name} fixes"
                evidence = (
                    f"Each {column.name} holds several of {self.cluster}, and {fixers} {self.name}"
                )
                yield Finding("above", column.name, evidence, above.size, time.name if time else "")

    def _is_relabelling(self, column: Coded) -> bool:
        """Whether the column only restates the treatment, as a year of adoption or a dose does."""
        means = column.groups.means(self.values)
        untreated = np.isclose(means, self.values.min())
        if untreated.sum() == 1 and np.mean(self.values == self.values.min()) > 2 / len(means):
            return True
        steps = np.diff(means[np.argsort(column.ranks[column.groups.example])])
        return bool((steps > _ROUNDING).all() or (steps < -_ROUNDING).all())


def _beyond_chance(between: float, inside: float, top: int, bottom: int, chance: float) -> bool:
    if min(top, bottom) < 1 or between <= 0:
        return False
    return bool(fdtrc(top, bottom, between / top / max(inside / bottom, 1e-300)) < chance)
