"""Read each column that a call uses, on the rows that have them all."""

from collections.abc import Hashable, Mapping
from dataclasses import replace

import pandas as pd

from .._core.rows.interface import Block, Groups, Value
from .._messages.errors import TooFewValues, WordError, shown
from .._spec.options import SHARES, Options
from .._spec.terms import Variable
from .backends.interface import Values
from .columns.event_studies import is_indicator
from .columns.terms import Terms
from .columns.treatment import Treatment, as_indicator, read_treatment
from .columns.variables import Categories, Clustering, Numbers, Variables, as_written, combined
from .named import Named
from .selecting import Selector, Wanted
from .values.doubts import check_numbers
from .values.labels import label_notes
from .weights import read_split, read_weights

_NOUNS = {"cluster": "cluster", "second": "cluster", "assigned_to": "group", "time": "period"}
_NOUNS |= {"assigned_within": "block", "sampled_within": "stratum"}
_WAYS = ("cluster", "second")


class Fields:
    """The values that a call uses. Making one drops the rows that lack any."""

    def __init__(
        self, selector: Selector, terms: Terms, named: Mapping[str, Named], options: Options
    ) -> None:
        self._converter, self._backend = selector.converter, selector.converter.backend
        self._scope, self._terms, self._named, self.options = selector.scope, terms, named, options
        # The factors of an interaction are read as controls are, unless arms are named.
        self._names_arms = options.treated is not None or options.control is not None
        self._has_arms = len(terms.effect) == 1 or self._names_arms
        self._outcomes = [("outcome", number) for number in range(len(terms.outcomes))]
        self._complete = selector.complete_rows(self._wanted(), self._outcomes)
        self._before = selector.before
        self._clusterings: dict[str, Clustering] = {}

    def variables(self) -> tuple[Variables, Treatment | None]:
        """The variables, and how the treatment was read."""
        outcomes = tuple(map(self._numbers, self._outcomes))
        terms, treatment = self._terms, self._treatment()
        ways = tuple(self._clusters(option) for option in _WAYS if option in self._named)
        ways = ways or (self._one_cluster(),)
        read = {terms.treatment: treatment.read} if treatment else {}
        read |= {each: self._control(each) for each in terms.variables if each not in read}
        parts = {each: self._categories(each) for each in terms.factor_variables}
        factors = {
            name: combined([parts[each] for each in term], self._converter)
            for name, term in terms.factors.items()
        }
        own = [*outcomes, *read.values(), *factors.values()]
        watched = [*own, *(Categories(each.groups, each.labels, []) for each in ways)]
        weights, split = self._weights(), self.split()
        rows = self._backend.rows(
            weights, split, lambda block: [_scaled(x, block) for x in watched]
        )
        if groups := [each.groups for each in own if isinstance(each, Categories)]:
            rows = rows.sorted_by(max(groups, key=lambda each: each.size))
        has_arm = treatment and len(terms.effect) == 1 and not terms.instruments
        arm = treatment.arm if treatment and has_arm else None
        options = self._named.keys() & _NOUNS.keys()
        variables = Variables(
            terms=terms,
            backend=self._backend,
            before_dropping=self._before,
            scope=self._scope,
            rows=rows,
            outcomes=outcomes,
            read=read,
            factor_parts=parts,
            factors=factors,
            arm=arm,
            id_columns=frozenset(name for key in options for name in self._named[key].columns),
            time=Categories.of(*self.partition("time")) if "time" in options else None,
            ways=ways,
            blocks=self._blocks(ways[0]),
            exposure=self._numbers("exposure") if "exposure" in self._named else None,
        )
        return variables, treatment

    def clustering(self, option: str) -> Clustering:
        if option not in self._clusterings:
            self._clusterings[option] = Clustering(self._named[option], *self.partition(option))
        return self._clusterings[option]

    def partition(self, option: str) -> tuple[Groups, pd.Index]:
        keys = self._named[option].parts
        return self._converter.combined([self._labels(key, _NOUNS[option]) for key in keys])

    def split(self) -> Values | None:
        return (
            read_split(self._backend, *self._complete["split"]) if "split" in self._named else None
        )

    def as_factor(self, variable: Variable) -> Groups:
        return self._converter.factor(*self._complete[variable])[0]

    def _wanted(self) -> dict[Hashable, Wanted]:
        terms, converter, backend = self._terms, self._converter, self._backend

        def as_stored(values: Values) -> Values:
            return values

        def as_split(values: Values) -> Values:  # a missing half is an error, not a drop
            numbers = converter.numbers(values)
            filled = backend.where(backend.is_missing(numbers), -1.0, numbers, "float")
            return replace(filled, name=values.name)

        outcomes = zip(self._outcomes, terms.outcomes, strict=True)
        wanted: dict[Hashable, Wanted] = {key: (each, converter.numbers) for key, each in outcomes}
        if self._has_arms:
            wanted[terms.treatment] = terms.treatment, converter.without_nan
        for option, named in self._named.items():
            of_numbers = dict.fromkeys(("weights", "exposure", *SHARES), converter.numbers)
            how = (of_numbers | {"split": as_split}).get(option, as_stored)
            wanted |= {key: (part, how) for key, part in named.parts.items()}
        for each in (*terms.factor_variables, *terms.variables):
            wanted.setdefault(each, (each, as_stored if each.categorical else converter.control))
        return wanted

    def _clusters(self, option: str) -> Clustering:
        clusters = self.clustering(option)
        if "sampled_within" in self._named:
            clusters = self._in_strata(clusters)
        if len(labels := clusters.labels) < 2:
            raise TooFewValues(
                f"{shown(clusters.named.name)} has one cluster, {shown(labels[0])}, in the rows "
                "that are used. Clustering needs at least two.",
                clusters.named.name,
            )
        return clusters

    def _in_strata(self, clusters: Clustering) -> Clustering:
        """The clusters, whose ids may start afresh in each stratum."""
        strata = self.clustering("sampled_within")
        groups, labels = self._converter.combined(
            [(x.groups, x.labels) for x in (strata, clusters)]
        )
        if groups.size == clusters.groups.size:
            return clusters
        if factor := self._terms.cluster_factor:
            both = f"{strata.named}^{clusters.named}"
            raise WordError(
                f"The ids of {clusters.named.name} start afresh in each {strata.named.name}. For "
                f"the clusters' fixed effects, write `| {both}` and `cluster = {both}`.",
                factor,
            )
        return Clustering(clusters.named, groups, labels)

    def _one_cluster(self) -> Clustering:
        """What stands for the clusters where there are none. No row in use lacks the outcome."""
        nowhere = self._backend.is_missing(self._complete[self._outcomes[0]][0])
        return Clustering(Named("", "", (), {}), *self._backend.factor(nowhere))

    def _blocks(self, clusters: Clustering) -> Clustering | None:
        if (named := self._named.get("assigned_within")) is None:
            return None
        blocks = (
            clusters if named.is_same_as(clusters.named) else self.clustering("assigned_within")
        )
        if blocks.groups.size < 2:
            raise TooFewValues(
                f"{shown(named.name)} has one block in the rows that are used. With one block, "
                "leave `assigned_within` out.",
                named.name,
            )
        return blocks

    def _treatment(self) -> Treatment | None:
        if not self._has_arms:
            return None
        complete = self._complete[self._terms.treatment]
        return read_treatment(self._terms, *complete, self.options, self._converter)

    def _weights(self) -> Values | None:
        if "weights" not in self._named:
            return None
        summary = self._numbers("weights").summary
        return read_weights(self._backend, self._complete["weights"][0], summary)

    def _numbers(self, key: Hashable) -> Numbers:
        values, summary = self._complete[key]
        summary = summary or self._backend.summary(values)
        is_outcome = key in self._outcomes
        self._converter.notes += check_numbers(self._backend, values, summary, outcome=is_outcome)
        return Numbers.of(values, summary, self._backend)

    def _control(self, variable: Variable) -> Numbers | Categories:
        values = self._complete[variable][0]
        if values.kind == "matrix" or values.is_number and not variable.categorical:
            return self._numbers(variable)
        is_yes_or_no = is_indicator(variable, self._terms)
        if is_yes_or_no and (indicator := as_indicator(values, self._converter)):
            return indicator
        return self._categories(variable)

    def _categories(self, variable: Variable) -> Categories:
        groups, labels = self._labels(variable, "level")
        return as_written(variable, self._complete[variable][0], groups, labels, self._backend)

    def _labels(self, key: Hashable, noun: str) -> tuple[Groups, pd.Index]:
        values, summary = self._complete[key]
        groups, labels = self._converter.factor(values, summary)
        clusters = (self._named[key].name for key in _WAYS if key in self._named)
        is_cluster = noun == "level" and values.name in clusters
        if not is_cluster and (noun != "level" or values.kind == "labels"):
            self._converter.notes += label_notes(labels, values.name, noun, narrow=values.narrow)
        return groups, labels


def _scaled(read: Numbers | Categories, block: Block) -> Value:
    if isinstance(read, Categories):
        return block.read(read.groups.codes) / read.groups.size
    low, high = read.summary.low, read.summary.high
    return (block.read(read.sources[0]) - low) / (high - low or 1)
