"""Rows that repeat far more often than chance would have them, as after a bad merge."""

from collections.abc import Collection, Container, Sequence

import numpy as np
import pandas as pd

from ..._core.arrays import Array, generator
from .columns import Coded
from .partition import Partition
from .subsample import Subsample


def duplicate_notes(
    subsample: Subsample, outcome: Container[str], used: Collection[str], cluster: Collection[str]
) -> list[str]:
    ours = [each for each in subsample.columns if each.name in used]
    for columns, which, least in ((subsample.columns, "", 0.05), (ours, " that is used", 0.15)):
        if share := _excess(subsample, columns, outcome, least):
            amount = f"{share:.0%} of the" if subsample.rate == 1 else "Many"
            names = sorted({*used, *cluster}) if which else ""
            return [
                f"{amount} observations duplicate another in every column{which}, as after a "
                "merge on a key that repeats. Copies can bias the estimate and shrink its standard "
                f"error. In pandas, df.duplicated({names}) marks them."
            ]
    return []


def _excess(
    subsample: Subsample, columns: Sequence[Coded], outcome: Container[str], least: float
) -> float:
    """The share of rows that repeat, if that is well over the share with outcomes reshuffled."""
    clusters = subsample.clusters.codes
    rows = len(clusters)
    if any(len(each.levels) == rows for each in columns):
        return 0.0
    own = _hashed([np.zeros(rows, int), *(each.codes for each in columns if each.name in outcome)])
    rest = _hashed([clusters, *(each.codes for each in columns if each.name not in outcome)])
    same = Partition.of(_hashed([own, rest]))
    repeats = rows - same.size
    if repeats < least * subsample.rate * rows:
        return 0.0
    if same.size >= 30 and same.counts.min() > 1 and np.gcd.reduce(same.counts) > 1:
        # Unless a cluster's rows are all alike, as when its outcome was copied to each member.
        return repeats / rows if same.size > subsample.clusters.size else 0.0
    in_order = np.lexsort((rest, clusters))
    shuffled = np.lexsort((generator(0).random(rows), clusters))
    by_chance = rows - Partition.of(_hashed([own[shuffled], rest[in_order]])).size
    enough = max(least * subsample.rate * rows, 5 * np.sqrt(min(by_chance, same.size)) + 3)
    return repeats / rows if repeats - by_chance > enough else 0.0


def _hashed(codes: Sequence[Array]) -> Array:
    total = np.zeros(len(codes[0]), np.uint64)
    for each in codes:
        total = pd.util.hash_array(total + np.uint64(1)) ^ each.astype(np.uint64)
    return total
