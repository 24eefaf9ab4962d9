"""Random expressions on random column types: every backend against one row-by-row reference."""

import math
import operator
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ccvmagic._core.rows.interface import sums
from ccvmagic._frames.reading import open_backend
from ccvmagic._frames.values.converting import Converter
from ccvmagic._frames.values.evaluating import Evaluator
from ccvmagic._frames.values.scope import Scope
from ccvmagic._spec.expression import parse_expression

VALUES = {"a": [-3, 0, 2, None, 100, 7] * 6, "b": np.repeat([0, 1, -2, 4, None, 120], 6).tolist()}
STORAGE = {
    "int8": lambda values: pa.array(values, pa.int8()),
    "int64": lambda values: pa.array(values, pa.int64()),
    "float32": lambda values: pa.array(values, pa.float32()),
    "nan": lambda values: pa.array([math.nan if v is None else float(v) for v in values]),
    "decimal": lambda values: pa.array([v and Decimal(v) for v in values], pa.decimal128(8, 2)),
    "text": lambda values: pa.array(["" if v is None else f" {v}" for v in values]),
}
ARITHMETIC = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}
COMPARISONS = {"<": operator.lt, ">=": operator.ge, "==": operator.eq, "!=": operator.ne}
UNARY = {
    "abs({})": np.abs,
    "np.sqrt({})": np.sqrt,
    "np.floor({})": np.floor,
    "np.log({})": np.log,
    "({}) ** 2": np.square,
    "({}) % 3": lambda x: x % 3,
    "({}) // 2": lambda x: x // 2,
    "({}).fillna(5)": lambda x: 5.0 if np.isnan(x) else x,
}


def strict(function):
    return lambda *xs: math.nan if np.isnan(xs).any() else float(function(*xs))


def either(one, other):
    return 1.0 if 1 in (one, other) else one + other


def joined(pattern, function, *parts):
    """An expression is its text, and its value in a row, where NaN is missing."""
    text = pattern.format(*(part[0] for part in parts))
    return text, lambda row: function(*(np.float64(part[1](row)) for part in parts))


def column(name):
    return name, lambda row: math.nan if row[name] is None else row[name]


def conditions(numbers):
    constants = st.sampled_from([0, 2, 0.5, -3]).map(lambda c: (repr(c), lambda row: c))
    simple = st.one_of(
        st.builds(
            lambda op, *sides: joined(f"({{}}) {op} ({{}})", strict(COMPARISONS[op]), *sides),
            st.sampled_from(list(COMPARISONS)),
            numbers,
            numbers | constants,
        ),
        numbers.map(lambda x: joined("({}) in [0, 4]", strict(lambda v: v in (0, 4)), x)),
        numbers.map(lambda x: joined("({}).isna()", np.isnan, x)),
    )
    return st.one_of(
        simple,
        simple.map(lambda x: joined("~({})", lambda v: 1 - v, x)),
        st.builds(lambda *xs: joined("({}) | ({})", either, *xs), simple, simple),
        st.builds(
            lambda *xs: joined("({}) and ({})", lambda a, b: 1 - either(1 - a, 1 - b), *xs),
            simple,
            simple,
        ),
    )


def larger(numbers):
    return st.one_of(
        st.builds(
            lambda form, x: joined(form, UNARY[form], x), st.sampled_from(list(UNARY)), numbers
        ),
        st.builds(
            # Adding 0 turns −0 into 0, as a divisor is read.
            lambda op, *xs: joined(
                f"({{}}) {op} ({{}})", lambda a, b: ARITHMETIC[op](a, b + 0.0), *xs
            ),
            st.sampled_from(list(ARITHMETIC)),
            numbers,
            numbers,
        ),
        conditions(numbers),
    )


EXPRESSIONS = larger(st.recursive(st.sampled_from("ab").map(column), larger, max_leaves=4))


def evaluated(frame, text):
    """Each row's value, as a sum by row."""
    table = open_backend(frame)
    converter = Converter(table)
    actual = Evaluator(parse_expression(text), converter, Scope(table.names, {})).values()
    actual = table.where(table.is_missing(actual), 12345.0, converter.numbers(actual), "float")
    actual, row = table.complete([actual, table.column("row")]).values
    groups = table.factor(row)[0]
    rows = table.rows(None, None, lambda block: [block.read(groups.codes)])
    values = sums(rows, [groups], lambda block: [block.read(table.source(actual))])[0]
    return np.where(values == 12345, np.nan, values)


@pytest.mark.slow
def test_every_backend_agrees_with_the_reference(on_engine, request):
    @settings(max_examples=15 if request.node.get_closest_marker("spark") else 120)
    @given(expression=EXPRESSIONS, types=st.tuples(*[st.sampled_from(list(STORAGE))] * 2))
    def check(expression, types):
        text, reference = expression
        columns = {
            name: STORAGE[kind](VALUES[name]) for name, kind in zip("ab", types, strict=True)
        }
        table = pa.table(columns | {"row": range(36)})
        with np.errstate(all="ignore"):
            expected = [reference({"a": a, "b": b}) for a, b in zip(*VALUES.values(), strict=True)]
        for frame in (on_engine(table), table.to_pandas()):
            assert evaluated(frame, text) == pytest.approx(np.float64(expected), nan_ok=True)

    check()
