"""Read a survey's strata: how many clusters each has in the whole frame, and its own q."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._core.arrays import Array
from .._core.rows.interface import Groups, Stored
from .._messages.errors import OptionError, shown
from .._spec.options import SHARES
from .backends.interface import Values
from .columns.variables import Clustering, SampledWithin
from .named import Named
from .selecting import Selector, Wanted
from .units import moments_by


@dataclass(frozen=True)
class _Census:
    labels: pd.Index  # of the strata
    sampled: Array
    q: Array | None


def sampled_within(
    strata: Clustering, named: Mapping[str, Named], unfiltered: Callable[[], Selector]
) -> SampledWithin:
    """The strata of the rows in use. `unfiltered` opens the whole frame again.

    A cluster counts as sampled even if `subset` or missing values leave it no rows.
    """
    census = _census(unfiltered(), named)
    places = census.labels.get_indexer(strata.labels)
    q = None if census.q is None else census.q[places]
    return SampledWithin(strata, census.sampled[places], q)


def _census(selector: Selector, named: Mapping[str, Named]) -> _Census:
    converter, option = selector.converter, next((x for x in SHARES if x in named), "")

    def as_stored(values: Values) -> Values:
        return values

    keys = {name: named[name].parts for name in ("sampled_within", "cluster")}
    wanted: dict[Hashable, Wanted] = {
        key: (part, as_stored) for parts in keys.values() for key, part in parts.items()
    }
    if option:
        wanted |= {key: (part, converter.numbers) for key, part in named[option].parts.items()}
    complete = selector.complete_rows(wanted, [])
    (strata, labels), (clusters, _) = (
        converter.combined([converter.factor(*complete[key]) for key in parts])
        for parts in keys.values()
    )
    sampled = np.bincount(converter.crossed(strata, clusters)[1], minlength=strata.size)
    if not option:
        return _Census(labels, sampled, None)
    column = Stored(converter.backend.source(complete[option][0]))
    given = _one_each(selector, strata, column, labels, named, option)
    return _Census(labels, sampled, _shares(given, sampled, labels, named, option))


def _one_each(
    selector: Selector,
    strata: Groups,
    column: Stored,
    labels: pd.Index,
    named: Mapping[str, Named],
    option: str,
) -> Array:
    """The column's value in each stratum."""
    rows = selector.converter.backend.rows(
        None, None, lambda block: [block.read(strata.codes) / strata.size]
    )
    moments = moments_by(rows, strata, [column])
    mean, square = moments["total"] / moments["rows"], moments["squares"] / moments["rows"]
    if (varies := square - mean**2 > 1e-9 * square).any():
        stratum = named["sampled_within"].name
        raise OptionError(
            f"{named[option].name} varies within {stratum} {shown(labels[varies.argmax()])}, and "
            f"`{option}` needs one value for each {stratum}. If clusters were sampled at different "
            "rates there, they are in different strata: give those as `sampled_within`.",
            option,
        )
    return np.array([float(f"{each:.12g}") for each in mean])


def _shares(
    given: Array, sampled: Array, labels: pd.Index, named: Mapping[str, Named], option: str
) -> Array:
    is_wrong = (given < 0) | (given > 1) if option == "q" else ~(given >= sampled)
    if is_wrong.any():
        place = int(is_wrong.argmax())
        where = f"{named['sampled_within'].name} {shown(labels[place])}"
        start = f"{named[option].name} is {given[place]:g} in {where}"
        if option == "q":
            raise OptionError(
                f"{start}, and q must be a share from 0 to 1. If the column counts the "
                "population's clusters, give it as `population_clusters`.",
                option,
            )
        raise OptionError(
            f"{start}, but the sample alone has {sampled[place]:,} clusters there. Count all of "
            "the population's, sampled or not. If the column holds shares, give it as `q`.",
            option,
        )
    return given if option == "q" else sampled / given
