"""Numbers that cannot be used, and numbers that are used but may not be what they seem."""

import math

from ..._messages.errors import TooFewValues, WordError, counted, shown
from ..backends.interface import Backend, Summary, Values
from .labels import SAS_ZERO

# Variances hold fourth powers of the data, which must stay within floating point.
_LARGEST, _SMALLEST = 1e60, 1e-60
_STATA_MISSING = 2.0**127  # in a float that was read raw
# What surveys write for "refused" or "not asked": −7, 98, 999 and so on. Then Stata's own codes.
_CODES = [
    sign * code
    for digits in range(1, 10)
    for code in (*range(10**digits - 4, 10**digits), *(int(each * digits) for each in "678"))
    for sign in ((-1, 1) if digits > 1 else (-1,))
] + [101, 32741, 2147483621]


def check_numbers(
    backend: Backend, numbers: Values, summary: Summary, *, outcome: bool = False
) -> list[str]:
    name, low, high = numbers.name, summary.low, summary.high
    if math.isinf(low) or math.isinf(high):
        where = f"{low if math.isinf(low) else high}"
        rows = "some rows"
        if numbers.kind != "matrix":
            infinite = backend.compare("==", backend.function("abs", numbers), math.inf)
            rows, where = counted(backend.count(infinite), "row"), where + backend.first(infinite)
        raise WordError(
            f"{shown(name)} is infinite in {rows} ({where}). The log of zero and division by zero "
            "do this. Leave those rows out with `subset`, or set them to NaN.",
            name,
        )
    if outcome and low == high:
        raise TooFewValues(
            f"The outcome {shown(name)} is {low:g} in every row that is used, so there is nothing "
            "to explain.",
            name,
        )
    if max(-low, high) > _LARGEST or high == _STATA_MISSING or 0 < high - low < _SMALLEST:
        raise WordError(
            f"{shown(name)} runs from {low:g} to {high:g}, too extreme to square safely. "
            "Rescale it, or set codes for missing values to NaN.",
            name,
        )
    if low == SAS_ZERO:
        return [f"{name} holds {low:.2g}, as pandas reads the zeros of a SAS file. Set it to 0."]
    ends = [end for end in (low, high) if end in _CODES and numbers.kind != "matrix"]
    return [note for end in ends for note in _code_notes(backend, numbers, end)]


def _code_notes(backend: Backend, numbers: Values, code: float) -> list[str]:
    """A note, if the code and its neighbours lie far from every other value."""
    near = [each for each in _CODES if abs(each - code) <= max(3, abs(code) / 3)]
    is_code = backend.isin(numbers, near)
    others = backend.summary(backend.where(is_code, None, numbers, "float"))
    spread = others.high - others.low
    gap = max(others.low - code, code - others.high)
    impossible = code < 0 <= others.low
    if not spread or gap < (4 if impossible else max(spread, 4)):
        return []
    rows = backend.count(is_code)
    if rows == 1 and not impossible and gap < 3 * spread:
        return []
    return [
        f"{numbers.name} is {code:.10g} or a similar code in {counted(rows, 'row')}, far from its "
        f"other values ({others.low:.4g} to {others.high:.4g}). They are used as numbers; if they "
        "stand for missing values, set them to NaN."
    ]
