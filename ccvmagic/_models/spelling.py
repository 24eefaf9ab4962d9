"""What `spec` must say to reach a model's own observations and clusters."""

from collections.abc import Mapping, Sequence
from contextlib import suppress

import numpy as np
import pandas as pd

from .._frames.backends.kinds import column_names, is_lazy
from .._frames.columns.terms import columns_in_use, resolve
from .._frames.values.scope import Scope
from .._messages.errors import ClusterSEError
from .._spec.formula import factor_columns
from .._spec.options import COLUMNS
from .._spec.scanner import quoted_name
from .calls import Prepared
from .columns import is_same
from .handed import Handed
from .rows import flattened, in_sample


def spellings(
    outcomes: Sequence[Handed], ways: Sequence[Prepared], spelled: Mapping[str, str]
) -> dict[str, str]:
    """A formula may stand for the model in a spec. It then needs `model_data` and `model_subset`.

    With the model itself, the options in `model_omits` are left out: no column holds them.
    """
    way, sample = ways[0], outcomes[0].sample
    texts = {"model_data": _name_of_data(outcomes, ways, spelled.get("data", ""))}
    if sample:
        column, value = quoted_name(sample[0]), sample[1]
        value = value.item() if isinstance(value, np.generic) else value
        if value is not None:
            label = value if isinstance(value, (int, float)) else str(value)
            texts["model_subset"] = f"{column} == {label!r}"
    omitted = []
    if way.call.cluster == list(way.clusters) and set(way.clusters) & set(way.added):
        omitted.append("cluster")
    if way.call.options.weights == way.weights and way.weights in way.added:
        omitted.append("weights")
    if outcomes[0].exposure is not None and way.call.options.exposure in way.added:
        omitted.append("exposure")
    return texts | {"model_omits": " ".join(omitted)}


def _name_of_data(outcomes: Sequence[Handed], ways: Sequence[Prepared], given: str) -> str:
    """The name of a frame on which the formula is the same regression, if there is one."""
    way = ways[0]
    if is_lazy(way.call.data):
        return given or "<the model's data>"
    frames = {given: way.match.data} if given else {}
    for name, value in list(way.call.variables.items()):
        if isinstance(value, pd.DataFrame) and not str(name).startswith("_"):
            frames.setdefault(name, value)
    for name, frame in frames.items():
        with suppress(ClusterSEError, KeyError, ValueError):
            pairs = zip(outcomes, ways, strict=True)
            if frame is not None and all(_gives_same_rows(frame, *each) for each in pairs):
                return name
    return "<the model's data>"


def _gives_same_rows(data: pd.DataFrame, handed: Handed, way: Prepared) -> bool:
    call = way.call
    given = len(call.data) if handed.used is None else len(handed.used)
    chosen = in_sample(handed, data)
    if not len(call.data) <= chosen.sum() <= given:
        return False
    terms = resolve(call.formula, None, (), Scope(column_names(call.data), call.variables))
    names = set(columns_in_use([*terms.outcomes, *terms.variables, *terms.factor_variables]))
    for option in COLUMNS:
        for text in np.ravel(getattr(call.options, option, call.cluster)):
            for part in str(text).split("+"):
                names |= {part.strip(), *(factor_columns(part.strip()) or ())}
    columns = [name for name in call.data if name in names]
    theirs = flattened(data)[columns]
    is_used = chosen & theirs.notna().all(axis=1).to_numpy()
    if is_used.sum() != len(call.data):
        return False
    if data is way.match.data:
        assert way.match.places is not None
        theirs = theirs.iloc[way.match.places]
    else:
        theirs = theirs[is_used]
    return all(is_same(theirs[name], call.data[name]) for name in columns)
