"""What it means to compare values: dates, ordered categories, float32, numbers stored as text."""

import datetime
import numbers
import re
from dataclasses import replace
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from ..._messages.errors import WordError, shown
from ..backends.interface import OPERATORS, Values
from .converting import Converter
from .scope import guarded

_MIRRORED = {"<": ">", ">": "<", "<=": ">=", ">=": "<="}
_SEVERAL = (list, tuple, set, frozenset, range, dict, np.ndarray, pd.Series, pd.Index)
NUMBER: Any = (numbers.Real, Decimal)
_EXACT = 2**53
_ISO_DATE = r"^\d{4}-\d\d-\d\d"
_DAY_OR_MONTH_FIRST = re.compile(r"\d\d?[/.-]\d\d?[/.-]\d{4}")
_OTHER_DATE = re.compile(r"\d[/.-]\d\d?[/.-]\d|[A-Za-z]{3}.*\d{4}|\d{4}.*[A-Za-z]{3}")


class Comparer:
    def __init__(self, converter: Converter, text: str) -> None:
        self._converter, self._backend, self._text = converter, converter.backend, text

    def compare(self, op: str, left: Any, right: Any) -> Values:
        if not isinstance(left, Values):
            op, left, right = _MIRRORED.get(op, op), right, left
        by_order = op in _MIRRORED and left.kind == "labels" and left.ranked != "spelling"
        if by_order and (ranked := self._ranked(left, right)):
            return self._backend.compare(op, *ranked)
        is_a_date = isinstance(right, str) and _DAY_OR_MONTH_FIRST.match(right)
        if op in _MIRRORED and left.kind == "labels" and is_a_date:
            self._check_iso(left)
        if isinstance(right, Values):
            pair = self._alike(left, right)
        else:
            operands = self._against(left, [right])
            pair = operands and (operands[0], operands[1][0])
        if pair is None:
            return self._in_python(OPERATORS[op], left, right)
        return self._backend.compare(op, *pair)

    def isin(self, values: Values, members: Any) -> Values:
        if isinstance(members, Values):
            return self._in_python(pd.Series.isin, values, members)
        if not (isinstance(members, _SEVERAL) or np.ndim(members) == 1):
            raise self._error(f"write a list after `in`, as in [{shown(members)}]")
        members = [as_python(each) for each in members]
        members = [each for each in members if np.ndim(each) or not pd.isna(each)]
        if (operands := self._against(values, members)) is None:
            return self._in_python(pd.Series.isin, values, members)
        values, members = operands
        if values.kind == "whole":
            members = [each for each in members if type(each) is int]
        return self._backend.isin(values, members)

    def unless_missing(self, condition: Values, operand: Values) -> Values:
        """Python calls a condition on a missing value true or false. Here it is neither."""
        backend = self._backend
        known = backend.where(backend.is_missing(operand), None, condition, "float")
        return backend.compare("==", known, 1)

    def _against(self, values: Values, constants: list[Any]) -> tuple[Values, list[Any]] | None:
        """The column and the constants in one type; None if only Python can say."""
        if values.kind == "time":
            return _ticks(values), [self._moment(values, each) for each in constants]
        if values.is_number:
            if any(isinstance(each, str) for each in constants):
                message = f"{shown(values.name)} is numeric: compare it with a number, unquoted."
                raise WordError(message, values.name)
            return values, [self._number(values, each) for each in constants]
        if values.kind != "labels" or not all(isinstance(c, (str, *NUMBER)) for c in constants):
            return None
        if any(isinstance(each, str) and re.match(_ISO_DATE, each) for each in constants):
            self._check_iso(values)
        if not constants or any(isinstance(each, str) for each in constants):
            return values, constants
        if any(type(each) is int and abs(each) >= _EXACT for each in constants):
            raise self._error(f"{shown(values.name)} is text: put an id that long in quotes")
        return self._against(self._converter.numbers(values), constants)

    def _check_iso(self, labels: Values) -> None:
        """Text compares by its spelling, which is right for dates only if they are ISO's."""
        others = self._backend.commonest(self._backend.blanked(labels, _ISO_DATE), 20)[0]
        for example in (each for each in others if _OTHER_DATE.search(str(each))):
            raise self._error(
                f"{shown(labels.name)} holds dates as text, such as {shown(example)}; convert them "
                "to dates first, as with pd.to_datetime"
            )

    def _alike(self, left: Values, right: Values) -> tuple[Values, Values] | None:
        kinds, converter = {left.kind, right.kind}, self._converter
        if kinds == {"time"}:
            if (left.zone is None) != (right.zone is None):
                raise self._error("one time has a zone and the other has none; give both one")
            coarsest = max(left.tick, right.tick)
            one, other = (
                self._backend.arithmetic("//", _ticks(each), coarsest, exact=True)
                if each.tick < coarsest
                else _ticks(each)
                for each in (left, right)
            )
            return one, other
        if kinds == {"labels"} and not all(map(converter.holds_numbers, (left, right))):
            return left, right
        if kinds & {"time", "other", "matrix"}:
            return None
        return converter.numbers(left), converter.numbers(right)

    def _ranked(self, left: Values, right: Any) -> tuple[Values, Any] | None:
        """Each side's place in the order of the categories; None if they compare as numbers."""
        order = left.categories
        if isinstance(right, Values):
            known = right.categories == order and right.ranked == "order"
        else:
            known = right in order
        if left.ranked == "order" and known:
            other = self._places(right) if isinstance(right, Values) else order.index(right)
            return self._places(left), other
        if not isinstance(right, str) and self._converter.holds_numbers(left):
            return None
        if left.ranked == "order":
            raise self._error(f"{shown(left.name)} is ordered: compare it with one of its labels")
        raise self._error(f"the categories of {shown(left.name)} have no order; list them with in")

    def _places(self, labels: Values) -> Values:
        """Bit by bit, so that a long list of categories takes few steps."""
        backend, order = self._backend, labels.categories
        total: Any = 0.0
        for bit in range(len(order).bit_length()):
            has = backend.isin(labels, [each for i, each in enumerate(order) if i >> bit & 1])
            total = backend.arithmetic("+", backend.arithmetic("*", has, 1 << bit), total)
        return total

    def _number(self, values: Values, constant: Any) -> float | int:
        if not isinstance(constant, NUMBER) or np.isnan(self._float(constant)):
            hint = "; for a missing value write x.isna()" if np.all(pd.isna(constant)) else ""
            raise self._error(f"{shown(constant)} is not of its column's type{hint}")
        if values.kind == "whole" and abs(constant) < 2**63 << values.wide:
            return int(constant) if constant == int(constant) else float(constant)
        # A float32 equals 0.1 only when 0.1 is rounded as it was.
        small = values.narrow and abs(constant) < 3e38
        return float(np.float32(constant)) if small else self._float(constant)

    def _float(self, constant: Any) -> float:
        return float(guarded(float, self._text)(constant))

    def _moment(self, values: Values, constant: Any) -> int:
        try:
            if not isinstance(constant, (str, datetime.date, np.datetime64)):
                raise TypeError
            moment = pd.Timestamp(constant)
            if moment.tz is None and values.zone is not None:
                moment = moment.tz_localize(values.zone)
            ticks = moment.as_unit("ns" if values.tick == 1 else "us").asm8.view(np.int64)
        except Exception:
            raise self._error(
                f"{shown(constant)} is not of its column's type; write a time that its clocks "
                "show once, as in '2020-01-31'"
            ) from None
        if moment.tz is not None and values.zone is None:
            raise self._error(f"{shown(values.name)} has no time zone; leave the offset out")
        return int(ticks)

    def _in_python(self, function: Any, left: Values, right: Any) -> Values:
        result = self._backend.apply(guarded(function, self._text), [left, right], self._text)
        for each in (left, right):
            if isinstance(each, Values):
                result = self.unless_missing(result, each)
        return result

    def _error(self, reason: str) -> WordError:
        return WordError(f"In {shown(self._text)}, {reason}.", self._text)


def as_python(value: Any) -> Any:
    is_scalar = isinstance(value, np.generic) and value.dtype.kind not in "mM"
    return value.item() if is_scalar else value


def _ticks(times: Values) -> Values:
    return replace(times, kind="whole", series=None)
