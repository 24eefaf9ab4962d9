"""Grouped sums over rows held in numpy arrays, in blocks that fit the cache."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial, reduce
from itertools import chain, islice, product, starmap
from typing import Any

import numpy as np

from ..arrays import Array
from ..threads import in_order
from .interface import Coins, Column, Groups, Matrix, Sides, Terms, Value, weighted
from .matrices import mixed_term_by_term, times

BLOCK = 1 << 16
_BLOCKS_PER_TASK = 4
# Sums over runs are so quick that threads would wait for each other on shorter blocks.
_LONG_BLOCK, _FEW_SUMS = _BLOCKS_PER_TASK * BLOCK, 16
# The most values that one block of cross-products holds.
_WIDE_BLOCK = 1 << 21
# A group with this many products is worth a matrix multiplication of its own.
_LONG_RUN = 600
# So few products are quicker to add up one by one than to sort the rows for.
_FEW_PRODUCTS = 8
# For this many sums, it pays to see whether each group's rows come in runs of so many.
_MANY_SUMS, _SHORTEST_RUN, _FEW_RUNS = 6, 8, 500
# Computing columns once is worth the memory from so many columns or passes, up to so many values.
_FEWEST_HELD, _MANY_PASSES, _MOST_HELD = 6, 4, 2e8
# Tables for fewer groups than this stay in the cache, in whatever order they are read.
_CACHED_GROUPS = 1 << 16
_MOST_PAIR_SUMS = 1 << 23
# With more groups than this, a block's runs are too short to be worth sorting it for.
_MOST_RUNS = BLOCK // 32
_COPYING = threading.Lock()


class _Block:
    def __init__(self, owner: ArrayRows, rows: slice | Array, by: Groups | None = None) -> None:
        """With `by`, the rows are read in runs, one for each of those groups."""
        self._owner, self._rows, self._by = owner, rows, by
        self.order: Array | None = None
        self.length = len(range(owner.length)[rows] if isinstance(rows, slice) else rows)
        self.starts = self.run_codes = np.zeros(1, int)
        if by is not None:
            codes = self.raw(by.codes)
            if (codes[1:] < codes[:-1]).any():
                self.order = np.argsort(codes, kind="stable")
                codes = codes.take(self.order)
            self.starts = _run_starts(codes)
            self.run_codes = codes[self.starts]
        self._codes: dict[Groups, Array] = {}
        self._floats: dict[int, tuple[Array, Array]] = {}
        self.weight = None if owner.weights is None else self.read(owner.weights)

    def raw(self, stored: Array) -> Array:
        values = self._owner.arranged(stored)[self._rows]
        return values if self.order is None else values.take(self.order)

    def read(self, stored: Array) -> Array:
        if stored.dtype == float:
            return self.raw(stored)
        if id(stored) not in self._floats:  # each of a factor's dummies reads its codes
            self._floats[id(stored)] = stored, self.raw(stored).astype(float)
        return self._floats[id(stored)][1]

    def held(self, matrix: Array) -> Array:
        """Columns that are stored in the order in which the rows are read."""
        values = matrix[:, self._rows]
        return values if self.order is None else values.take(self.order, axis=1)

    def codes(self, groups: Groups) -> Array:
        if groups not in self._codes:
            self._codes[groups] = self.raw(groups.codes).astype(np.intp, copy=False)
        return self._codes[groups]

    def look_up(self, groups: Groups, lookup: Array) -> Array:
        return lookup.take(self.codes(groups))

    def count(self, condition: Array) -> Array:
        return condition.astype(float)

    def count_rare(self, condition: Array) -> Value:
        return condition.astype(float) if condition.any() else 0.0

    def exp(self, value: Array) -> Array:
        return np.asarray(np.exp(value))

    def log(self, value: Array) -> Array:
        return np.asarray(np.log(value))

    def keep(self, value: Value) -> Value:
        return value

    def keep_all(self, values: Iterable[Value]) -> list[Value]:
        return list(values)

    def mix(self, matrix: Array, values: Sequence[Value], groups: Groups | None = None) -> Value:
        if groups is None and matrix.size > _FEW_PRODUCTS // 2:
            return matrix @ self.stacked(values)
        if groups is None or groups is not self._by or not self._has_long_runs(matrix[0].size):
            return mixed_term_by_term(self, matrix, values, groups)
        stacked, mixed = self.stacked(values), np.empty((matrix.shape[1], self.length))
        for code, run in self._runs():
            np.matmul(matrix[code], stacked[:, run], out=mixed[:, run])
        return mixed

    def stacked(self, values: Sequence[Value]) -> Array:
        if isinstance(values, np.ndarray):
            return values
        matrix = np.empty((len(values), self.length))
        for row, value in zip(matrix, values, strict=True):
            row[:] = value
        return matrix

    def add_products(self, total: Array, left: Array, right: Array) -> None:
        """Add left × right' over each run of rows to its group's total."""
        if self._has_long_runs(len(left) * len(right)):
            for code, run in self._runs():
                total[code] += left[:, run] @ right[:, run].T
        else:
            for row, values in enumerate(left):
                total[self.run_codes, row] += np.add.reduceat(values * right, self.starts, axis=1).T

    def _has_long_runs(self, products: int) -> bool:
        return self.length * products >= _LONG_RUN * len(self.starts)

    def _runs(self) -> Iterator[tuple[int, slice]]:
        starts = self.starts.tolist()
        runs = map(slice, starts, [*starts[1:], self.length])
        return zip(self.run_codes.tolist(), runs, strict=True)


@dataclass(frozen=True, eq=False)
class ArrayRows:
    length: int
    weights: Array | None = None
    split: Array | None = None
    chosen: Array | None = None  # the positions of the rows, if they are not all
    order: Array | None = None  # the order in which they are read, if it is not the stored one
    _copies: dict[int, tuple[Array, Array]] = field(default_factory=dict)
    # If they were put in runs: the same rows in the order in which their coins are tossed.
    _before_runs: ArrayRows | None = None

    @property
    def weighted(self) -> bool:
        return self.weights is not None

    @property
    def has_split(self) -> bool:
        return self.split is not None

    @property
    def affordable_bins(self) -> int:
        """As many bins as stay in the cache, and cost less to sum up than the rows do."""
        return min(1 << 15, max(self.length // 2, 1 << 12))

    @property
    def affordable_values(self) -> int:
        return 1 << 20

    def sums(self, by: Sequence[Groups], terms: Terms, coins: Sequence[Coins] = ()) -> list[Array]:
        if coins and self._before_runs:
            return self._before_runs.sums(by, terms, coins)
        sizes = [groups.size for groups in by]
        bins = math.prod(sizes)
        shapes = [(1 << each.bits, *sizes) for each in coins] or [tuple(sizes)]

        def add(start: int, block: _Block, totals: list[Array]) -> None:
            index = block.codes(by[0])
            for groups in by[1:]:
                index = index * groups.size + block.codes(groups)
            tosses = (self.toss(each, start, len(index)) for each in coins)
            indices = [np.multiply(toss, bins, dtype=np.intp) + index for toss in tosses] or [index]
            totals += [] if totals else [np.zeros((count, math.prod(shape))) for shape in shapes]
            if may_have_runs and _add_runs(totals[0], index, terms(block)):
                return
            for number, value in enumerate(terms(block)):
                if isinstance(value, float) and not value:
                    continue
                for total, where in zip(totals, indices, strict=True):
                    np.add.at(total[number], where, value)

        count = len(list(terms(self._block(0, 1))))
        may_have_runs = not coins and (self.order is not None or count >= _MANY_SUMS)
        length = _LONG_BLOCK if self._before_runs and count < _FEW_SUMS else BLOCK
        totals = self._add_up(add, length, max(map(math.prod, shapes)))
        return [total.reshape(count, *shape) for total, shape in zip(totals, shapes, strict=True)]

    def products(self, by: Groups | None, columns: Terms, powers: Sequence[int]) -> Array:
        width = len(list(columns(self._block(0, 1))))
        size = 1 if by is None else by.size

        def add(start: int, block: _Block, totals: list[Array]) -> None:
            totals += [] if totals else [np.zeros((size, width, width)) for _ in powers]
            values = block.stacked(list(columns(block)))
            for total, power in zip(totals, powers, strict=True):
                weight = block.weight if power else None
                left = values if weight is None else values * weight**power
                block.add_products(total, left, values)

        step = min(BLOCK, max(_WIDE_BLOCK // width, 1))
        return np.array(self._add_up(add, step, size * width, by))

    def cross(self, by: Groups | None, sides: Sides) -> Array:
        left, right = map(len, sides(self._block(0, 1)))
        size = 1 if by is None else by.size
        if by is not None and left * right <= _FEW_PRODUCTS:
            (products,) = self.sums([by], lambda block: starmap(times, product(*sides(block))))
            return products.T.reshape(size, left, right)

        def add(start: int, block: _Block, totals: list[Array]) -> None:
            totals += [] if totals else [np.zeros((size, left, right))]
            block.add_products(totals[0], *map(block.stacked, sides(block)))

        step = min(BLOCK, 1 << (_WIDE_BLOCK // (2 * (left + right))).bit_length())
        return self._add_up(add, step, size * left, by)[0]

    def together(self, *readers: Callable[[], Any]) -> list[Any]:
        return [each() for each in readers]

    def pairs(self, one: Groups, other: Groups, power: int) -> tuple[Array, Array, Array]:
        block = self._block(0, self.length)
        weight = np.ones(self.length) if block.weight is None else block.weight**power
        return block.raw(one.codes), block.raw(other.codes), weight

    def among_pairs(
        self, one: Groups, other: Groups, terms: Terms, width: int
    ) -> tuple[int, Array]:
        pairs, count = _pairs_that_occur(one, other)
        sets = (x.reshape(-1, width, pairs.size) for x in self._in_pairs(pairs, terms, width))
        return count, np.concatenate([each @ each.swapaxes(1, 2) for each in sets])

    def squares_by_pair(self, one: Groups, other: Groups, terms: Terms) -> Array:
        pairs, _ = _pairs_that_occur(one, other)
        owner = np.zeros(pairs.size, np.intp)
        owner[pairs.codes] = one.codes
        totals = chain.from_iterable(self._in_pairs(pairs, terms, 1))
        return np.array([np.bincount(owner, each**2, one.size) for each in totals])

    def _in_pairs(self, pairs: Groups, terms: Terms, width: int) -> Iterator[Array]:
        """The terms' totals by pair, for as many sets of `width` terms at a time as fit."""
        step, rows = width * max(_MOST_PAIR_SUMS // (pairs.size * width), 1), self.apart()

        def some(start: int, block: Any) -> Iterator[Value]:
            return islice(terms(block), start, start + step)

        for start in range(0, len(list(terms(self._block(0, 1)))), step):
            yield from rows.sums([pairs], partial(some, start))

    def nesting(self, groups: Groups, others: Groups) -> tuple[Array, Array | None]:
        block, outer = self._block(0, self.length), np.zeros(groups.size, others.codes.dtype)
        codes, theirs, lengths = block.raw(groups.codes), block.raw(others.codes), None
        if self.order is not None:  # one row can stand for each run of like rows
            first = _run_starts(codes, theirs)
            codes, theirs, lengths = codes[first], theirs[first], np.diff(first, append=len(codes))
        codes = codes.astype(np.intp, copy=False)
        outer[codes] = theirs
        count = np.bincount(codes, lengths, groups.size).astype(float)
        return count, outer.astype(np.intp) if (outer.take(codes) == theirs).all() else None

    def within(self, groups: Groups, start: int, stop: int) -> tuple[ArrayRows, Groups]:
        if stop - start == groups.size:
            return self, groups
        codes = self.arranged(groups.codes)
        chosen = np.flatnonzero((codes >= start) & (codes <= stop - 1))
        rows = replace(self.apart(), length=len(chosen), chosen=chosen)
        return rows, Groups(groups.codes - groups.codes.dtype.type(start), stop - start)

    def computed(self, column: Column) -> Array:
        """A column's values, in the order in which the rows are read."""
        values = np.empty(self.length)

        def fill(start: int) -> None:
            values[start : start + BLOCK] = column(self._block(start, BLOCK))

        list(in_order(fill, range(0, self.length, BLOCK)))
        return values

    def reweighted(self, factor: Column) -> ArrayRows:
        assert self.chosen is None
        weights = self.computed(lambda block: weighted(block, factor(block)))
        as_read = {id(weights): (weights, weights)}
        return replace(self, weights=weights, _copies=self._copies | as_read)

    def holding(self, columns: Matrix, groups: Groups, passes: int) -> tuple[ArrayRows, Matrix]:
        """Compute the columns once. If they are many, sort each block's rows by group."""
        assert self.chosen is None
        width = len(columns(self._block(0, 1)))
        is_wide = width >= _FEWEST_HELD
        if not (is_wide or passes >= _MANY_PASSES) or width * self.length > _MOST_HELD:
            return self, columns
        held, order = np.empty((width, self.length)), np.arange(self.length if is_wide else 0)

        def fill(start: int) -> None:
            block = self._block(start, BLOCK, groups if is_wide else None)
            rows = slice(start, start + BLOCK)
            for row, value in zip(held[:, rows], columns(block), strict=True):
                row[:] = value
            if block.order is not None:
                order[rows] = start + block.order

        list(in_order(fill, range(0, self.length, BLOCK)))
        read: Any = partial(_Block.held, matrix=held)
        if not is_wide:
            return self, read
        order = order if self.order is None else self.order.take(order)
        return replace(self, order=order, _copies={}), read

    def apart(self) -> ArrayRows:
        """The same rows. What it copies of new columns is freed with it."""
        return replace(self, _copies=dict(self._copies))

    def sorted_by(self, groups: Groups) -> ArrayRows:
        if groups.size < _CACHED_GROUPS:
            return self
        codes, order = _sorted(groups.codes, groups.size)
        return replace(self, order=order, _copies={id(groups.codes): (groups.codes, codes)})

    def in_runs(self, groups: Groups, places: Array) -> ArrayRows:
        if self.order is not None or self.length < BLOCK or groups.size > _MOST_RUNS:
            return self
        order = np.empty(self.length, np.intp)
        places = places.astype(np.min_scalar_type(groups.size))

        def sort(start: int) -> None:
            keys = places.take(groups.codes[start : start + BLOCK])
            np.add(np.argsort(keys, kind="stable"), start, out=order[start : start + BLOCK])

        list(in_order(sort, range(0, self.length, BLOCK)))
        return replace(self, order=order, _copies={}, _before_runs=self)

    def arranged(self, stored: Array) -> Array:
        """A column in the order in which the rows are read."""
        if self.order is None:
            return stored
        with _COPYING:
            if id(stored) not in self._copies:
                # Kept with the original, so that its id stays its own.
                self._copies[id(stored)] = stored, _gathered(stored, self.order)
        return self._copies[id(stored)][1]

    def values(self, columns: Terms) -> Array:
        """A copy of the columns, (columns, N)."""
        block = self._block(0, self.length)
        return np.array([np.broadcast_to(value, self.length) for value in columns(block)])

    def toss(self, coins: Coins, start: int, length: int) -> Array:
        if self.split is not None:
            return self.arranged(self.split)[start : start + length]
        words = coins.generator(start).bit_generator.random_raw(-(-length // 8))
        return words.astype("<u8", copy=False).view(np.uint8)[:length] >> (8 - coins.bits)

    def _block(self, start: int, length: int, by: Groups | None = None) -> _Block:
        rows = slice(start, start + length)
        return _Block(self, rows if self.chosen is None else self.chosen[rows], by)

    def _add_up(
        self,
        add: Callable[[int, _Block, list[Array]], None],
        length: int,
        bins: int,
        by: Groups | None = None,
    ) -> list[Array]:
        # The tasks depend on the data alone and are added in order, so the sums are the same to
        # the last bit on any number of cores.
        starts = range(0, self.length, length)
        step = max(_BLOCKS_PER_TASK if length <= BLOCK else 1, 8 * bins // length)

        def task(first: int) -> list[Array]:
            totals: list[Array] = []
            for start in starts[first : first + step]:
                add(start, self._block(start, length, by), totals)
            return totals

        parts = in_order(task, range(0, len(starts), step))
        totals = next(parts)
        for part in parts:
            for total, more in zip(totals, part, strict=True):
                total += more
        return totals


def _gathered(stored: Array, order: Array) -> Array:
    stored = np.ascontiguousarray(stored)
    gathered, step = np.empty(len(order), stored.dtype), 8 * BLOCK

    def gather(start: int) -> None:
        stored.take(order[start : start + step], out=gathered[start : start + step], mode="clip")

    list(in_order(gather, range(0, len(order), step)))
    return gathered


def _sorted(codes: Array, size: int) -> tuple[Array, Array]:
    """The sorted codes, and their order. Packing that into the low bits beats argsort."""
    shift = len(codes).bit_length()
    if size.bit_length() + shift >= 64:
        return codes[order := np.argsort(codes, kind="stable")], order
    keys = np.left_shift(codes, shift, dtype=np.int64)
    keys += np.arange(len(codes))
    keys.sort()
    in_turn = np.right_shift(keys, shift, out=np.empty_like(codes), casting="unsafe")
    keys &= (1 << shift) - 1
    return in_turn, keys


def _pairs_that_occur(one: Groups, other: Groups) -> tuple[Groups, int]:
    """The pairs as groups, and their number. Where few pairs are possible, each has a code."""
    keys, size = np.multiply(one.codes, other.size, dtype=np.int64), one.size * other.size
    keys += other.codes
    if size <= len(keys):
        return Groups(keys, size), int(np.count_nonzero(np.bincount(keys)))
    keys, order = _sorted(keys, size)
    codes = np.empty(len(keys), np.intp)
    codes[order] = np.append(0, (keys[1:] != keys[:-1]).cumsum())
    count = int(codes[order[-1]]) + 1
    return Groups(codes, count), count


def _run_starts(*codes: Array) -> Array:
    changes = reduce(np.logical_or, (each[1:] != each[:-1] for each in codes))
    return np.append(0, np.flatnonzero(changes) + 1)


def _add_runs(totals: Array, codes: Array, values: Iterable[Value]) -> bool:
    """Add each run of equal codes at once. Gives False, and adds nothing, if the runs are short."""
    if len(starts := _run_starts(codes)) * _SHORTEST_RUN > len(codes):
        return False
    places, lengths = codes[starts], np.diff(starts[1:])
    # In a balanced panel all runs but the first and last are alike, and BLAS adds those up.
    ones = np.ones(lengths[0]) if len(lengths) > _FEW_RUNS and not np.ptp(lengths) else None
    for total, value in zip(totals, values, strict=True):
        if not np.ndim(value):
            runs = value * np.diff(starts, append=len(codes))
        elif ones is None:
            runs = np.add.reduceat(value, starts)
        else:
            runs = np.empty(len(starts))
            runs[0], runs[-1] = value[: starts[1]].sum(), value[starts[-1] :].sum()
            np.matmul(value[starts[1] : starts[-1]].reshape(-1, len(ones)), ones, out=runs[1:-1])
        np.add.at(total, places, runs)
    return True
