"""An engine's columns as numbers or labels, by the rules that hold for pandas. Null is missing."""

from __future__ import annotations

import narwhals as nw
import numpy as np

from .._errors import WordError, shown
from .engines import Lazy, distinct
from .names import Names
from .text_numbers import (
    PLAIN_NUMBER,
    mostly_numbers,
    not_a_number_type,
    parse_numbers,
    text_as_numbers_note,
)

_EXAMPLES = 1000
_TEXT = (nw.String, nw.Categorical, nw.Enum)


class EngineColumns:
    def __init__(self, frame: Lazy, names: Names) -> None:
        self.frame = frame
        self.notes: list[str] = []
        self._names = names
        self._schema = frame.collect_schema()

    def dtype(self, name: str) -> nw.dtypes.DType:
        return self._schema[f"c{self._names.position(name)}"]

    def raw(self, name: str) -> nw.Expr:
        return nw.col(f"c{self._names.position(name)}")

    def is_numeric(self, name: str) -> bool:
        return self.dtype(name).is_numeric() or self.dtype(name) == nw.Boolean

    def is_text(self, name: str) -> bool:
        return isinstance(self.dtype(name), _TEXT)

    def numbers(self, name: str) -> nw.Expr:
        if self.is_text(name):
            return self._from_text(name)
        if not self.is_numeric(name):
            raise not_a_number_type(name, self.dtype(name))
        values = self.raw(name).cast(nw.Float64)
        return without_nan(values) if self.dtype(name).is_float() else values

    def labels(self, name: str, *, nan_too: bool = False) -> nw.Expr:
        if self.dtype(name).is_nested():
            raise WordError(
                f"{shown(name)} holds containers where single values are needed. Convert the "
                "column to text or numbers.",
                name,
            )
        if self.dtype(name).is_float():
            return without_nan(self.raw(name))
        if not self.is_text(name):
            return self.raw(name)
        text = self.raw(name).cast(nw.String)
        blank = r"(?i)^[\s\x{a0}\x{feff}]*(nan\s*)?$" if nan_too else r"^[\s\x{a0}\x{feff}]*$"
        return nw.when(~text.str.contains(blank)).then(text)

    def control_is_categorical(self, name: str) -> bool:
        if self.dtype(name) != nw.String:
            return self.is_text(name)
        if not mostly_numbers(distinct(self.frame, self.raw(name), _EXAMPLES)):
            return True
        self.notes.append(text_as_numbers_note(name))
        return False

    def _from_text(self, name: str) -> nw.Expr:
        text = self.raw(name).cast(nw.String)
        tidy = text.str.strip_chars().str.to_lowercase()
        plain = tidy.str.contains(f"^{PLAIN_NUMBER.pattern}$")
        numbers: nw.Expr = nw.when(plain).then(tidy).cast(nw.Float64)
        others = distinct(self.frame.filter(~plain), text, _EXAMPLES)
        if not others:
            return numbers
        # The pandas rules decide what the other values mean, or refuse them.
        examples = distinct(self.frame.filter(plain), text, _EXAMPLES)
        values, notes = parse_numbers(others + examples, name)
        if len(others) == _EXAMPLES or any("," in other for other in others):
            raise WordError(
                f"{shown(name)} holds numbers as text, such as {shown(others[0])}, that the engine "
                "cannot read. Convert the column to a numeric type there first.",
                name,
            )
        self.notes += notes
        for value in np.unique(values[: len(others)][~np.isnan(values[: len(others)])]).tolist():
            same = [other for other, each in zip(others, values, strict=False) if each == value]
            numbers = nw.when(text.is_in(same)).then(nw.lit(value, nw.Float64)).otherwise(numbers)
        return numbers


def without_nan(values: nw.Expr) -> nw.Expr:
    return nw.when(~values.is_nan()).then(values)
