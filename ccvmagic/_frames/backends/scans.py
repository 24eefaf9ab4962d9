"""One reading of an engine's rows: a query that answers several requests for grouped sums."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import reduce
from typing import Any

import narwhals as nw
import numpy as np

from ..._core.arrays import Array
from ..._core.rows.interface import Coins, Column, Groups, Terms, Value, weighted
from ..._core.rows.matrices import mixed_term_by_term
from ..._messages.errors import ClusterSEError
from .dialects import Lazy, fetch, joined, with_coins
from .kinds import engine_errors

# The codes of the groups that occur, and the sums (terms, groups).
Answer = tuple[list[Array], Array]

MOST_VALUES = 1 << 25
# A table this small is looked up by comparisons, and a larger one by a join.
_FEW = 3


class Pipeline:
    """A frame, and the steps that add to it. Coins go in before those, as joins disturb order."""

    def __init__(self, frame: Lazy) -> None:
        self.frame = self._base = frame
        self._steps: list[Callable[[Lazy], Lazy]] = []

    def add(self, step: Callable[[Lazy], Lazy]) -> None:
        with engine_errors():
            self.frame = step(self.frame)
        self._steps.append(step)

    def tossed(self, coins: Sequence[Coins]) -> Lazy:
        """The frame with the columns coins0, coins1, ..."""
        frame = self._base
        for number, each in enumerate(coins):
            frame = with_coins(frame, each, f"coins{number}")
        return reduce(lambda done, step: step(done), self._steps, frame) if coins else self.frame


class Query:
    """A `Block` that notes the joins and the shared columns that its expressions need."""

    def __init__(self, weight: nw.Expr | None, prefix: str = "q") -> None:
        self.weight, self._prefix = weight, prefix
        self._lookups: dict[Groups, dict[str, Array]] = defaultdict(dict)
        self._stages: dict[int, dict[str, nw.Expr]] = defaultdict(dict)
        self._names = self._depth = 0

    def read(self, stored: nw.Expr) -> nw.Expr:
        return stored.cast(nw.Float64)

    def look_up(self, groups: Groups, lookup: Array) -> nw.Expr:
        if groups.size <= _FEW:
            parts = [self.count(groups.codes == i) * each for i, each in enumerate(lookup.tolist())]
            return sum(parts[1:], parts[0])
        self._lookups[groups][name := self._name()] = lookup.astype(float)
        return nw.col(name)

    def count(self, condition: nw.Expr) -> nw.Expr:
        return condition.cast(nw.Float64)

    count_rare = count

    def exp(self, value: nw.Expr) -> nw.Expr:
        return value.exp()

    def log(self, value: nw.Expr) -> nw.Expr:
        return value.log()

    def keep(self, value: nw.Expr) -> nw.Expr:
        return self.keep_all([value])[0]  # type: ignore[no-any-return]

    def keep_all(self, values: Iterable[Value]) -> list[Value]:
        """An engine plans slowly where the stages are many, so these share one."""
        named = {self._name(): each for each in values}
        self._stages[self._depth] |= {x: v for x, v in named.items() if isinstance(v, nw.Expr)}
        self._depth += 1
        return [nw.col(x) if isinstance(v, nw.Expr) else v for x, v in named.items()]

    def start(self, weight: nw.Expr | None) -> None:
        """What follows needs nothing that was kept so far."""
        self.weight, self._depth = weight, 0

    def mix(self, matrix: Array, values: Sequence[Value], groups: Groups | None = None) -> Value:
        return mixed_term_by_term(self, matrix, values, groups)

    def on(self, frame: Lazy) -> Lazy:
        for groups, lookups in self._lookups.items():
            key = self._name()
            frame = frame.with_columns(groups.codes.cast(nw.Int64).alias(key))
            frame = joined(frame, key, list(range(groups.size)), lookups)
        for stage in filter(None, self._stages.values()):
            frame = frame.with_columns(**stage)
        return frame

    def _name(self) -> str:
        self._names += 1
        return f"{self._prefix}{self._names}"


@dataclass(frozen=True, eq=False)
class SumsWanted:
    by: Sequence[Groups]
    terms: Terms
    coins: Sequence[Coins]
    chosen: nw.Expr | None  # which rows, if they are not all
    factors: Sequence[Column]  # by which the weights are multiplied

    @property
    def bins(self) -> int:
        return math.prod(each.size for each in self.by)


@dataclass(frozen=True, eq=False)
class Scanner:
    source: Pipeline
    length: int
    weight: nw.Expr | None
    watched: Terms
    _marks: list[float] = field(default_factory=list)

    @property
    def affordable_bins(self) -> int:
        """A scan costs an engine far more than a bin does, but the bins have to come back."""
        return min(1 << 20, max(self.length // 16, 1 << 11))

    def __call__(self, requests: Sequence[SumsWanted]) -> list[Answer]:
        """Answer them in as few scans as will do."""
        scans: list[list[SumsWanted]] = []
        for request in sorted(requests, key=lambda each: -each.bins):
            if scan := next((x for x in scans if self._can_share([*x, request])), None):
                scan.append(request)
            else:
                scans.append([request])
        answered = (zip(scan, self._scan(scan), strict=True) for scan in scans)
        answers = {request: answer for pairs in answered for request, answer in pairs}
        return [answers[each] for each in requests]

    def _can_share(self, requests: Sequence[SumsWanted]) -> bool:
        """The first has the most bins."""
        bins = math.prod(each.size for each in _groupings(requests))
        return (
            all(each.chosen is None for each in requests)
            and sum(bool(each.coins) for each in requests) <= 1
            and bins <= max(requests[0].bins, self.affordable_bins)
            and bins * sum(map(self._width, requests)) <= MOST_VALUES
        )

    def _width(self, request: SumsWanted) -> int:
        return len(list(request.terms(Query(nw.lit(1.0) if request.factors else self.weight))))

    def products_of_sums(
        self, request: SumsWanted, pairs: Sequence[Sequence[int]]
    ) -> tuple[int, Array]:
        """The number of groups, and over them the total of each product of two terms' sums."""
        products = {f"p{n}": nw.col(f"s{i}") * nw.col(f"s{j}") for n, (i, j) in enumerate(pairs)}
        with engine_errors():
            frame = self._grouped([request])[0].select("rows", "mark", **products)
            totals = (nw.col(name).sum() for name in ("rows", "mark", *products))
            fetched = fetch(frame.select(*totals, groups=nw.len()))
        self._check_same_rows(_numbers(fetched, "rows"), {}, _numbers(fetched, "mark").item())
        return int(fetched["groups"].item()), np.hstack([_numbers(fetched, x) for x in products])

    def squares_of_sums(self, request: SumsWanted) -> Array:
        """The total of the squares of each term's sums, in each group of the first grouping."""
        with engine_errors():
            frame, (terms,) = self._grouped([request])
            squares = {f"p{n}": nw.col(f"s{n}") * nw.col(f"s{n}") for n in range(len(terms))}
            totals = (nw.col(name).sum() for name in ("rows", "mark", *squares))
            by_first = frame.select("k0", "rows", "mark", **squares).group_by("k0")
            fetched = fetch(by_first.agg(*totals))
        codes = _numbers(fetched, "k0", -1).astype(np.intp)
        mark = float(_numbers(fetched, "mark").sum())
        self._check_same_rows(_numbers(fetched, "rows"), {request.by[0]: codes}, mark)
        size = request.by[0].size
        return np.array([np.bincount(codes, _numbers(fetched, each), size) for each in squares])

    def _scan(self, requests: Sequence[SumsWanted]) -> list[Answer]:
        with engine_errors():
            frame, terms = self._grouped(requests)
            fetched = fetch(frame)
        by, rows = _groupings(requests), _numbers(fetched, "rows")
        index = {x: _numbers(fetched, f"k{i}", -1).astype(np.intp) for i, x in enumerate(by)}
        if requests[0].chosen is None:
            self._check_same_rows(rows, index, float(_numbers(fetched, "mark").sum()))
        sums = iter(
            _numbers(fetched, f"s{i}") if isinstance(each, nw.Expr) else rows * each
            for i, each in enumerate(value for own in terms for value in own)
        )
        return [
            _coarsened(index, request.by, np.array([next(sums) for _ in own]))
            for request, own in zip(requests, terms, strict=True)
        ]

    def _grouped(self, requests: Sequence[SumsWanted]) -> tuple[Lazy, list[list[Value]]]:
        """The query, with the codes k0, k1, ... and the sums s0, s1, ...; and the terms."""
        query, chosen, terms = Query(None), requests[0].chosen, []
        for request in requests:
            query.start(self.weight)
            for factor in request.factors:
                query.weight = query.keep(weighted(query, factor(query)))
            terms.append(list(request.terms(query)))
        query.start(self.weight)
        parts = [each * (0.5 + math.sqrt(i + 2) % 1) for i, each in enumerate(self.watched(query))]
        mix = query.keep(sum(parts[1:], parts[0]))
        values = (value for own in terms for value in own)
        # Constants need only the count. The last sum changes if any row's values do.
        named = {f"s{i}": each for i, each in enumerate(values) if isinstance(each, nw.Expr)}
        named["mark"] = mix * mix
        keys = {f"k{i}": groups.codes for i, groups in enumerate(_groupings(requests))}
        totals = [nw.len().alias("rows"), *(nw.col(name).sum() for name in named)]
        frame = query.on(self.source.tossed([x for each in requests for x in each.coins]))
        frame = (frame if chosen is None else frame.filter(chosen)).select(**keys, **named)
        return frame.group_by(*keys).agg(totals) if keys else frame.select(totals), terms

    def _check_same_rows(self, rows: Array, index: dict[Groups, Array], mark: float) -> None:
        self._marks.append(mark)
        same = math.isclose(self._marks[0], mark, rel_tol=1e-9)
        strays = (((codes < 0) | (codes >= each.size)).any() for each, codes in index.items())
        if rows.sum() != self.length or not same or any(strays):
            raise ClusterSEError(
                "The data gave different rows when it was read again, as a random sample, a "
                "stream or a table that is being written does. Save it to a table or a file "
                "first, with no collation on its labels."
            )


def _groupings(requests: Sequence[SumsWanted]) -> list[Groups]:
    return list(dict.fromkeys(groups for each in requests for groups in each.by))


def _coarsened(index: dict[Groups, Array], by: Sequence[Groups], sums: Array) -> Answer:
    """Add up over the groupings that only other requests asked for."""
    if len(set(by)) == len(index):
        return [index[each] for each in by], sums
    if not by:
        return [], sums.sum(axis=1, keepdims=True)
    sizes = [each.size for each in by]
    keys = np.ravel_multi_index(tuple(index[each] for each in by), sizes)
    distinct, places = np.unique(keys, return_inverse=True)
    return list(np.unravel_index(distinct, sizes)), np.array([np.bincount(places, x) for x in sums])


def _numbers(fetched: nw.DataFrame[Any], name: str, missing: float = 0) -> Array:
    return fetched[name].cast(nw.Float64).fill_null(missing).to_numpy()
