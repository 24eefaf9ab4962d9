"""Write a view back as the spec that reproduces it."""

from collections.abc import Callable, Iterable

from .._spec.formula import Formula
from .._spec.options import SHARES
from .table import TableView
from .view import View


def formula_of(view: View) -> Formula:
    return view.analysis.formula_with(view.fixed_effects)


def spec_line(view: View) -> str:
    """One view of a table is written as the call for that coefficient alone."""
    typed, own = dict(view.analysis.typed), view.analysis.coefficient
    if view.siblings:
        typed["effect"] = repr(_spelling(view))
        if own and not own.has_treatment:
            typed = {name: typed[name] for name in typed if name not in ("treated", "control")}
    return _line(view, formula_of(view), typed)


def table_spec_line(table: TableView) -> str:
    typed = dict(table.view.analysis.typed)
    if table.is_narrowed or len(table.views) == 1:
        typed["effect"] = repr(list(dict.fromkeys(map(_spelling, table.views))))
    return _line(table.view, table.formula, typed)


def _spelling(view: View) -> str:
    pairs = zip(view.effect.weights, view.description.coefficients, strict=True)
    return sum_text([(each.name, by) for by, each in pairs], _number)


def sum_text(multiples: Iterable[tuple[str, float]], number: Callable[[float], str]) -> str:
    """A sum of multiples of names, as in "a - 2*b"."""
    terms = (name if by == 1 else f"{number(by)}*{name}" for name, by in multiples if by)
    return " + ".join(terms).replace("+ -", "- ").replace("- 1*", "- ")


def _line(view: View, formula: Formula, typed: dict[str, str]) -> str:
    """A fitted model's name stands for the formula, unless that has other outcomes too."""
    analyses = view.siblings.analyses if view.siblings else [view.analysis]
    is_part = {each.formula.outcome for each in analyses} != set(formula.outcomes)
    analysis = view.analysis
    model, omitted = typed.pop("model", ""), typed.pop("model_omits", "").split()
    data, sample = typed.pop("model_data", ""), typed.pop("model_subset", "")
    is_model = bool(model and view.reported and not is_part)
    if data and not is_model:
        typed["data"], omitted = data, []
    if sample and not is_model:
        typed["subset"] = f"{sample} and ({typed['subset']})" if "subset" in typed else sample
    options = {"data": typed.pop("data")} if "data" in typed else {}
    if analysis.description.has_clusters:
        options["cluster"] = analysis.description.cluster_spelling
    if (second := analysis.description.second) and analysis.description.is_two_way:
        options["cluster"] += f" + {second.spelling}"
    population = analysis.options.population_clusters
    if view.strata and view.q == view.strata.overall_q:
        options |= {name: typed[name] for name in SHARES if name in typed}
    elif isinstance(population, int) and view.q == view.sampled[0] / population:
        options["population_clusters"] = str(population)
    elif view.q_given:
        options["q"] = _number(view.q)
    for name, value, default in (
        ("p", _number(view.p), "1"),
        ("ssc", view.ssc, "none"),
        ("level", _number(view.confidence), "0.95"),
    ):
        if typed.pop(name, None) is not None or value != default:
            options[name] = value
    options |= {name: typed[name] for name in typed if name not in SHARES}
    parts = [f"{name}={text}" for name, text in options.items() if name not in omitted]
    return "%clusterse " + ", ".join([model if is_model else str(formula), *parts])


def _number(value: float) -> str:
    return repr(value).removesuffix(".0")
