"""What the reader asks of a backend. A missing operand gives a missing result throughout."""

import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, Protocol

import pandas as pd

from ..._core.arrays import Array
from ..._core.rows.interface import Column, Groups, Rows, Terms
from ..._messages.errors import WordError, shown
from ..values.names import Names

Kind = Literal["truth", "whole", "float", "labels", "time", "other", "matrix"]

OPERATORS: dict[str, Callable[[Any, Any], Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "//": operator.floordiv,
    "%": operator.mod,
    "**": operator.pow,
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "and": operator.and_,
    "or": operator.or_,
}
# Text that is no label. The patterns are in the syntax that Python and every engine share.
BLANK = "^[\\s\u00a0\ufeff]*$"


@dataclass(frozen=True, eq=False)
class Values:
    """A column, stored or computed. `data` is the backend's own; for a time it counts ticks."""

    kind: Kind
    data: Any
    name: str = ""
    categorical: bool = False  # by its type
    categories: tuple[Any, ...] = ()  # in their declared order
    ranked: Literal["order", "spelling", "not"] = "spelling"
    narrow: bool = False  # a 32-bit float
    wide: bool = False  # an integer that may not fit 64 signed bits
    zone: Any = None
    tick: int = 1000  # in nanoseconds
    is_date: bool = False
    series: pd.Series | None = None  # as it is stored, where that is in memory

    @property
    def is_number(self) -> bool:
        return self.kind in ("truth", "whole", "float")


@dataclass(frozen=True)
class Summary:
    low: float
    high: float
    whole: bool

    @property
    def binary(self) -> bool:
        return self.whole and self.low >= 0 and self.high <= 1


@dataclass(frozen=True)
class Complete:
    """What is left when the rows that lack any of some values have gone."""

    before: int
    missing: dict[str, int]  # by the values' names
    values: list[Values]
    summaries: list[Summary | None]  # of those that are numbers


class NeedsMemory(Exception):
    """An engine cannot compute this as numpy would."""


class Backend(Protocol):
    """An operand is `Values` or a constant."""

    names: Names
    in_memory: bool
    size: int  # known once rows have been kept or completed

    def column(self, name: str) -> Values:
        """A stored column. NaN and blank text are missing."""

    def adopt(self, values: Any, name: str) -> Values:
        """The user's own array or Series, with an entry for each row of the frame."""

    def apply(self, function: Callable[..., Any], operands: Sequence[Any], name: str) -> Any:
        """Call any Python on Series. What has no entry for each row, as a mean, is a constant."""

    def arithmetic(self, op: str, left: Any, right: Any, *, exact: bool = False) -> Values:
        """Compute as numpy does in 64-bit floats, or with `exact` in integers."""

    def function(self, name: str, values: Values) -> Values: ...

    def compare(self, op: str, left: Values, right: Any) -> Values:
        """Labels by their spelling, two integers exactly, and other numbers as floats."""

    def isin(self, values: Values, members: Sequence[Any]) -> Values: ...

    def logic(self, op: str, left: Values, right: Any) -> Values:
        """And, or: true or missing is true, and false and missing is false."""

    def is_missing(self, values: Values) -> Values: ...

    def where(self, condition: Values, yes: Any, no: Any, kind: Kind) -> Values:
        """Choose by a condition. None is missing, and `kind` is "float" or "labels"."""

    def blanked(self, labels: Values, pattern: str) -> Values:
        """Missing where the text matches."""

    def parsed(self, labels: Values, parse: Callable[[list[Any]], Array]) -> Values:
        """Labels as numbers. `parse` says what number each distinct label stands for."""

    def commonest(self, values: Values, most: int) -> tuple[list[Any], Array]:
        """Distinct values and their counts. Where there are very many, those of a sample."""

    def summary(self, numbers: Values) -> Summary: ...

    def count(self, condition: Values) -> int: ...

    def first(self, condition: Values) -> str:
        """Words that locate the first row where it holds, if rows have an order."""

    def keep(self, condition: Values) -> tuple[int, int]:
        """Keep the rows where it holds. Gives the number before, and how many were missing."""

    def complete(self, values: Sequence[Values]) -> Complete: ...

    def factor(self, values: Values, summary: Summary | None = None) -> tuple[Groups, pd.Index]:
        """The partition by some complete values, and each group's value."""

    def groups_of(self, values: Values) -> tuple[Groups, pd.Index]:
        """The same, where rows that lack a value make one more group, the last."""

    def recoded(self, groups: Groups, codes: Array, size: int) -> Groups: ...

    def paired(self, one: Groups, other: Groups) -> Groups:
        """The codes one × other.size + other, whether or not each occurs."""

    def source(self, numbers: Values) -> Any:
        """Complete numbers, in the form that `Block.read` takes."""

    def rows(self, weights: Values | None, split: Values | None, watched: Terms) -> Rows:
        """The rows to sum. `watched` columns, of about unit size, show if the source changes."""

    def computed(self, column: Column) -> Values:
        """A formula's value in each row, as a column of its own."""

    def only(self, rows: Rows, kept: Values) -> "Narrowed":
        """Those of the rows where a condition holds. This backend stays as it is."""

    def subsample(
        self, clusters: Groups, rates: Array, least: float, columns: Terms
    ) -> tuple[Array, list[pd.Series | None]]:
        """A sample at each cluster's rate, or at the least: those columns, and the frame's."""


class Narrowed(NamedTuple):
    backend: Backend
    rows: Rows
    left: Callable[[Any], Any]  # what is left of a source, or of some groups' codes


def containers(name: str) -> WordError:
    return WordError(
        f"{shown(name)} holds lists or the like where single values are needed. Convert the "
        "column to text or numbers.",
        name,
    )
