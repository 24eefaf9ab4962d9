"""The phrases and number formats that every display shares, as plain text."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from .._analysis.advice import advise
from .._analysis.level import not_applying
from .._analysis.spec_line import formula_of
from .._analysis.view import Inference, View
from .._frames.columns.treatment import has_plain_labels
from .._spec.formula import factor_columns
from .._spec.scanner import column_name

CONVENTIONS = {
    "none": "none (the paper's: no small-sample factor, normal quantiles)",
    "stata": "stata (Stata's small-sample factors, t quantiles)",
    "cr2": "cr2 (CR2 cluster variance, t quantiles; in CCV and TSCB, ccvmagic's extension)",
}
EXTENSION = "ccvmagic's extension, not in the paper"
MISSING = "n/a"
Format = Callable[[float], str]


def is_extension(view: View, method: str) -> bool:
    if view.analysis.about.second:
        return method == "ccv" and view.analysis.about.is_crossed
    beyond = view.model.regression.n_controls or view.analysis.about.absorbed
    beyond = beyond or not view.fitted.setting.plain
    beyond = beyond and not view.has_several_terms
    return method == "ccv_splitfree" or bool(beyond) and method in ("ccv", "tscb")


def method_label(view: View, method: str) -> str:
    return view.method(method).label + "†" * is_extension(view, method)


def short_label(view: View, method: str) -> str:
    label = view.method(method).label.replace("Split-free CCV", "Split-free")
    return label if len(label) <= 11 else f"{label[:10]}…"


def shown_methods(view: View) -> list[str]:
    """With two clusterings, those that have no meaning are left out."""
    gone = {"ccv", "tscb"} & set(not_applying(view)) if view.analysis.about.second else ()
    return [each for each in view.methods if each not in gone]


def advised_label(view: View) -> str:
    """The advised method, and whatever sets it apart from that row of the table."""
    advice = advise(view)
    if not advice.is_trusted:
        return "None"
    answer, label = advice.answer, view.method(advice.method).label
    label += " of three" * (advice.method == "twoway_max")
    label += f" by {answer.cluster}" * advice.is_coarser
    label += ", FE" * (advice.fixed_effects and not view.fixed_effects and not advice.is_coarser)
    return label + f", {answer.ssc}" * (answer.ssc != "none")


def estimator(view: View) -> str:
    about = view.analysis.about
    name = "Fixed effects" if view.fixed_effects else "OLS"
    if about.kind == "instruments":
        name = "2SLS" + " with fixed effects" * view.fixed_effects
    return name + f" weighted by {about.weights}" * bool(about.weights)


def title(view: View) -> str:
    return str(formula_of(view))


def sample(view: View) -> str:
    design, about = view.analysis.design, view.analysis.about
    text = f"{estimator(view)}, {design.rows:,} rows in {design.clusters:,} clusters"
    text += f" of {about.cluster}"
    if about.second and view.second:
        noun = "groups" if about.is_crossed else "clusters"
        text += f" and {view.second.analysis.design.clusters:,} {noun} of {about.second.name}"
    if about.level == "units":
        text += f", {design.units:,} units of {about.assigned_to}"
    data = view.analysis.typed.get("data")
    return f"{text}, data = {data}" if data else text


def plain(term: str) -> str:
    """A column's name without its backticks."""
    return column_name(term) or term


def fixed_effects(view: View) -> list[str]:
    """The factors after |, and their trends."""
    formula = formula_of(view)
    names = {each: "^".join(factor_columns(each) or ()) for each in formula.factors}
    return [*names.values(), *(f"{names[each]}[{plain(slope)}]" for each, slope in formula.trends)]


def contrast(view: View) -> str:
    about = view.analysis.about
    if view.analysis.effect.place is None:
        return about.effect
    if about.contrast is None:
        return f"per unit of {about.effect}"
    return f"{about.effect}: {about.contrast[0]} vs {about.contrast[1]}"


def effect(view: View) -> str:
    about, outcome = view.analysis.about, plain(view.analysis.formula.outcome)
    if view.analysis.effect.place is None:
        return f"Effect on {outcome}, {about.effect}"
    if about.contrast is None:
        return f"Effect on {outcome} {contrast(view)}"
    return f"Effect of {about.effect}{arms(view)} on {outcome}"


def arms(view: View) -> str:
    """Which arm is compared with which, unless that goes without saying."""
    contrast = view.analysis.about.contrast
    return "" if not contrast or has_plain_labels(contrast) else f" ({' vs '.join(contrast)})"


def share(value: float) -> str:
    """As it would be typed."""
    return f"{value:.6g}"


def p_matters(view: View) -> bool:
    """Under fixed effects the paper's CCV has no p."""
    return "ccv_splitfree" in view.methods and view.analysis.about.level != "clusters"


def q_meaning(view: View) -> str:
    clusters = view.analysis.design.clusters
    if view.q == 1:
        return f"all {clusters:,} clusters sampled" + ("" if view.q_given else " (assumed)")
    if view.q < clusters * 1e-15:
        return f"{clusters:,} of infinitely many clusters sampled"
    population = clusters / view.q
    about = "" if math.isclose(population, round(population)) else "about "
    return f"{clusters:,} of {about}{population:,.0f} clusters sampled"


def p_meaning(view: View) -> str:
    if not p_matters(view):
        return "p changes nothing " + ("under fixed effects" if view.fixed_effects else "here")
    if view.p == 1:
        return "every unit of those clusters sampled"
    part = f"{100 * view.p:.3g}%" if view.p else "a vanishing share"
    return f"{part} of their units sampled"


def shares(view: View) -> str:
    return f"q = {share(view.q)}: {q_meaning(view)}; p = {share(view.p)}"


def combinations(view: View, number: Callable[[float], str]) -> list[str]:
    """Each CCV as the convex combination that it is, with the present weights."""
    variances = view.variances

    def squared(variance: float) -> str:
        if math.isnan(variance):
            return MISSING
        return f"{'−' * (variance < 0)}{number(abs(variance) ** 0.5)}²"

    by_unit = "unit" if "unit" in view.methods else "robust"
    return [
        f"{view.method(method).label}² = {1 - weight:.3f} × {squared(variances.at_one[method])} "
        f"({by_unit if view.fixed_effects and method == 'ccv' else 'at q = 1'}) + "
        f"{weight:.3f} × {squared(variances.value['cluster'])} (cluster)"
        for method, weight in variances.cluster_weight.items()
        if view.analysis.about.level != "clusters"
    ]


def breakevens(view: View) -> list[str]:
    key = "breakevens", view.fixed_effects, view.p, view.ssc, view.level
    return view.analysis.memo(key, lambda: _breakevens(view))


def _breakevens(view: View) -> list[str]:
    found = []
    for method in view.variances.at_one:
        if method not in not_applying(view) and (q := view.breakeven(method)) is not None:
            # q is the largest break-even, so what holds at q = 1 holds all the way down to it.
            row = replace(view, q=1.0).inference(method)
            side = "below" if row.conf_low <= 0 <= row.conf_high else "above"
            found.append(
                f"Break-even q = {q:.3f}: {side} it the {view.method(method).label} interval "
                "excludes 0."
            )
    return found


def footer(view: View) -> list[str]:
    options = view.analysis.options
    lines = [f"Convention: ssc = {CONVENTIONS[view.ssc]}."]
    random = []
    if view.model.split:
        random += [f"CCV splits: {options.splits if options.split is None else options.split}"]
    if view.analysis.has_bootstrap:
        random += [f"TSCB draws: {options.reps:,}, from {options.resample}"]
    if random:
        lines += [f"{'; '.join(random)}; seed {options.seed}."]
    if any(is_extension(view, method) for method in view.methods):
        lines += [f"† {EXTENSION}."]
    return lines


def number_format(
    view: View, digits: int | None = None, significant: int = 3
) -> Callable[[float], str]:
    """So many significant digits of the smaller of robust and cluster, which q does not move."""
    if digits is None:
        sizes = [
            view.std_error(method)
            for method in ("robust", "cluster", "twoway_max")
            if method in view.methods
        ]
        smallest = min((size for size in sizes if size > 0), default=0.01)
        digits = max(significant - 1 - math.floor(math.log10(smallest)), 0)
        if not 1e-7 < smallest < 1e10:
            return lambda value: MISSING if math.isnan(value) else f"{value:.4e}"
    return lambda value: MISSING if math.isnan(value) else f"{value:.{digits}f}"


def most_precise(views: Sequence[View]) -> View:
    """The one whose digits are enough for all."""
    return min(
        views,
        key=lambda each: each.std_error("robust") if each.std_error("robust") > 0 else math.inf,
    )


def p_value(value: float) -> str:
    return MISSING if math.isnan(value) else "<0.001" if value < 0.001 else f"{value:.3f}"


@dataclass(frozen=True)
class Row:
    key: str  # the method, or "answer" for an advised row of its own
    method: str
    label: str
    cells: list[str]
    remark: str = ""
    is_advised: bool = False
    is_off: bool = False  # whether the method does not apply


def table(view: View) -> tuple[list[str], list[Row]]:
    """The header and the rows. The answer has a row of its own if it is none of the methods'."""
    number, advice, off = number_format(view), advise(view), not_applying(view)

    def cells(row: Inference) -> list[str]:
        interval = f"[{number(row.conf_low)}, {number(row.conf_high)}]"
        found = [number(row.std_error), interval, p_value(row.p_value)]
        if view.ssc != "none":
            found += [f"{row.freedom:,.1f}" if row.freedom < 1000 else f"{row.freedom:,.0f}"]
        return [MISSING] * len(found) if math.isnan(row.std_error) else found

    rows = []
    for method in shown_methods(view):
        found, remark = cells(view.inference(method)), view.method(method).meaning
        if method in ("ccv", "tscb") and view.has_several_terms:
            remark = "for one treatment only"
        elif method == "tscb" and view.analysis.no_bootstrap:
            remark = f"none: {view.analysis.no_bootstrap}"
        elif method in off:
            remark = "does not apply" + f" ({remark})" * bool(remark)
        if method == "tscb" and view.pending and view.analysis.has_bootstrap:
            found = ["…"] * len(found)
        advised = method == advice.method and advice.is_row_of(view)
        rows.append(
            Row(method, method, method_label(view, method), found, remark, advised, method in off)
        )
    if advice.is_trusted and not advice.is_row_of(view):
        found = cells(advice.source(view).inference(advice.method))
        rows.append(Row("answer", advice.method, advised_label(view), found, is_advised=True))
    header = ["", "Std. error", f"{100 * view.level:g}% interval", "p-value"]
    return header + ["df"] * (view.ssc != "none"), rows
