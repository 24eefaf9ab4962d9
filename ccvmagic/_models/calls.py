"""From a model, and whatever the user added, to the call that a formula would make."""

from __future__ import annotations

import re
from collections import ChainMap
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import narwhals as nw
import numpy as np
import pandas as pd

from .._analysis.fitting.call import Call
from .._errors import OptionError, counted, listed
from .._frames.backends.kinds import column_names, is_lazy
from .._frames.columns.terms import columns_of, resolve
from .._frames.values.names import Names
from .._frames.values.scope import Scope
from .._spec.formula import Formula
from .._spec.options import COLUMNS, Options
from .._spec.terms import expand
from .formulas import formula_over, spelled, typed_formula
from .handed import Handed
from .names import levels_of
from .rows import aligned, flattened, groups_alike, in_sample, matched


@dataclass(frozen=True)
class Prepared:
    call: Call
    clusters: tuple[str, ...]  # the model's own
    is_matched: bool  # whether the rows' values confirm that they are the model's


def prepared(
    handed: Handed, data: Any, cluster: Any, options: Options, variables: Mapping[str, Any]
) -> Iterator[Prepared]:
    """The ways to call it, of which the first to give the model's numbers is right."""
    variables = ChainMap(dict(handed.variables), dict(variables))
    for frame, is_matched in _frames(handed, data, variables):
        formula, frame, first = formula_over(handed, frame)
        columns = _Columns(handed, frame)
        own = tuple(columns.name(each, "cluster") for each in handed.clusters)
        given = {name: getattr(options, name, cluster) for name in COLUMNS}
        named = {name: columns.given(value, name) for name, value in given.items()}
        if named["weights"] is None and handed.weights is not None:
            named["weights"] = columns.name(handed.weights, "weights")
        if (ways := named.pop("cluster")) is None and not (ways := list(own)):
            raise OptionError(
                "The model's standard errors are not clustered, so it names no clusters. Name "
                "their column, as in `cluster = state`.",
                "cluster",
            )
        frame = columns.frame(formula, variables)
        is_whole = data is not None or handed.matrices is None or handed.source is not None
        effect = _effect(options.effect, formula) or _default_effect(handed, formula, first)
        call = Call(formula, frame, ways, replace(options, **named, effect=effect), variables)
        notes = _dropped(handed, frame)
        yield Prepared(replace(call, notes=notes, sees_all=is_whole), own, is_matched)


def names_of(handed: Handed, data: Any) -> Names:
    """Of the columns that an option may name."""
    frames = (each for each in (data, handed.source, handed.frame) if each is not None)
    return Names(dict.fromkeys(name for each in frames for name in column_names(each).all))


def _frames(handed: Handed, data: Any, variables: Mapping[str, Any]) -> Iterator[tuple[Any, bool]]:
    if data is not None:
        column_names(data)
    if (own := handed.frame) is None:
        yield from ((each, True) for each in _without_own(handed, data))
    elif (source := handed.source if data is None else _in_pandas(data)) is None:
        yield flattened(own), True
    else:
        used = list(own.columns)
        if handed.matrices is None:
            used = sorted(_used(typed_formula(handed), own, variables))
        found, is_matched = matched(handed, in_sample(handed, source), used)
        more = {
            name: own[name].array for name in own if name not in found and _is_kept(handed, name)
        }
        yield found.assign(**more), is_matched


def _is_kept(handed: Handed, name: object) -> bool:
    """Of a design matrix, the columns that no formula can rebuild are added later."""
    return isinstance(name, str) and (handed.matrices is None or name.isidentifier())


def _without_own(handed: Handed, data: Any) -> Iterator[Any]:
    """The rows in the places that the model used; or else all, whatever their order."""
    if data is None:
        raise OptionError(
            "The model has not kept its data, as with lean=True or store_data=False. Give the "
            "frame that it was fitted on as `data`.",
            "data",
        )
    if not is_lazy(data) or handed.sample:
        data = in_sample(handed, _in_pandas(data))
        if handed.used is not None and len(handed.used) == len(data) and not handed.used.all():
            yield data[handed.used]
    yield data


def _in_pandas(data: Any) -> pd.DataFrame:
    if is_lazy(data):
        raise OptionError(
            "The rows of a lazy frame have no order, so they cannot be matched with the model's. "
            "Give `data` in memory, or type the regression as a formula.",
            "data",
        )
    return data if isinstance(data, pd.DataFrame) else nw.from_native(data).to_pandas()


def _used(formula: Formula, frame: Any, variables: Mapping[str, Any]) -> frozenset[str]:
    terms = resolve(formula, None, (), Scope(column_names(frame), variables))
    return columns_of([*terms.outcomes, *terms.variables, *terms.factor_variables])


def _dropped(handed: Handed, frame: Any) -> tuple[str, ...]:
    if (
        handed.used is None
        or handed.used.all()
        or is_lazy(frame)
        or len(frame) != handed.used.sum()
    ):
        return ()
    singletons = " or as singletons" * (handed.library == "pyfixest" and "|" in handed.formula)
    return (
        f"The model dropped {int((~handed.used).sum()):,} of "
        f"{counted(len(handed.used), 'observation')} for a missing value{singletons}, and they "
        "are left out here too.",
    )


def _effect(effect: Any, formula: Formula) -> Any:
    """A term that was taken from the design matrix is now a column, whose name needs quoting."""
    if isinstance(effect, tuple):
        return tuple(_effect(each, formula) for each in effect)
    own = (
        x
        for x in (formula.treatment, *formula.controls)
        if effect and spelled(x) == spelled(effect)
    )
    return next(own, effect)


def _default_effect(
    handed: Handed, formula: Formula, first: tuple[str, ...]
) -> tuple[str, ...] | None:
    """None for the formula's own first term. Of its columns, the model may have dropped some."""
    if not first:
        raise OptionError(
            "The model has no coefficient for its first term, which its fixed effects absorb. Its "
            f"coefficients are {listed(list(handed.estimates.coefficients.index), 12)}. Name one "
            "as `effect`.",
            "effect",
        )
    factors = {each.expression for each in expand([formula.treatment])[0]}
    if any(levels_of(name).keys() == factors for name in handed.estimates.collinear):
        names = handed.estimates.coefficients.index
        own = (name for name in names if levels_of(name).keys() == factors)
        # Inside i(), pyfixest gives true and false a column each, and we give them one.
        first = tuple(re.sub(r"(::.*:.*)::(?:True|False)$", r"\1", name) for name in own)
    return first if len(first) > 1 else None


class _Columns:
    """Gives a name to values: that of a column which holds them, or else a new one."""

    def __init__(self, handed: Handed, frame: Any) -> None:
        self._handed, self._frame = handed, frame
        self._added: dict[str, Any] = {}

    def given(self, value: Any, option: str) -> Any:
        if isinstance(value, pd.DataFrame):
            value = [value.iloc[:, place] for place in range(value.shape[1])]
        if isinstance(value, (list, tuple)) and len(value) < 5:
            return [self.given(each, option) for each in value]
        if np.ndim(value) != 1 or self._handed.frame is None:
            return value
        return self.name(aligned(self._handed, value, option), option)

    def name(self, values: Any, option: str) -> str:
        if isinstance(values, str):
            return values
        if len(values) != len(self._frame):
            raise OptionError(
                f"The model has {len(values):,} values for its {option} and {len(self._frame):,} "
                "rows, so they cannot be matched. Drop the rows with missing values, and fit it "
                "again.",
                option,
            )
        frame = self._frame.loc[:, ~self._frame.columns.duplicated(keep=False)]
        is_same = _are_proportional if option in ("weights", "split") else groups_alike
        # A measurement that differs among all the clusters groups the rows alike, and is no id.
        names = [x for x in frame if x != values.name and isinstance(x, str)]
        if is_same is groups_alike:
            names = [x for x in names if frame[x].dtype.kind != "f" or not (frame[x] % 1).any()]
            regressors = self._handed.matrices.regressors if self._handed.matrices else ()
            names.sort(key=lambda each: each in regressors)
        names[:0] = [values.name] * (values.name in frame)
        if found := next((each for each in names if is_same(frame[each], values)), None):
            return found
        name = values.name if isinstance(values.name, str) else option
        while name in self._frame or name in self._added:
            name += "_"
        self._added[name] = values.array
        return name

    def frame(self, formula: Formula, variables: Mapping[str, Any]) -> Any:
        """To a model, text is categories even where it reads as numbers."""
        if not isinstance(self._frame, pd.DataFrame):
            return self._frame
        frame = self._frame.assign(**self._added)
        terms = resolve(formula, None, (), Scope(column_names(frame), variables))
        plain = (each.column for each in terms.variables if each.column in frame)
        text = [x for x in plain if pd.api.types.infer_dtype(frame[x]) == "string"]
        return frame.astype(dict.fromkeys(text, "category"))


def _are_proportional(column: pd.Series, values: pd.Series) -> bool:
    if not pd.api.types.is_numeric_dtype(column):
        return False
    one, other = (each.to_numpy(float, na_value=np.nan) for each in (column, values))
    return bool(one.sum() > 0 and np.allclose(one * other.sum(), other * one.sum(), 1e-9, 0))
