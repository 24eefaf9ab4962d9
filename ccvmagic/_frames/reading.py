"""The one reader: names, subset, missing values, treatment, clusters and controls, in turn."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from .._core.problem import Problem, Units
from .._core.rows import Block, Groups, Rows, Value
from .._core.variances import Level
from .._errors import OptionError, WordError, shown
from .._spec.formula import Formula
from .._spec.options import Options
from .._spec.scanner import quoted_name
from .._spec.terms import Variable, nestings
from . import units as by_unit
from .backends.kinds import column_names, is_lazy
from .backends.memory import MemoryTable
from .backends.table import Table, Values
from .columns.layout import Categories, Numbers, Read, column
from .columns.regressors import arrange
from .columns.terms import option_columns, resolve
from .columns.treatment import Treatment, read_treatment
from .periods import crossing, periods_of
from .sample import Description, Origins, Sample
from .selecting import Selector, Wanted
from .values.converting import Converter
from .values.doubts import check_numbers
from .values.labels import label_notes
from .values.scope import Scope
from .weights import read_split, read_weights


def open_table(data: Any) -> Table:
    names = column_names(data)
    if not is_lazy(data):
        return MemoryTable(data, names)
    from .backends.engine import EngineTable

    return EngineTable(data, names)


def read_sample(
    data: Any,
    formula: Formula,
    cluster: Any,
    options: Options,
    variables: Mapping[str, Any],
    time: Any = None,
) -> Sample:
    return _Reader(data, formula, cluster, options, variables, time).sample()


class _Reader:
    def __init__(
        self,
        data: Any,
        formula: Formula,
        cluster: Any,
        options: Options,
        variables: Mapping[str, Any],
        time: Any,
    ) -> None:
        self.formula, self.options = formula, options
        self.table = table = open_table(data)
        if options.resample == "rows" and not table.in_memory:
            raise OptionError(
                'resample = "rows" needs the rows in memory. Use "moments", whose draws have the '
                "same variance, or bring the data into memory.",
                "resample",
            )
        self.converter, self.scope = Converter(table), Scope(table.names, variables)
        self.selector = Selector(self.converter, self.scope)
        self.by_row = isinstance(options.assigned_to, str) and options.assigned_to == "rows"
        given = {"cluster": cluster, "assigned_to": None if self.by_row else options.assigned_to}
        given |= {"weights": options.weights, "split": options.split, "time": time}
        self.named = {
            option: option_columns(option, value, data, table.names)
            for option, value in given.items()
            if value is not None or option == "cluster"
        }
        self.terms = resolve(formula, options.effect, self.named["cluster"], self.scope)
        if options.subset is not None:
            self.selector.apply_subset(options.subset)
        self.found = self.selector.complete_rows(self._wanted())

    def sample(self) -> Sample:
        table, terms = self.table, self.terms
        outcome = self._numbers("outcome")
        treatment = self._treatment()
        clusters, labels = self._partition("cluster")
        cluster = self._name("cluster")
        if len(labels) < 2:
            raise WordError(
                f"{shown(cluster)} has one cluster, {shown(labels[0])}, in the rows that are used. "
                "Clustering needs at least two: check the column and the subset.",
                cluster,
            )
        read = {terms.treatment: treatment.read} if treatment else {}
        read |= {each: self._control(each) for each in terms.variables if each not in read}
        self._check_nestings(read)
        factors = {
            name: Categories.of(parts[0], self.found[parts[0]][0], *self._combined(parts))
            for name, parts in terms.factors.items()
        }
        weights = split = None
        if "weights" in self.named:
            weights = read_weights(
                table, self.found["weights"][0], self._numbers("weights").summary
            )
        if "split" in self.named:
            split = read_split(table, *self.found["split"])
        unit_ids = self._unit_ids(clusters)
        time = self._partition("time") if "time" in self.named else None
        watched = [outcome, *read.values(), *factors.values(), Categories(clusters, labels, [])]
        rows = table.rows(weights, split, lambda block: [_scaled(each, block) for each in watched])
        others = [
            each.groups
            for each in (*read.values(), *factors.values())
            if isinstance(each, Categories)
        ]
        rows = rows.sorted_by(max(others, key=lambda each: each.size)) if others else rows

        arranged = arrange(
            terms, read, factors, treatment, rows, clusters, self.scope, table.in_memory
        )
        arm = treatment.arm if treatment and arranged.kind != "instruments" else None
        arm = arm if len(terms.effect) == 1 else None
        assigned = next(iter(arranged.assigned.values()))
        level, units = self._level(unit_ids, rows, split, assigned)
        if units is not None:
            candidates = crossing(terms, read, factors, self._as_factor, rows, clusters)
            if periods := periods_of(rows, units.groups, assigned, candidates):
                units = replace(units, periods=table.paired(periods, clusters))
        cells, units, is_arm = by_unit.cells_of(table, rows, clusters, arm, units)
        problem = Problem(
            rows=rows,
            clusters=clusters,
            cells=cells,
            outcome=column(((terms.outcome, 0),), {terms.outcome: outcome}),
            regressor=None if is_arm and not arranged.absorbed else arranged.regressor,
            controls=tuple(arranged.controls.values()),
            instruments=arranged.instruments,
            absorbed=tuple(arranged.absorbed.values()),
            units=units,
            exact=arranged.exact,
            plain=arranged.kind == "binary" and units is None and weights is None,
        )
        about = Description(
            cluster=cluster,
            labels=labels,
            effect=arranged.name,
            contrast=treatment.contrast if treatment and len(terms.effect) == 1 else None,
            kind=arranged.kind,
            controls=tuple(arranged.controls),
            absorbed=tuple(arranged.absorbed),
            interaction=arranged.interaction,
            cluster_factor=terms.cluster_factor,
            fixed_effects=terms.cluster_factor is not None
            or any(effect.home is not None for effect in problem.absorbed),
            level=level,
            assigned_to="rows" if self.by_row else self._name("assigned_to") or None,
            weights=self._name("weights") or None,
            cluster_spelling=self._name("cluster", quoted=True),
            notes=tuple(
                dict.fromkeys([*table.names.notes, *self.converter.notes, *arranged.notes])
            ),
            warnings=tuple(self.selector.warnings),
        )
        categories = [each for each in read if isinstance(read[each], Categories)]
        origins = Origins(
            table=table,
            arm=arm,
            regressor=arranged.regressor,
            assigned=arranged.assigned,
            outcome=self._columns([terms.outcome]),
            factors=self._columns([*categories, *sum(terms.factors.values(), ())]),
            used=self._columns([terms.outcome, *read, *sum(terms.factors.values(), ())]),
            moving=arranged.moving,
            carried=arranged.carried,
            moderators=arranged.moderators,
            stuck=arranged.stuck,
            time=time,
        )
        return Sample(problem, about, arranged.effects, arranged.absorbed_slopes, origins)

    def _wanted(self) -> dict[Hashable, Wanted]:
        terms, converter = self.terms, self.converter

        def as_stored(values: Values) -> Values:
            return values

        def as_split(values: Values) -> Values:  # a missing half is an error, not a drop
            numbers = converter.numbers(values)
            filled = self.table.where(self.table.is_missing(numbers), -1.0, numbers, "float")
            return replace(filled, name=values.name)

        wanted: dict[Hashable, Wanted] = {"outcome": (terms.outcome, converter.numbers)}
        if self._has_arms:
            wanted[terms.treatment] = terms.treatment, converter.without_nan
        for option, source in self.named.items():
            parts = map(Variable.of_column, source) if isinstance(source, tuple) else [source]
            for number, part in enumerate(parts):
                how = {"weights": converter.numbers, "split": as_split}.get(option, as_stored)
                wanted[f"{option}{number or ''}"] = part, how
        for each in (*sum(terms.factors.values(), ()), *terms.variables):
            wanted.setdefault(each, (each, as_stored if each.categorical else converter.control))
        return wanted

    @property
    def _has_arms(self) -> bool:
        """The factors of an interaction are read as controls are, unless arms are named."""
        named = self.options.treated is not None or self.options.control is not None
        return len(self.terms.effect) == 1 or named

    def _treatment(self) -> Treatment | None:
        if not self._has_arms:
            return None
        variable, options = self.terms.treatment, self.options
        values, summary = self.found[variable]
        treated, control = options.treated, options.control
        if variable in self.terms.levels and treated is None:
            treated = self.terms.levels[variable]
            if control is None:  # as in the table that such a name comes from
                levels = Categories.of(variable, values, *self.converter.factor(values, summary))
                control = levels.labels[levels.order[0]]
        return read_treatment(variable, values, summary, treated, control, self.converter)

    def _numbers(self, key: Hashable) -> Numbers:
        values, summary = self.found[key]
        summary = summary or self.table.summary(values)
        self.converter.notes += check_numbers(self.table, values, summary, outcome=key == "outcome")
        source = self.table.source(values)
        return Numbers(list(source.T) if values.kind == "matrix" else [source], summary)

    def _control(self, variable: Variable) -> Numbers | Categories:
        values, summary = self.found[variable]
        if values.kind == "matrix" or values.is_number and not variable.categorical:
            return self._numbers(variable)
        return Categories.of(variable, values, *self._labels(variable, "level"))

    def _as_factor(self, variable: Variable) -> Groups:
        return self.converter.factor(*self.found[variable])[0]

    def _combined(self, keys: Any) -> tuple[Groups, pd.Index]:
        return self.converter.combined([self._labels(key, "level") for key in keys])

    def _partition(self, option: str) -> tuple[Groups, pd.Index]:
        source = self.named[option]
        numbers = range(len(source) if isinstance(source, tuple) else 1)
        noun = {"cluster": "cluster", "assigned_to": "unit", "time": "period"}[option]
        return self.converter.combined([self._labels(f"{option}{n or ''}", noun) for n in numbers])

    def _labels(self, key: Hashable, noun: str) -> tuple[Groups, pd.Index]:
        values, summary = self.found[key]
        groups, labels = self.converter.factor(values, summary)
        is_cluster = noun == "level" and values.name == self._name("cluster")
        if not is_cluster and (noun != "level" or values.kind == "labels"):
            self.converter.notes += label_notes(labels, values.name, noun, narrow=values.narrow)
        return groups, labels

    def _name(self, option: str, *, quoted: bool = False) -> str:
        source = self.named.get(option, ())
        if not isinstance(source, tuple):
            return f"<your {option} values>" if quoted else f"the given {option} values"
        return "^".join(map(quoted_name, source) if quoted else source)

    def _columns(self, variables: list[Variable]) -> frozenset[str]:
        written = (name for each in variables for name in self.scope.columns(each.expression.tree))
        return frozenset(map(self.table.names.actual, written))

    def _unit_ids(self, clusters: Groups) -> Any:
        source = self.named.get("assigned_to")
        if (
            source is None
            or isinstance(source, tuple)
            and self._name("assigned_to") == self._name("cluster")
        ):
            return None
        name, cluster = self._name("assigned_to"), self._name("cluster")
        found = by_unit.read_units(
            self.converter, self._partition("assigned_to"), name, clusters, cluster
        )
        if found is None:
            self.converter.notes.append(
                f"Each cluster is one unit of {name}, so whole clusters were assigned, as with "
                f"`assigned_to = {cluster}`."
            )
        return found

    def _level(
        self, ids: Any, rows: Rows, split: Values | None, assigned: Any
    ) -> tuple[Level, Units | None]:
        if ids is None:
            return "clusters" if "assigned_to" in self.named else "rows", None
        (groups, home, own), name = ids, self._name("assigned_to")
        by_unit.check_not_alike(rows, groups, own, assigned, name, self._name("cluster"))
        halves = None
        if split is not None:
            halves = by_unit.unit_halves(rows, groups, self.table.source(split), (split.name, name))
        return "units", Units(groups, home, halves)

    def _check_nestings(self, read: Read) -> None:
        amounts = {
            each.text
            for each, found in read.items()
            if isinstance(found, Numbers) and not found.summary.binary
        }
        for text in (self.formula.treatment, *self.formula.controls, *self.formula.instruments):
            if "/" in text and any(each.text in amounts for each in nestings(text)):
                raise WordError(
                    f"In a formula, / nests one term in another and does not divide. For a ratio, "
                    f"write I({text}); for the nesting, write its terms out with + and :.",
                    text,
                )


def _scaled(read: Numbers | Categories, block: Block) -> Value:
    if isinstance(read, Categories):
        return block.read(read.groups.codes) / read.groups.size
    low, high = read.summary.low, read.summary.high
    return (block.read(read.sources[0]) - low) / (high - low or 1)
