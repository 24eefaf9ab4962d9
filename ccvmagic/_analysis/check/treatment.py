"""One assigned column in the sample, and the questions that every kind of evidence starts from."""

from collections.abc import Sequence

import numpy as np

from ..._core.arrays import Array
from .columns import Coded
from .partition import Partition
from .sharing import (
    LEAST_SHARE,
    ROUNDING,
    SINGLED_OUT,
    Sharing,
    between_neighbours,
    in_groups,
    none_of,
)
from .subsample import Subsample

# A grouping counts if this share of the rows, and so many at least, have company in their group.
_FEWEST_SHARE, _FEWEST_ROWS = 0.05, 5
# That owners and periods fix the treatment must be at least this unlikely.
_KEY_CHANCE = 0.05
# A column that is known to hold periods may have this share of slips.
_SLIPS = 0.02


class RankedTreatment:
    """A treatment as standardised ranks, so that a few very large values cannot decide."""

    def __init__(
        self, subsample: Subsample, name: str, raw: Array, columns: Sequence[Coded]
    ) -> None:
        self.name, self.clusters, self.rate = name, subsample.clusters, subsample.rate
        self.is_product, self.rows = name in subsample.products, len(raw)
        self.is_summary = name in subsample.summaries
        _, codes, counts = np.unique(raw, return_inverse=True, return_counts=True)
        self.levels, ranks = Partition(codes), (counts.cumsum() - counts / 2)[codes]
        self.values = (ranks - ranks.mean()) / ranks.std()
        self.dates = [each for each in columns if each.is_dated]
        self.columns = [each for each in columns if each.groups.size < self.rows]
        self.varies_within = not self.is_fixed_by(self.clusters)

    def is_fixed_by(self, groups: Partition) -> bool:
        return groups.lies_within(self.levels)

    def has_company(self, members: int, groups: int) -> bool:
        return members - groups >= max(_FEWEST_SHARE * self.rate * members, _FEWEST_ROWS)

    def has_histories(
        self, owners: Partition, time: Coded, cells: Partition, chance: float = _KEY_CHANCE
    ) -> bool:
        """Whether each owner has one value of the treatment in each period, as chance would not."""
        slips = _SLIPS * time.groups.recurrence if time.is_time or time.is_factor else ROUNDING
        if not self.is_fixed_by(cells) and (
            slips == ROUNDING or cells.gaps(self.values) > slips * owners.gaps(self.values)
        ):
            return False
        known = np.flatnonzero(time.codes >= 0)
        dated = owners.at(known)
        pairs = dated.pairs - (dated * self.levels.at(known)).pairs
        pairs = dated.pairs if pairs and not cells.pairs else pairs
        return none_of(pairs * time.groups.at(known).recurrence) < chance

    def persists(
        self, owners: Partition, time: Coded, cells: Partition, least: float = LEAST_SHARE / 3
    ) -> bool:
        """Whether an owner's neighbouring periods share the treatment.

        A smaller share counts than in groups, since a short history's own mean hides much of it.
        """
        rows = cells.example
        sharing = between_neighbours(cells.means(self.values), time.ranks[rows], owners.at(rows))
        return sharing.share > least and sharing.chance < SINGLED_OUT

    def differs_by_period(self, owners: Partition, time: Coded, cells: Partition) -> bool:
        """Whether different owners share it, however little, in the same period."""
        rows = cells.example
        values = owners.at(rows).centred(cells.means(self.values))
        sharing = in_groups(values, time.groups.at(rows), Partition.whole(len(rows)))
        return sharing.chance < SINGLED_OUT

    def over_time(self, owner: str, time: Coded, history: str) -> str:
        """A sentence's end. In an event study, one factor of the treatment is time itself."""
        if self.name.partition("[")[0] == time.name:
            return f"each {owner} is observed in more than one {time.name}."
        return f"{self.name} varies by {owner} and {time.name}{history}"

    def described(self, column: str, sharing: Sharing) -> str:
        """A clause on how far the column's groups share the treatment."""
        if sharing.is_whole:
            return f"observations with the same {column} have the same {self.name}"
        what = self.name if self.levels.size == 2 else f"the rank of {self.name}"
        share = min(sharing.share, 0.99)
        return f"grouping by {column} explains {share:.0%} of the variation in {what}"
