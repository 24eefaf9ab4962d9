"""The grouped sums of `Rows`, as queries that an engine runs where the data lives."""

from __future__ import annotations

import operator
from collections.abc import Iterable, Sequence
from functools import reduce
from typing import Any

import narwhals as nw
import numpy as np
import pandas as pd

from .._core.cells import Array, Cells, Coins, Power
from .._errors import ClusterSEError
from .engines import Lazy, fetch, with_coins


class EngineRows:
    """`frame` has complete rows in the columns cluster, arm, v0, v1, ... and perhaps split."""

    def __init__(self, frame: Lazy, n_variables: int, has_split: bool) -> None:
        self._frame = frame
        self._names = [f"v{number}" for number in range(n_variables)]
        self.has_split = has_split
        means = {f"mean_{name}": nw.col(name).mean() for name in self._names}
        self._means = frame.group_by("cluster", "arm").agg(rows=nw.len(), **means)

        found = fetch(self._means.sort("cluster"))
        self.labels = _labels(found).unique()
        cell = self._cells_of(found)
        count = np.zeros((2, len(self.labels)), dtype=np.int64)
        mean = np.zeros((n_variables, *count.shape))
        count[cell] = found["rows"].to_numpy()
        mean[(slice(None), *cell)] = [_numbers(found, name) for name in means]
        self.cells = Cells(count, mean)

    @property
    def affordable_bins(self) -> int:
        """A scan costs an engine far more than a bin does, but the bins have to come back."""
        return min(1 << 20, max(int(self.cells.count.sum()) // 16, 1 << 11))

    def scatter(self, *, by_cluster: bool) -> Array:
        left, right = np.triu_indices(len(self._names))
        pairs = zip(left, right, strict=True)
        products = [nw.col(self._names[i]) * nw.col(self._names[j]) for i, j in pairs]
        key = "cluster" if by_cluster else "arm"
        found, sums = _sums(self._deviations(self._frame), [key], products)
        scatter = np.zeros((len(found), len(self._names), len(self._names)))
        scatter[:, left, right] = scatter[:, right, left] = sums.T
        if not by_cluster:
            return scatter.sum(axis=0, keepdims=True)
        return scatter[np.argsort(self._clusters_of(found))]

    def power_sums(self, loadings: Array, powers: Sequence[Power], coins: Coins | None) -> Array:
        frame = self._frame
        if coins is not None:
            frame = frame.rename({"split": "coins"}) if self.has_split else with_coins(frame, coins)
        keys = ["cluster", "arm", "coins"][: 3 if coins else 2]
        if len(self._names) == 1:
            # The engine's own variance is stable, and spares the join to the cell means.
            outcome = nw.col("v0")
            moments = {"rows": nw.len(), "mean": outcome.mean(), "variance": outcome.var()}
            found = fetch(frame.group_by(keys).agg(**moments))
            rows, mean, variance = (_numbers(found, name) for name in moments)
            cell = self._cells_of(found)
            gap = mean - self.cells.mean[0][cell]
            sums = np.array([rows, rows * gap, (rows - 1) * variance + rows * gap**2])
        else:
            dw, du = (
                reduce(operator.add, map(operator.mul, map(nw.col, self._names), weights))
                for weights in loadings.tolist()
            )
            frame = self._deviations(frame).with_columns(dw=dw, du=du)
            found, sums = _sums(frame, keys, (_monomial(*power) for power in powers))
            cell = self._cells_of(found)
        toss = _numbers(found, "coins").astype(np.intp) if coins else 0
        result = np.zeros((len(powers), 1 << coins.bits if coins else 1, *self.cells.count.shape))
        result[(slice(None), toss, *cell)] = sums
        if not np.array_equal(result[0].sum(axis=0), self.cells.count):
            raise changed_rows()
        return result

    def _deviations(self, frame: Lazy) -> Lazy:
        joined = frame.join(self._means.drop("rows"), on=["cluster", "arm"])
        return joined.with_columns(nw.col(name) - nw.col(f"mean_{name}") for name in self._names)

    def _clusters_of(self, found: nw.DataFrame[Any]) -> Array:
        clusters = self.labels.get_indexer(_labels(found))
        if (clusters < 0).any():
            raise changed_rows()
        return clusters

    def _cells_of(self, found: nw.DataFrame[Any]) -> tuple[Array, Array]:
        return _numbers(found, "arm").astype(np.intp), self._clusters_of(found)


def changed_rows() -> ClusterSEError:
    return ClusterSEError(
        "The data gave different rows when it was read again, as a random sample, a stream or a "
        "table that is being written does. Save it to a table or a file first."
    )


def _labels(found: nw.DataFrame[Any]) -> pd.Index:
    return pd.Index(found["cluster"].to_list())


def _numbers(found: nw.DataFrame[Any], name: str) -> Array:
    return found[name].cast(nw.Float64).fill_null(0).to_numpy()


def _monomial(a: int, b: int) -> nw.Expr:
    factors = [nw.col("dw")] * a + [nw.col("du")] * b
    return reduce(operator.mul, factors) if factors else nw.lit(1.0, nw.Float64)


def _sums(
    frame: Lazy, keys: list[str], terms: Iterable[nw.Expr]
) -> tuple[nw.DataFrame[Any], Array]:
    named = {f"s{number}": term for number, term in enumerate(terms)}
    query = frame.select(*keys, **named).group_by(keys).agg(nw.col(name).sum() for name in named)
    found = fetch(query)
    return found, np.array([_numbers(found, name) for name in named])
