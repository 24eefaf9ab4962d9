"""The clean sample, and what every kind of frame has to say about how it got there."""

from __future__ import annotations

from collections.abc import Container, Iterable, Mapping
from dataclasses import dataclass

import pandas as pd

from .._core.cells import Array, Rows
from .._errors import ClusterSEError, WordError, counted, shown
from .labels import cluster_label_notes
from .names import Names

MOST_LEVELS = 200
MOST_CONTROLS = 400

# Variances hold fourth powers of the data, which must stay within floating point.
_LARGEST, _SMALLEST = 1e60, 1e-60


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
    contrast: tuple[str, str]  # the treated label, then the control label
    controls: tuple[Control, ...]
    cluster_factor: str | None  # the term after | that names the cluster column
    notes: tuple[str, ...]

    def kept(self, dropped: Container[int]) -> list[Control]:
        """The controls, less those at the positions that a regression dropped."""
        return [each for position, each in enumerate(self.controls) if position not in dropped]


@dataclass(frozen=True)
class Sample:
    rows: Rows
    about: Description
    # Each combination of cluster and further factors, (1 + factors, combinations), and its number
    # of rows. None when there are no further factors.
    combinations: tuple[Array, Array] | None = None


def describe(
    names: Names,
    cluster: str,
    labels: pd.Index,
    contrast: tuple[str, str],
    controls: Iterable[Control],
    cluster_factor: str | None,
    notes: Iterable[str],
) -> Description:
    if len(labels) < 2:
        raise WordError(
            f"{shown(cluster)} has one cluster, {shown(labels[0])}, in the rows that are used. "
            "Clustering needs at least two: check the column and the subset.",
            cluster,
        )
    actual = names.actual(cluster)
    notes = dict.fromkeys([*names.notes, *notes, *cluster_label_notes(labels, cluster)])
    return Description(actual, labels, contrast, tuple(controls), cluster_factor, tuple(notes))


def subset_notes(total: int, kept: int, unknown: int) -> list[str]:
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
    where = ", ".join(f"{name}: {number:,}" for name, number in missing.items() if number)
    if not total:
        raise ClusterSEError("The data has no rows. Check how it was read or filtered.")
    if not kept:
        raise ClusterSEError(
            f"No rows are left: each of the {total:,} has a missing value ({where}). "
            "Fill those columns or leave them out of the formula."
        )
    if kept == total:
        return []
    return [f"Dropped {total - kept:,} of {counted(total, 'row')} with a missing value ({where})."]


def check_range(name: str, low: float, high: float, *, outcome: bool = False) -> None:
    if outcome and low == high:
        raise WordError(
            f"The outcome {shown(name)} is {low:g} in every row, so there is nothing to explain. "
            "Check the column and the subset.",
            name,
        )
    if max(-low, high) > _LARGEST or 0 < high - low < _SMALLEST:
        raise WordError(
            f"{shown(name)} runs from {low:g} to {high:g}, too extreme to square safely. "
            "Rescale it, or set codes for missing values to NaN.",
            name,
        )


def infinite_values(name: str, number: int, example: str) -> WordError:
    return WordError(
        f"{shown(name)} is infinite in {counted(number, 'row')} ({example}). The log of zero and "
        "division by zero do this. Leave those rows out with `subset`, or set them to NaN.",
        name,
    )


def check_levels(name: str, levels: int) -> None:
    if levels > MOST_LEVELS:
        raise WordError(
            f"{shown(name)} has {levels:,} levels; a factor other than the cluster may have "
            f"{MOST_LEVELS}. Group its levels, or remove unit effects by taking changes first. "
            "If it is a number, convert the column to a numeric type.",
            name,
        )


def check_width(columns: int) -> None:
    if columns > MOST_CONTROLS:
        raise ClusterSEError(
            f"The controls expand to {columns:,} columns; the limit is {MOST_CONTROLS}. "
            "Use fewer levels or interactions."
        )


def bad_split(name: str, found: str) -> WordError:
    return WordError(
        f"The split column {shown(name)} must be 0 or 1 in every row that is used, and hold "
        f"both; it has {found}. Recode it, or leave `split` out for random splits.",
        name,
    )
