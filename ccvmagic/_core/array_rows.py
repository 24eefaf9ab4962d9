"""Grouped sums over rows held in numpy arrays, in blocks that fit the cache."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .cells import Array, Cells, Coins, Power, ratio
from .threads import in_order

BLOCK = 1 << 16
_BLOCKS_PER_TASK = 4

# For one block of rows: the bin of each row, and the values to add up in those bins.
Terms = Callable[[slice], tuple[Array, Iterable[Array | float]]]


@dataclass(frozen=True)
class Indicator:
    """The dummy for one level of a factor, expanded a block at a time."""

    codes: Array
    level: int

    def __getitem__(self, rows: slice | Array) -> Array:
        return self.codes[rows] == self.level


@dataclass(frozen=True)
class Product:
    """An interaction, multiplied out a block at a time."""

    factors: Sequence[Array | Indicator]

    def __getitem__(self, rows: slice | Array) -> Array:
        return np.prod([factor[rows].astype(float) for factor in self.factors], axis=0)


class ArrayRows:
    """Complete, finite rows. `cluster` holds the codes 0 to G − 1, and every code occurs."""

    def __init__(
        self,
        variables: Sequence[Array | Indicator | Product],
        treated: Array,
        cluster: Array,
        n_clusters: int,
        split: Array | None = None,
    ) -> None:
        self._variables = variables
        self._split = split
        self._n_clusters = n_clusters
        self._cell = treated.astype(np.min_scalar_type(2 * n_clusters))
        self._cell *= self._cell.dtype.type(n_clusters)
        np.add(self._cell, cluster, out=self._cell, casting="unsafe")
        self._offsets = [float(variable[:1][0]) for variable in variables]

    @property
    def has_split(self) -> bool:
        return self._split is not None

    @property
    def affordable_bins(self) -> int:
        """As many as stay in the cache, and cost less to sum up than the rows do."""
        return min(1 << 15, max(len(self._cell) // 2, 1 << 12))

    @cached_property
    def cells(self) -> Cells:
        bins = 2 * self._n_clusters
        # Summing about a value from the cell itself keeps the mean exact to rounding however far
        # apart the clusters lie, and gives a constant cell deviations of exactly zero.
        example = self._example_rows()
        pivots = np.array([variable[example] for variable in self._variables], dtype=float)

        def terms(rows: slice) -> tuple[Array, Iterable[Array | float]]:
            cell = self._cell[rows].astype(np.intp)
            pairs = zip(self._variables, pivots, strict=True)
            return cell, [1.0, *(variable[rows] - pivot.take(cell) for variable, pivot in pairs)]

        sums = self._add_up(terms, 1 + len(pivots), bins)
        count = sums[0]
        mean = (pivots - np.array(self._offsets)[:, None] + ratio(sums[1:], count)) * (count > 0)
        return Cells(count.astype(np.int64).reshape(2, -1), mean.reshape(len(pivots), 2, -1))

    def scatter(self, *, by_cluster: bool) -> Array:
        size = len(self._variables)
        if not by_cluster:
            blocks = (self._deviations(rows)[1] for rows in self._blocks())
            return sum((block @ block.T for block in blocks), np.zeros((1, size, size)))
        left, right = np.triu_indices(size)

        def terms(rows: slice) -> tuple[Array, Iterable[Array]]:
            # With so many products it pays to sort the block, and sum runs of rows.
            order = np.argsort(self._cell[rows], kind="stable")
            cell, deviations = self._deviations(rows, order)
            starts = np.append(0, np.flatnonzero(cell[1:] != cell[:-1]) + 1)
            products = (deviations[i] * deviations[j] for i, j in zip(left, right, strict=True))
            runs = (np.add.reduceat(product, starts) for product in products)
            return cell[starts] % self._n_clusters, runs

        scatter = np.empty((self._n_clusters, size, size))
        sums = self._add_up(terms, len(left), self._n_clusters).T
        scatter[:, left, right] = scatter[:, right, left] = sums
        return scatter

    def power_sums(self, loadings: Array, powers: Sequence[Power], coins: Coins | None) -> Array:
        bins = 2 * self._n_clusters

        def terms(rows: slice) -> tuple[Array, Iterable[Array | float]]:
            cell, deviations = self._deviations(rows)
            if coins is not None:
                cell += np.multiply(self._toss(coins, rows, len(cell)), bins, dtype=np.intp)
            if len(deviations) == 1:
                return cell, _monomials(deviations[0], deviations[0], powers)
            # Not @: the threads that BLAS starts for it compete with ours.
            dw, du = np.einsum("kv,vn->kn", loadings, deviations)
            return cell, _monomials(dw, du, powers)

        outcomes = 1 << coins.bits if coins else 1
        return self._add_up(terms, len(powers), outcomes * bins).reshape(-1, outcomes, 2, bins // 2)

    def columns(self) -> tuple[Array, Array, Array]:
        """Each row's outcome, treatment and cluster."""
        arm, cluster = np.divmod(self._cell, self._n_clusters)
        return self._variables[0][:].astype(float), arm == 1, cluster.astype(np.intp)

    def sorted_deviations(self) -> Array:
        """A copy of the deviations, (variables, N), with each cell's rows together."""
        return self._deviations(slice(None), np.argsort(self._cell, kind="stable"))[1]

    def _blocks(self) -> list[slice]:
        return [slice(start, start + BLOCK) for start in range(0, len(self._cell), BLOCK)]

    def _example_rows(self) -> Array:
        """One row of each cell (row 0 for an empty cell)."""
        example = np.full(2 * self._n_clusters, -1)
        for rows in self._blocks():
            cell = self._cell[rows]
            example[cell.astype(np.intp)] = np.arange(rows.start, rows.start + len(cell))
            if example.min() >= 0:
                break
        return np.maximum(example, 0)

    def _deviations(self, rows: slice, order: Array | slice = slice(None)) -> tuple[Array, Array]:
        cell = self._cell[rows][order].astype(np.intp)
        deviations = np.empty((len(self._variables), len(cell)))
        parts = zip(deviations, self._variables, self._offsets, self.cells.mean, strict=True)
        for deviation, variable, offset, mean in parts:
            np.subtract(variable[rows][order], offset, out=deviation, dtype=float)
            deviation -= mean.ravel().take(cell)
        return cell, deviations

    def _toss(self, coins: Coins, rows: slice, size: int) -> Array:
        if self._split is not None:
            return self._split[rows]
        random = coins.generator(rows.start)
        words = random.bit_generator.random_raw(-(-size // 8)).astype("<u8", copy=False)
        return words.view(np.uint8)[:size] >> (8 - coins.bits)

    def _add_up(self, terms: Terms, n_terms: int, bins: int) -> Array:
        # The tasks depend on the data alone and are added in order, so the sums are the same to
        # the last bit on any number of cores.
        blocks = self._blocks()
        step = max(_BLOCKS_PER_TASK, 8 * bins // BLOCK)

        def task(first: int) -> Array:
            sums = np.zeros((n_terms, bins))
            for rows in blocks[first : first + step]:
                index, values = terms(rows)
                for total, value in zip(sums, values, strict=True):
                    np.add.at(total, index, value)
            return sums

        parts = in_order(task, range(0, len(blocks), step))
        total = next(parts)
        for part in parts:
            total += part
        return total


def _monomials(dw: Array, du: Array, powers: Sequence[Power]) -> Iterator[Array | float]:
    known: dict[Power, Array | float] = {(0, 0): 1.0, (1, 0): dw, (0, 1): du}

    for a, b in powers:
        if (a, b) not in known:
            known[a, b] = known[a, b - 1] * du if b else known[a - 1, 0] * dw
        yield known[a, b]
