"""Give the words of a spec their values: literals, notebook variables, columns and the data."""

import ast
import numbers
import re
import warnings
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from .._analysis.fitting.call import Call
from .._api.clusterse import answer, answer_models
from .._frames.backends.kinds import column_names, is_frame
from .._frames.named import clusterings, named_by
from .._frames.values.names import Names
from .._frames.values.scope import Scope
from .._messages.errors import ClusterSEError, OptionError, listed, shown, suggestion
from .._models.calls import names_of
from .._models.formulas import typed_formula
from .._models.handed import Handed
from .._models.libraries import handed_over, is_model
from .._results.result import Result
from .._results.results import Results
from .._results.specifications import Specifications
from .._spec.checking import check_options
from .._spec.formula import Formula, factor_columns
from .._spec.options import CHOICES, COLUMNS, SHARES
from .._spec.scanner import Piece, column_name, scan
from .._spec.spec import Spec, is_dotted, parse_spec
from .._spec.terms import expand, variable

_NOTHING = object()


def run_spec(
    text: str, variables: Mapping[str, Any], defaults: Mapping[str, Any]
) -> Result | Results | Specifications:
    spec = parse_spec(text)
    pieces = dict(spec.options)
    columns = {name: pieces.pop(name) for name in COLUMNS if name in pieces}
    for name in SHARES if "sampled_within" in columns else ():
        text = pieces[name].text if name in pieces else ""
        if column_name(text) and _literal(text) is _NOTHING:
            columns[name] = pieces.pop(name)
    data_piece = pieces.pop("data", None)
    given = {name: _option(name, piece, variables) for name, piece in pieces.items()}
    if given.get("population_clusters") is not None or "sampled_within" in columns:
        defaults = {**defaults, "q": None}
    spelled = {name: piece.text for name, piece in pieces.items() if given[name] is not None}
    if isinstance(spec.formula, Piece):
        model = _model(spec.formula, variables)
        handed = _first_handed(model)
        spelled["model"] = spec.formula.text
        if defaults.get("ssc", "none") == "none":
            defaults = {**defaults, "ssc": "stata"}
        formula = typed_formula(handed) if handed.frame is None else None
    elif not columns.keys() & {"cluster", "assigned_within", "assigned_to"}:
        clusterings(None, None, Names(()))
    else:
        formula = spec.formula

    data = None
    if data_piece or formula:
        spelled["data"] = data_piece.text if data_piece else _find_data(formula, spec, variables)
        data = _data(data_piece, variables) if data_piece else variables[spelled["data"]]
    names = names_of(handed, data) if "model" in spelled else column_names(data)
    named = {name: _column(name, piece, names, variables) for name, piece in columns.items()}
    cluster = named.pop("cluster", None)
    options = check_options({**defaults, **given, **named})
    if isinstance(spec.formula, Piece):
        return answer_models(model, data, cluster, options, variables, spelled)
    notes = [
        f"{name} = {piece.text} is read as the column, not as the variable that holds "
        f"{shown(other)}. To use the variable, rename it."
        for name, piece in columns.items()
        if piece.text in names.all and isinstance(other := variables.get(piece.text), str)
        if other in names.all and other != piece.text
    ]
    return answer(Call(spec.formula, data, cluster, options, variables, spelled, notes).analyses())


def _model(piece: Piece, variables: Mapping[str, Any]) -> Any:
    if is_model(value := _variable(piece.text, variables)):
        return value
    what = "There is no such variable" if value is _NOTHING else f"It is a {type(value).__name__}"
    raise piece.error(
        "A formula needs ~ between outcome and treatment, as in `wage ~ college`. A fitted model "
        f"may take its place, but {shown(piece.text)} is not one. {what}."
        + suggestion(piece.text, list(models(variables)))
    )


def models(variables: Mapping[str, Any]) -> dict[str, Any]:
    return {name: variables[name] for name in _public(variables) if is_model(variables[name])}


def frames(variables: Mapping[str, Any]) -> dict[str, Any]:
    """Names that start with _ are left out: IPython keeps old outputs under them."""
    named = ((name, value) for name, value in list(variables.items()) if isinstance(name, str))
    return {name: value for name, value in named if not name.startswith("_") and is_frame(value)}


def _option(name: str, piece: Piece, variables: Mapping[str, Any]) -> Any:
    value = _literal(piece.text)
    if name == "subset":
        value = _variable(piece.text, variables) if value is _NOTHING else value
        return value if isinstance(value, str) or value is None else piece.text
    if name in CHOICES and piece.text.lower() in CHOICES[name]:
        return piece.text
    if value is not _NOTHING:
        return value
    value = _variable(piece.text, variables)
    if name in ("treated", "control") and not np.isscalar(value):
        return piece.text.strip("`")
    if name == "effect" and re.fullmatch(r"\[\0*\]", piece.outline):
        items = (each for each in scan(piece.text[1:-1]).split(",") if each.text)
        resolved = [_option(name, each, variables) for each in items]
        lists = ([each] if isinstance(each, str) else np.ravel(each).tolist() for each in resolved)
        return [text for texts in lists for text in texts]
    if name == "effect" and not (isinstance(value, str) or _is_list_of_text(value)):
        return piece.text
    if value is not _NOTHING:
        return value
    if name in CHOICES:
        return piece.text
    if name in ("q", "p", "level") and re.fullmatch(r"(?:\d+\.?\d*|\.\d+) *%", piece.text):
        return float(f"{piece.text[:-1].strip()}e-2")
    if len(parts := piece.split("/")) == 2:
        top, bottom = (_option(name, part, variables) for part in parts)
        if isinstance(top, numbers.Real) and isinstance(bottom, numbers.Real) and bottom:
            return top / bottom
    if is_dotted(piece.text):
        hint = suggestion(piece.text, _public(variables)) or " Define it first, or give a literal."
        raise piece.error(f"There is no variable {shown(piece.text)}.{hint}")
    raise piece.error(
        f"{name} takes a literal or a notebook variable, not {shown(piece.text)}. "
        "Compute it in a variable first."
    )


def _is_list_of_text(value: Any) -> bool:
    """A Series is more likely the column of that name than a list of names."""
    is_list = isinstance(value, (list, tuple)) or type(value).__name__ == "Index"
    return is_list and all(isinstance(each, str) for each in value)


def _column(option: str, piece: Piece, names: Names, variables: Mapping[str, Any]) -> Any:
    """A column's own name comes before a variable that holds a name."""
    name = column_name(piece.text) or piece.text
    if option == "cluster" and name not in names.all:
        is_list = re.fullmatch(r"\[\0*\]", piece.outline)
        parts = scan(piece.text[1:-1]).split(",") if is_list else piece.split(r"\+")
        if is_list or len(parts) > 1:
            return [_column(option, each, names, variables) for each in parts if each.text]
    if name in names.all or piece.text.startswith("`") or (option, name) == ("assigned_to", "rows"):
        return name
    if (literal := _literal(piece.text)) is not _NOTHING:
        return literal
    value = _variable(piece.text, variables)
    return name if value is _NOTHING or (name in names and not isinstance(value, str)) else value


def _data(piece: Piece, variables: Mapping[str, Any]) -> Any:
    value = _variable(piece.text, variables)
    if value is not _NOTHING:
        return value
    known = list(frames(variables))
    if not is_dotted(piece.text):
        raise piece.error(
            "data takes the name of a DataFrame, unquoted. Assign it to a variable first, or "
            "choose rows with `subset`."
        )
    hint = f" The notebook has {listed(known)}." if known else " Load it first."
    raise piece.error(
        f"There is no DataFrame {shown(piece.text)}.{suggestion(piece.text, known) or hint}"
    )


def _find_data(formula: Formula | None, spec: Spec, variables: Mapping[str, Any]) -> str:
    assert formula is not None
    terms = expand((formula.treatment, *formula.controls)) + expand(formula.instruments)
    alone = *formula.outcomes, *(slope for _, slope in formula.trends)
    used = [*map(variable, alone), *(each for term in terms for each in term)]
    factors = [name for text in formula.factors for name in factor_columns(text) or ()]

    lacking: dict[str, ClusterSEError | None] = {}
    counts, seen = {}, set()
    for name, frame in frames(variables).items():
        if id(frame) in seen or (names := readable_names(frame)) is None:
            continue
        seen.add(id(frame))
        scope = Scope(names, variables)
        nodes = (node for each in used for node in each.expression.tree.walk())
        wanted = [*(node.name for node in nodes if scope.is_column(node)), *factors]
        unknown = [each for each in wanted if each not in names]
        checks: list[Callable[[], object]] = [partial(names.position, each) for each in unknown]
        for option in COLUMNS:
            piece = spec.options.get(option)
            value = None if piece is None else _column(option, piece, names, variables)
            if option == "cluster" and (isinstance(value, str) or _is_list_of_text(value)):
                checks.append(partial(clusterings, value, frame, names))
            elif isinstance(value, str) and (option, value) != ("assigned_to", "rows"):
                checks.append(partial(named_by, option, value, frame, names))
        errors = [error for check in checks if (error := _refusal(check))]
        lacking[name], counts[name] = next(iter(errors), None), len(errors)
    complete = [name for name, missing in lacking.items() if not missing]
    if len(complete) == 1:
        return complete[0]
    if complete:
        raise OptionError(
            f"Several DataFrames have these columns: {listed(complete)}. "
            f"Name one, as in `data = {complete[0]}`."
        )
    if not lacking:
        raise OptionError("The notebook has no DataFrame. Load one, and name it with `data = ...`.")
    nearest = min(counts, key=counts.__getitem__)
    error = lacking[nearest]
    assert error is not None
    if str(error).startswith("The data"):
        reason = str(error).removeprefix("The data")
        error.args = (f"No DataFrame has all the columns. The nearest, {nearest},{reason}",)
    raise error


def _refusal(check: Callable[[], object]) -> ClusterSEError | None:
    try:
        check()
    except ClusterSEError as error:
        return error
    return None


def readable_names(frame: Any) -> Names | None:
    """A frame's names; None if it cannot say, as when its database has been closed."""
    try:
        return column_names(frame)
    except Exception:
        return None


def model_names(model: Any) -> Names | None:
    try:
        return names_of(_first_handed(model), None)
    except ClusterSEError:
        return None


def _first_handed(model: Any) -> Handed:
    return handed_over(model[0] if isinstance(model, (list, tuple)) else model)[0]


def _literal(text: str) -> Any:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return ast.literal_eval(text)
    except (ValueError, SyntaxError, TypeError, MemoryError, RecursionError, OverflowError):
        return _NOTHING


def _variable(text: str, variables: Mapping[str, Any]) -> Any:
    if not is_dotted(text):
        return _NOTHING
    first, *attributes = text.split(".")
    value = variables.get(first, _NOTHING)
    for attribute in attributes:
        value = value if value is _NOTHING else getattr(value, attribute, _NOTHING)
    return value


def _public(variables: Mapping[str, Any]) -> list[str]:
    return [name for name in list(variables) if isinstance(name, str) and not name.startswith("_")]
