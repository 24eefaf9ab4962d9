"""The two options that give each row a number: its weight, and its half of the sample."""

from .._core.rows.interface import NEGLIGIBLE
from .._messages.errors import OptionError, WordError, counted, shown
from .backends.interface import Backend, Summary, Values


def read_weights(backend: Backend, values: Values, summary: Summary) -> Values | None:
    """Scaled to at most 1. Equal weights are none."""
    if summary.low < 0:
        rows = counted(backend.count(backend.compare("<", values, 0)), "row")
        raise OptionError(
            f"The weights {shown(values.name)} are negative in {rows}, down to {summary.low:g}. "
            "Correct them, or set codes for missing values to NaN.",
            "weights",
        )
    if summary.low == summary.high:
        return None
    scaled = backend.arithmetic("*", values, 1 / summary.high)
    if summary.low < NEGLIGIBLE * summary.high:  # their squares would leave floating point
        return backend.where(backend.compare("<", scaled, NEGLIGIBLE), NEGLIGIBLE, scaled, "float")
    return scaled


def read_split(backend: Backend, values: Values, summary: Summary | None) -> Values:
    """−1 stands for a missing value."""
    assert summary is not None
    if summary.binary and summary.low < summary.high:
        return values
    others = sorted(set(backend.commonest(values, 3)[0]) - {0, 1})
    has = f"only {summary.low:g}" if summary.binary else f"{(others or [summary.high])[0]:g}"
    raise WordError(
        f"The split column {shown(values.name)} must be 0 or 1 in every row that is used, and hold "
        f"both; it has {'a missing value or -1' if has == '-1' else has}. Recode it, or leave "
        "`split` out for random splits.",
        values.name,
    )
