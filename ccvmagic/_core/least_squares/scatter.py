"""The means and cross-products of a regression's variables."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import combinations, starmap
from typing import NamedTuple

import numpy as np

from ..arrays import Array, transposed
from ..cells import Cells, dense_and_dummies
from ..problem import Problem
from ..rows.interface import Block, Groups, Rows, Terms, Value, sums, weighted
from ..rows.matrices import times
from ..rows.net_dummies import NetDummies
from ..rows.totals import named_sums

_KEPT_VALUES = 1 << 23


class ClusterProducts(NamedTuple):
    """Σ ωᶜ z z' in some consecutive clusters, for z = (shifted variables, each arm's dummy)."""

    first: int
    present: Array  # (clusters, z): which variables they are; the rest are 0 in that cluster
    products: Array  # (powers, clusters, z, z)


class Scatter:
    """Cross-products of the variables about their cells' means."""

    def __init__(self, problem: Problem, cells: Cells) -> None:
        self.problem, self.cells = problem, cells
        self._dense, self._factors = dense_and_dummies(problem.variables)
        self._absorbed = NetDummies.among(problem.variables)
        self._batches: list[ClusterProducts] = []
        self._room = max(problem.rows.affordable_values, _KEPT_VALUES)  # for those batches
        # With one binary regressor and no weights, nothing that matters varies within a cell.
        self._needed = len(cells.mean) > len(problem.outcomes) or problem.rows.weighted

    @property
    def powers(self) -> tuple[int, ...]:
        """The powers of the weights that CR2 needs."""
        if self.problem.by_power:
            return tuple(sorted(self.problem.by_power))
        return (0, 1, 2) if self.problem.rows.weighted else (1,)

    @property
    def width(self) -> int:
        return len(self.cells.mean) + self.problem.arms

    def pooled(self, *, keep: bool) -> Array:
        """Σ ω (v − cell mean)(v − cell mean)'. With `keep`, `by_cluster` may reuse the pass."""
        size, clusters = len(self.cells.mean), self.problem.clusters
        if not self._needed:
            return np.zeros((size, size))
        if keep and len(self.powers) * clusters.size * self.width**2 <= self._room:
            raw, self._batches = np.zeros((self.width, self.width)), []
            for first, products in self._in_batches():
                raw += products[self.powers.index(1)].sum(axis=0)
                self._batches.append(self._narrowed(first, products))
        else:
            raw = self._products(self.problem.rows, None, 0, (1,))[0, 0]
        left = (self.cells.mean - self.shift).reshape(size, -1)
        return raw[:size, :size] - (left * self.cells.weight.ravel()) @ left.T

    @property
    def shift(self) -> Array:
        """What `by_cluster` takes from each variable: its cell's mean, unless it is a dummy."""
        shift = np.zeros_like(self.cells.mean)
        shift[self._dense] = self.cells.mean[self._dense]
        return shift

    def by_cluster(self) -> Iterator[ClusterProducts]:
        """Each cluster's products, in batches. Small ones are kept for the next reader."""
        if self._batches:
            yield from self._batches
            return
        batches: list[ClusterProducts] = []
        room = self._room
        for batch in starmap(self._narrowed, self._in_batches()):
            room -= batch.products.size
            batches = [*batches, batch] if room >= 0 else []
            yield batch
        self._batches = batches

    def totals(self) -> Array:
        """Σ ωᶜ z in each cluster: (powers, z, clusters)."""
        totals = np.zeros((len(self.powers), self.width, self.problem.clusters.size))
        for first, present, products in self.by_cluster():
            clusters = first + np.arange(len(present))[:, None]
            totals[:, present, clusters] = products[..., -self.problem.arms :].sum(axis=3)
        return totals

    def _in_batches(self) -> Iterator[tuple[int, Array]]:
        clusters, each = self.problem.clusters.size, len(self.powers) * self.width**2
        step = max(self.problem.rows.affordable_values // each, 1)
        for start in range(0, clusters, step):
            yield start, self._between(start, min(start + step, clusters))

    def _narrowed(self, first: int, products: Array) -> ClusterProducts:
        size, clusters = len(self.cells.mean), np.arange(products.shape[1])[:, None, None]
        is_absent = np.diagonal(products[0], axis1=1, axis2=2) <= 0
        is_absent[:, size:] = False
        width = int((~is_absent).sum(axis=1).max())
        present = np.argsort(~is_absent, axis=1, kind="stable")[:, -width:]
        if width < self.width:
            products = products[:, clusters, present[:, :, None], present[:, None]]
        else:
            present = np.broadcast_to(np.arange(width), present.shape)
        return ClusterProducts(first, present, products)

    def _between(self, start: int, stop: int) -> Array:
        if not self._needed:
            weight = self.cells.weight.T[start:stop]
            diagonal = np.hstack([np.zeros((len(weight), len(self.cells.mean))), weight])
            return (diagonal[:, :, None] * np.eye(self.width))[None]
        if by_power := self.problem.by_power:
            some = (by_power[x].within(self.problem.clusters, start, stop) for x in self.powers)
            readers = (partial(self._products, *each, start, (1,)) for each in some)
            return np.concatenate(self.problem.rows.together(*readers))
        if len(self.cells.mean) == 1 and stop - start == self.problem.clusters.size:
            return self._of_outcome_alone()
        rows, clusters = self.problem.rows.within(self.problem.clusters, start, stop)
        return self._products(rows, clusters, start, self.powers)

    def _of_outcome_alone(self) -> Array:
        """The products where that is the only variable. Sums by cell need no arms' dummies."""
        problem, (outcome,) = self.problem, self.problem.variables

        def terms(block: Block) -> Iterator[tuple[str, Value]]:
            deviation = outcome(block) - block.look_up(problem.cells, self.cells.mean.ravel())
            for weight in (weighted(block, 1.0, power) for power in self.powers):
                total = times(weight, deviation)
                yield from (("weight", weight), ("total", total), ("squares", total * deviation))

        totals, arms = named_sums(problem.rows, problem.cells, terms), [1, 2]
        weight, total, squares = (
            transposed(totals.each(name).reshape(-1, *self.cells.weight.shape))
            for name in ("weight", "total", "squares")
        )
        products = np.zeros((*weight.shape[:2], 3, 3))
        products[..., 0, 0], products[..., arms, arms] = squares.sum(axis=2), weight
        products[..., 0, arms] = products[..., arms, 0] = total
        return products

    def _products(self, rows: Rows, by: Groups | None, first: int, powers: Sequence[int]) -> Array:
        """Sum the products `by` the clusters from the `first` on, or with None in all rows."""
        problem, dense = self.problem, self._dense
        variables, means = problem.variables, self.cells.mean.reshape(len(self.cells.mean), -1)
        is_treated = np.repeat(np.arange(problem.arms, dtype=float), problem.clusters.size)
        keys, has_means = [] if by is None else [by], means.any()

        def columns(block: Block) -> list[Value]:
            values = [variables[each](block) for each in dense]
            if has_means:
                shifts = (block.look_up(problem.cells, means[each]) for each in dense)
                values = block.keep_all(x - shift for x, shift in zip(values, shifts, strict=True))
            if problem.arms == 1:
                return [*values, 1.0]
            treated = block.look_up(problem.cells, is_treated)
            return [*values, 1 - treated, treated]

        def each_power(block: Block, terms: Terms = columns) -> list[Value]:
            values = list(terms(block))
            return [weighted(block, value, power) for power in powers for value in values]

        def summed(groups: list[Groups], terms: Terms) -> Array:
            flat = sums(rows, [*keys, *groups], partial(each_power, terms=terms))
            return flat.reshape(len(powers), -1, size, *(each.size for each in groups))

        size = 1 if by is None else by.size
        places = np.array([*dense, *range(len(variables), self.width)])
        if not self._factors:
            return rows.products(by, columns, powers)
        pairs = list(combinations(self._factors, 2))
        by_dense, *by_levels = rows.together(
            partial(rows.products, by, columns, powers),
            *(partial(summed, [groups], columns) for groups in self._factors),
            *(partial(summed, [*pair], lambda block: [1.0]) for pair in pairs),
        )
        result = np.zeros((len(powers), size, self.width, self.width))
        result[:, :, places[:, None], places] = by_dense
        for positions, levels in self._factors.values():
            block = by_levels.pop(0)[..., levels].swapaxes(1, 2)
            result[:, :, places[:, None], positions] = block
            result[:, :, positions[:, None], places] = block.swapaxes(2, 3)
            weight = block[:, :, len(dense) :].sum(axis=2)
            same = levels[:, None] == levels
            result[:, :, positions[:, None], positions] = weight[..., None] * same
        for one, other in pairs:
            (left, down), (right, along) = self._factors[one], self._factors[other]
            block = by_levels.pop(0)[:, 0][:, :, down[:, None], along]
            result[:, :, left[:, None], right] = block
            result[:, :, right[:, None], left] = block.swapaxes(2, 3)
        if absorbed := self._absorbed:
            cluster_of = problem.absorbed[0].cluster_of if by else None
            count = absorbed.groups.size
            clusters = np.zeros(count, int) if cluster_of is None else cluster_of - first
            by_level = sums(rows, [absorbed.groups], each_power)
            by_level = by_level.reshape(len(powers), len(places), -1)
            for total, power, totals in zip(result, powers, by_level, strict=True):
                weight = totals[len(dense) :].sum(axis=0)
                half = absorbed.products(rows, power, totals, weight, clusters, size)
                others = np.append(places, absorbed.positions)
                total[:, absorbed.positions[:, None], others] += half
                total[:, others[:, None], absorbed.positions] += half.swapaxes(1, 2)
        return result
