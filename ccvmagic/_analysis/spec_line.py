"""Write a view back as the spec that reproduces it."""

from __future__ import annotations

from .._spec.formula import Formula
from .view import View


def formula_of(view: View) -> Formula:
    return view.analysis.formula_with(view.fixed_effects)


def spec_line(view: View) -> str:
    analysis, typed = view.analysis, dict(view.analysis.typed)
    options = {"data": typed.pop("data")} if "data" in typed else {}
    options["cluster"] = analysis.about.cluster_spelling
    population = analysis.options.population_clusters
    if population is not None and view.q == analysis.design.clusters / population:
        options["population_clusters"] = str(population)
    elif view.q_given:
        options["q"] = _number(view.q)
    for name, value, default in (
        ("p", _number(view.p), "1"),
        ("ssc", view.ssc, "none"),
        ("level", _number(view.level), "0.95"),
    ):
        if typed.pop(name, None) is not None or value != default:
            options[name] = value
    options |= {
        name: text for name, text in typed.items() if name not in ("q", "population_clusters")
    }
    return f"%clusterse {formula_of(view)}, " + ", ".join(f"{k}={v}" for k, v in options.items())


def _number(value: float) -> str:
    return repr(value).removesuffix(".0")
