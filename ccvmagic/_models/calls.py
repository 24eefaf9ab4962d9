"""From a model, and whatever the user added, to the call that a formula would make."""

import re
from collections import ChainMap
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import narwhals as nw
import numpy as np
import pandas as pd

from .._analysis.fitting.call import Call
from .._frames.backends.kinds import column_names, is_lazy
from .._frames.columns.terms import columns_of, resolve
from .._frames.values.names import Names
from .._frames.values.scope import Scope
from .._messages.errors import OptionError, counted, listed
from .._spec.formula import Formula
from .._spec.options import COLUMNS, Options
from .._spec.terms import expand
from .formulas import formula_over, spelled, typed_formula
from .handed import Handed
from .names import levels_of, sources
from .rows import Match, flattened, in_sample, matched
from .values import ValueNames


@dataclass(frozen=True)
class Prepared:
    call: Call
    clusters: tuple[str, ...]  # the names of the model's own
    weights: str | None  # and that of its weights
    match: Match
    added: tuple[str, ...]  # the columns that hold values, and that the user's data lacks


def prepared(
    handed: Handed, data: Any, cluster: Any, options: Options, variables: Mapping[str, Any]
) -> Iterator[Prepared]:
    """The ways to call it, of which the first to give the model's numbers is right."""
    if options.family not in ("linear", handed.family):
        raise OptionError(
            f"The model is a {handed.family} model, so `family = {options.family}` would make it "
            "another. Leave `family` out, or type the formula.",
            "family",
        )
    variables = ChainMap(dict(handed.variables), dict(variables))
    column, value = handed.sample or ("", None)
    for match in _matches(handed, data, variables):
        written = formula_over(handed, match.frame)
        ready_made = sources(written.taken, has_formula=bool(handed.formula))
        formula = replace(written.formula, ready_made=ready_made)
        values = ValueNames(handed, match, written.frame)
        named = {name: values.given(getattr(options, name, cluster), name) for name in COLUMNS}
        own_clusters = tuple(values.of_model(each, "cluster") for each in handed.clusters)
        own_weights = None if handed.weights is None else values.of_model(handed.weights, "weights")
        if named["weights"] is None:
            named["weights"] = own_weights
        if named["exposure"] is None and handed.exposure is not None:
            named["exposure"] = values.of_model(handed.exposure, "exposure")
        if (ways := named.pop("cluster")) is None:
            ways = list(own_clusters) or None
        if ways is None and not (options.by_row or options.assigned_within is not None):
            raise OptionError(
                "The model's standard errors are not clustered, so it names no clusters. Name "
                "their column, as in `cluster = state`.",
                "cluster",
            )
        if np.ndim(options.subset) == 1 and isinstance(values.frame, pd.DataFrame):
            named["subset"] = values.aligned(options.subset, "subset").to_numpy()
        frame = _with_categories(values.frame, formula, variables)
        effect = _effect(options.effect, formula) or _default_effect(handed, formula, written.first)
        call = Call(
            formula,
            frame,
            ways,
            replace(options, **named, effect=effect, family=handed.family),
            variables,
            notes=(*_dropped(handed, frame), *_replaced(written.replaced), *values.notes),
            sees_all=data is not None or handed.matrices is None or handed.source is not None,
            sample_name="" if value is None else f"{column} = {value}",
        )
        yield Prepared(call, own_clusters, own_weights, match, tuple(values.added))


def names_of(handed: Handed, data: Any) -> Names:
    """The names of the columns that an option may name."""
    frames = (each for each in (data, handed.source, handed.frame) if each is not None)
    return Names(dict.fromkeys(name for each in frames for name in column_names(each).all))


def _matches(handed: Handed, data: Any, variables: Mapping[str, Any]) -> Iterator[Match]:
    if data is not None:
        column_names(data)
    if (own := handed.frame) is None:
        yield from _without_own(handed, data)
    elif (source := handed.source if data is None else _in_pandas(data)) is None:
        yield Match(flattened(own))
    else:
        match = matched(handed, source, columns_used(handed, variables))
        more = {x: own[x].array for x in own if x not in match.frame and _is_kept(handed, x)}
        yield replace(match, frame=match.frame.assign(**more))


def columns_used(handed: Handed, variables: Mapping[str, Any]) -> list[str]:
    """The columns that the model kept, and that are in its regression."""
    assert handed.frame is not None
    if handed.matrices:
        return list(handed.frame.columns)
    terms = resolve(typed_formula(handed), None, (), Scope(column_names(handed.frame), variables))
    return sorted(columns_of([*terms.outcomes, *terms.variables, *terms.factor_variables]))


def _is_kept(handed: Handed, name: object) -> bool:
    """Whether a column stays. Those of a design matrix that no formula rebuilds come later."""
    return isinstance(name, str) and (handed.matrices is None or name.isidentifier())


def _without_own(handed: Handed, data: Any) -> Iterator[Match]:
    """The rows in the places that the model used; or else all, whatever their order."""
    if data is None:
        raise OptionError(
            "The model has not kept its data, as with lean=True or store_data=False. Give the "
            "frame that it was fitted on as `data`.",
            "data",
        )
    if is_lazy(data) and not handed.sample:
        yield Match(data)
        return
    data = _in_pandas(data)
    places = np.flatnonzero(in_sample(handed, data))
    if handed.used is not None and len(handed.used) == len(places) and not handed.used.all():
        yield Match(data.iloc[places[handed.used]], True, data, places[handed.used])
    yield Match(data if len(places) == len(data) else data.iloc[places], True, data, places)


def _in_pandas(data: Any) -> pd.DataFrame:
    if is_lazy(data):
        raise OptionError(
            "The rows of a lazy frame have no order, so they cannot be matched with the model's. "
            "Give `data` in memory, or type the regression as a formula.",
            "data",
        )
    return data if isinstance(data, pd.DataFrame) else nw.from_native(data).to_pandas()


def _dropped(handed: Handed, frame: Any) -> tuple[str, ...]:
    used = handed.used
    if used is None or used.all() or is_lazy(frame) or len(frame) != used.sum():
        return ()
    drops_singletons = handed.library == "pyfixest" and "|" in handed.formula
    singletons = " or as singletons" if drops_singletons else ""
    if drops_singletons and handed.family != "linear":
        singletons = ", as singletons or as perfectly predicted"
    return (
        f"The model dropped {int((~used).sum()):,} of "
        f"{counted(len(used), 'observation')} for a missing value{singletons}, and they "
        "are left out here too.",
    )


def _replaced(names: tuple[str, ...]) -> Iterator[str]:
    for name in dict.fromkeys(names):
        yield (
            f"The model's {name} is a function of the column {name} of `data`, such as its log. "
            f"Here {name} means the model's own values."
        )


def _effect(effect: Any, formula: Formula) -> Any:
    """A term that was taken from the design matrix is now a column, whose name needs quoting."""
    if isinstance(effect, tuple):
        return tuple(_effect(each, formula) for each in effect)
    terms = formula.treatment, *formula.controls
    own = (each for each in terms if effect and spelled(each) == spelled(effect))
    return next(own, effect)


def _default_effect(
    handed: Handed, formula: Formula, first: tuple[str, ...]
) -> tuple[str, ...] | None:
    """The effects that the model still has; None for the formula's own first term."""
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


def _with_categories(frame: Any, formula: Formula, variables: Mapping[str, Any]) -> Any:
    """The frame with its text as categories, which a model never reads as numbers."""
    if not isinstance(frame, pd.DataFrame):
        return frame
    terms = resolve(formula, None, (), Scope(column_names(frame), variables))
    columns = (each.column for each in terms.variables if each.column in frame)
    text = [x for x in columns if pd.api.types.infer_dtype(frame[x]) == "string"]
    return frame.astype(dict.fromkeys(text, "category"))
