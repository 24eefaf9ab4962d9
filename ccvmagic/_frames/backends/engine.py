"""The backend for Polars LazyFrames, DuckDB and Spark: the rows stay where they are."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from copy import copy
from dataclasses import replace
from typing import Any

import narwhals as nw
import numpy as np
import pandas as pd

from ..._core.arrays import Array
from ..._core.rows.interface import Coins, Column, Groups, Rows, Terms
from ..._messages.errors import WordError, shown
from ..values.names import Names
from ..values.text_numbers import PLAIN_NUMBER
from . import dialects, engine_math
from .dialects import Lazy, fetch
from .engine_math import number, without_nan
from .engine_rows import EngineRows
from .interface import (
    BLANK,
    OPERATORS,
    Complete,
    Kind,
    Narrowed,
    NeedsMemory,
    Summary,
    Values,
    containers,
)
from .kinds import engine_errors
from .scans import Pipeline, Query, Scanner
from .series import series_of

_EXAMPLES = 1000
# Up to this many labels are coded by comparisons, and more by a join.
_FEW = 6
_SUBSAMPLE_COINS = Coins(30, 0, 1 << 20)


class EngineBackend:
    """Values are narwhals expressions, null where missing."""

    in_memory = False

    def __init__(self, native: Any, names: Names) -> None:
        self.names, self.size = names, 0
        with engine_errors():
            self._source = Pipeline(dialects.by_position(native, len(names.all)))
            self._schema = self._source.frame.collect_schema()
        self._numbers = itertools.count()

    def column(self, name: str) -> Values:
        stored = f"c{self.names.position(name)}"
        raw, dtype = nw.col(stored), self._schema[stored]
        if dtype.is_nested():
            raise containers(name)
        if dtype == nw.Boolean:
            return Values("truth", raw, name)
        if dtype.is_integer():
            wide = dtype in (nw.UInt64, nw.Int128, nw.UInt128)
            return Values("whole", raw if wide else raw.cast(nw.Int64), name, wide=wide)
        if dtype.is_float():
            floats = without_nan(raw.cast(nw.Float64))
            return Values("float", floats, name, narrow=dtype == nw.Float32)
        if dtype.is_decimal():  # by way of text, so that 0.70 becomes the float nearest to it
            if getattr(dtype, "scale", None) == 0:
                return Values("whole", raw, name, wide=True)
            return Values("float", raw.cast(nw.String).cast(nw.Float64), name)
        if dtype in (nw.Date, nw.Datetime):
            ticks = self._step(lambda frame, new: dialects.with_ticks(frame, stored, dtype, new))
            tick = 1 if getattr(dtype, "time_unit", "") == "ns" else 1000
            zone, is_date = getattr(dtype, "time_zone", None), dtype == nw.Date
            times = Values("time", nw.col(ticks), name, zone=zone, tick=tick)
            return replace(times, is_date=is_date, categorical=is_date)
        if dtype == nw.Duration:
            return Values("other", raw.dt.total_microseconds(), name)
        labels = Values("labels", raw if dtype == nw.String else raw.cast(nw.String), name)
        if isinstance(dtype, nw.Enum):
            labels = replace(labels, categories=tuple(dtype.categories), ranked="order")
        return self.blanked(replace(labels, categorical=dtype in (nw.Enum, nw.Categorical)), BLANK)

    def adopt(self, values: Any, name: str) -> Values:
        raise NeedsMemory

    def apply(self, function: Callable[..., Any], operands: Sequence[Any], name: str) -> Any:
        raise NeedsMemory

    def arithmetic(self, op: str, left: Any, right: Any, *, exact: bool = False) -> Values:
        if not exact:
            constant = None if isinstance(right, Values) else right
            return self._float(engine_math.arithmetic(op, _floats(left), _floats(right), constant))
        one, other = (getattr(each, "data", each) for each in (left, right))
        if op in ("+", "-"):
            return Values("whole", OPERATORS[op](one, other))
        rest = nw.col(self._named(((one % other).cast(nw.Int64) + other) % other))
        if op == "%":
            return Values("whole", rest)
        multiple = self._named(one - rest)
        quotient = self._step(lambda rows, new: dialects.with_quotient(rows, multiple, other, new))
        return Values("whole", nw.col(quotient))

    def function(self, name: str, values: Values) -> Values:
        return self._float(engine_math.function(name, _floats(values)))

    def compare(self, op: str, left: Values, right: Any) -> Values:
        is_whole = type(right) is int or getattr(right, "kind", 0) == "whole"
        whole = left.kind == "whole" and is_whole
        if whole or left.kind == "labels":
            other = right.data if isinstance(right, Values) else nw.lit(right)
            return Values("truth", OPERATORS[op](left.data, other))
        return Values("truth", OPERATORS[op](_floats(left), _floats(right)))

    def isin(self, values: Values, members: Sequence[Any]) -> Values:
        data = values.data if values.kind in ("whole", "labels") else _floats(values)
        members = [{"labels": str, "whole": int}.get(values.kind, float)(each) for each in members]
        is_member = data.is_in(list(members)) if members else data.is_null()
        if values.kind == "float" and 0.0 in members:  # −0 too
            is_member = is_member | (data == 0)
        return Values("truth", nw.when(~data.is_null()).then(is_member))

    def logic(self, op: str, left: Values, right: Any) -> Values:
        other = right.data if isinstance(right, Values) else nw.lit(right)
        return Values("truth", OPERATORS[op](left.data, other))

    def is_missing(self, values: Values) -> Values:
        return Values("truth", values.data.is_null())

    def where(self, condition: Values, yes: Any, no: Any, kind: Kind) -> Values:
        one, other = map(_floats if kind == "float" else _labels, (yes, no))
        holds = nw.col(self._named(condition.data))
        chosen = nw.when(holds).then(one).otherwise(nw.when(~holds).then(other))
        return Values(kind, nw.col(self._named(chosen)))

    def blanked(self, labels: Values, pattern: str) -> Values:
        return replace(labels, data=nw.when(~labels.data.str.contains(pattern)).then(labels.data))

    def parsed(self, labels: Values, parse: Callable[[list[Any]], Array]) -> Values:
        tidy = labels.data.str.strip_chars().str.to_lowercase()
        tidy = nw.col(self._named(tidy.str.replace_all("\u2212", "-", literal=True)))
        ordinary = tidy.str.contains(f"^{PLAIN_NUMBER.pattern}$")
        numbers: nw.Expr = nw.when(ordinary).then(tidy).cast(nw.Float64)
        unusual = Values("labels", nw.when(~ordinary).then(labels.data))
        others = self.commonest(unusual, _EXAMPLES)[0]
        if others:
            examples = self.commonest(Values("labels", nw.when(ordinary).then(tidy)), _EXAMPLES)[0]
            meant = parse(others + examples)[: len(others)]
            distinct = np.unique(meant[~np.isnan(meant)]).tolist()
            if len(others) == _EXAMPLES or len(distinct) > 4 or "," in "".join(others):
                raise WordError(
                    f"{shown(labels.name)} holds numbers as text, such as {shown(others[0])}, that "
                    "the engine cannot read. Convert the column to a numeric type there first.",
                    labels.name,
                )
            for value in distinct:
                same = [other for other, each in zip(others, meant, strict=True) if each == value]
                numbers = nw.when(labels.data.is_in(same)).then(number(value)).otherwise(numbers)
        return Values("float", nw.col(self._named(numbers)))

    def commonest(self, values: Values, most: int) -> tuple[list[Any], Array]:
        with engine_errors():
            counts = self._counts(values.data).sort("rows", "value", descending=[True, False])
            top = fetch(counts.head(most))
        return top["value"].to_list(), top["rows"].to_numpy()

    def summary(self, numbers: Values) -> Summary:
        return _summary(self._totals(_to_summarise(0, numbers, nw.lit(True))), 0)

    def count(self, condition: Values) -> int:
        return int(self._totals({0: _count(condition.data)})[0])

    def first(self, condition: Values) -> str:
        return ""

    def keep(self, condition: Values) -> tuple[int, int]:
        holds = nw.col(self._named(condition.data))
        kinds = {"kept": holds, "lost": ~holds, "unknown": holds.is_null()}
        counts = self._totals({name: _count(each) for name, each in kinds.items()})
        self._filter(holds, int(counts["kept"]))
        return int(sum(counts.values())), int(counts["unknown"])

    def complete(self, values: Sequence[Values]) -> Complete:
        """One scan counts what is missing, and summarises what is not."""
        names = [f"v{next(self._numbers)}" for _ in values]
        columns = {name: each.data for name, each in zip(names, values, strict=True)}
        self._source.add(lambda frame: frame.with_columns(**columns))
        values = [replace(x, data=nw.col(name)) for name, x in zip(names, values, strict=True)]
        lacks: dict[str, Any] = {}
        for each in values:
            null = each.data.is_null()
            lacks[each.name] = lacks[each.name] | null if each.name in lacks else null
        whole = nw.col(self._named(~nw.any_horizontal(*lacks.values(), ignore_nulls=True)))
        wanted: dict[Any, Any] = {"kept": _count(whole), "lost": _count(~whole)}
        wanted |= {("lacks", name): _count(flag) for name, flag in lacks.items()}
        for position, each in enumerate(values):
            wanted |= _to_summarise(position, each, whole) if each.is_number else {}
        totals = self._totals(wanted)
        self._filter(whole if totals["lost"] else None, int(totals["kept"]))
        summaries = [_summary(totals, i) if x.is_number else None for i, x in enumerate(values)]
        missing = {name: int(totals["lacks", name]) for name in lacks if totals["lacks", name]}
        return Complete(int(totals["kept"] + totals["lost"]), missing, list(values), summaries)

    def factor(self, values: Values, summary: Summary | None = None) -> tuple[Groups, pd.Index]:
        data = values.data.cast(nw.String) if values.wide else values.data
        if summary and summary.binary and summary.low < summary.high:  # no scan is needed
            levels = pd.Index([False, True] if values.kind == "truth" else [0, 1])
            return Groups(values.data.cast(nw.Int64), 2), levels
        with engine_errors():
            keys = sorted(fetch(self._counts(data))["value"].to_list())
        levels = pd.Index([int(each) for each in keys] if values.wide else keys)
        if values.kind == "other":
            levels = pd.to_timedelta(levels, unit="us")
        return self._coded(data, keys, np.arange(len(keys)), len(keys)), levels

    def groups_of(self, values: Values) -> tuple[Groups, pd.Index]:
        groups, levels = self.factor(values)
        if self.count(self.is_missing(values)):
            groups = Groups(groups.codes.fill_null(groups.size), groups.size + 1)
        return groups, levels

    def recoded(self, groups: Groups, codes: Array, size: int) -> Groups:
        return self._coded(groups.codes, list(range(groups.size)), codes, size)

    def paired(self, one: Groups, other: Groups) -> Groups:
        return Groups(one.codes * other.size + other.codes, one.size * other.size)

    def source(self, numbers: Values) -> nw.Expr:
        return numbers.data

    def rows(self, weights: Values | None, split: Values | None, watched: Terms) -> EngineRows:
        halves = None if split is None else split.data.cast(nw.Int64)
        weight = None if weights is None else _floats(weights)
        return EngineRows(Scanner(self._source, self.size, weight, watched), halves)

    def computed(self, column: Column) -> Values:
        query = Query(None, prefix=f"v{next(self._numbers)}_")
        value = column(query)
        name = self._step(lambda frame, new: query.on(frame).with_columns(value.alias(new)))
        return Values("float", nw.col(name))

    def only(self, rows: Rows, kept: Values) -> Narrowed:
        assert isinstance(rows, EngineRows)
        other = copy(self)
        other._filter(kept.data, self.count(kept))
        scanner = Scanner(other._source, other.size, rows.scanner.weight, rows.scanner.watched)
        return Narrowed(other, EngineRows(scanner, rows.split), lambda stored: stored)

    def subsample(
        self, clusters: Groups, rates: Array, least: float, columns: Terms
    ) -> tuple[Array, list[pd.Series | None]]:
        ordinary = (nw.Boolean, nw.String, nw.Categorical, nw.Enum, nw.Date, nw.Datetime)
        stored = [name for name, x in self._schema.items() if x.is_numeric() or x in ordinary]
        query = Query(None)
        wanted = {f"g{i}": each for i, each in enumerate(columns(query))}
        limit = query.look_up(clusters, np.maximum(rates, least) * 2**_SUBSAMPLE_COINS.bits)
        with engine_errors():
            frame = query.on(self._source.tossed([_SUBSAMPLE_COINS] if least < 1 else []))
            frame = frame.filter(nw.col("coins0") < limit) if least < 1 else frame
            decimals = [name for name in stored if self._schema[name].is_decimal()]
            frame = frame.with_columns(nw.col(*decimals).cast(nw.Float64)) if decimals else frame
            sampled = fetch(frame.select(*stored, **wanted))
        computed = np.array([sampled[name].to_numpy() for name in wanted], dtype=float)
        native, places = sampled.to_native(), {name: i for i, name in enumerate(stored)}
        return computed, [
            series_of(native, self.names, places[name]) if name in places else None
            for name in self._schema
        ]

    def collected(self, positions: Sequence[int], most: int) -> Any:
        """The columns as a frame in memory, with no more than so many rows."""
        with engine_errors():
            frame = self._source.frame.select(f"c{each}" for each in positions).head(most)
            fetched = fetch(frame).rename({f"c{each}": self.names.all[each] for each in positions})
        return fetched.to_native()

    def _step(self, add: Callable[[Lazy, str], Lazy]) -> str:
        name = f"v{next(self._numbers)}"
        self._source.add(lambda frame: add(frame, name))
        return name

    def _named(self, value: nw.Expr) -> str:
        """A column of its own, so that an expression that uses it twice does not double."""
        return self._step(lambda frame, name: frame.with_columns(value.alias(name)))

    def _float(self, value: nw.Expr) -> Values:
        return Values("float", nw.col(self._named(without_nan(nw.col(self._named(value))))))

    def _filter(self, holds: nw.Expr | None, size: int) -> None:
        frame = self._source.frame
        with engine_errors():
            self._source, self.size = (
                Pipeline(frame if holds is None else frame.filter(holds)),
                size,
            )

    def _counts(self, value: nw.Expr) -> Lazy:
        frame = self._source.frame.select(value=value).drop_nulls()
        return frame.group_by("value").agg(rows=nw.len())

    def _coded(self, value: nw.Expr, keys: list[Any], codes: Array, size: int) -> Groups:
        if type(keys[0]) in (int, bool) and keys == (int(keys[0]) - codes[0] + codes).tolist():
            return Groups(value.cast(nw.Int64) - int(keys[0] - codes[0]), size)
        if len(keys) > _FEW:
            key = self._named(value)
            name = self._step(lambda frame, new: dialects.joined(frame, key, keys, {new: codes}))
            return Groups(nw.col(name), size)
        coded: nw.Expr = nw.lit(None, nw.Int64)
        for each, code in zip(keys, codes.tolist(), strict=True):
            coded = nw.when(value == nw.lit(each)).then(nw.lit(code, nw.Int64)).otherwise(coded)
        return Groups(nw.col(self._named(coded)), size)

    def _totals(self, wanted: Mapping[Any, tuple[nw.Expr, str]]) -> dict[Any, Any]:
        """Aggregates in one scan. Each is an expression and "sum", "min" or "max"."""
        columns = {f"t{i}": expression for i, (expression, _) in enumerate(wanted.values())}
        hows = zip(columns, (how for _, how in wanted.values()), strict=True)
        with engine_errors():
            frame = self._source.frame.with_columns(**columns)
            fetched = fetch(frame.select(getattr(nw.col(name), how)() for name, how in hows))
        return {key: value or 0 for key, value in zip(wanted, fetched.rows()[0], strict=True)}


def _floats(operand: Any) -> nw.Expr:
    return operand.data.cast(nw.Float64) if isinstance(operand, Values) else number(operand)


def _labels(operand: Any) -> nw.Expr:
    return operand.data if isinstance(operand, Values) else nw.lit(operand, nw.String)


def _count(condition: nw.Expr) -> tuple[nw.Expr, str]:
    return condition.cast(nw.Int64), "sum"


def _to_summarise(key: int, numbers: Values, used: nw.Expr) -> dict[Any, tuple[nw.Expr, str]]:
    values = _floats(numbers)
    values = nw.when(used & ~values.is_null()).then(values)
    wanted: dict[Any, tuple[nw.Expr, str]] = {(key, how): (values, how) for how in ("min", "max")}
    if numbers.kind == "float":
        wanted[key, "fractions"] = _count(~engine_math.is_whole(values))
    return wanted


def _summary(totals: Mapping[Any, Any], key: int) -> Summary:
    return Summary(totals[key, "min"], totals[key, "max"], not totals.get((key, "fractions")))
