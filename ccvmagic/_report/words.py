"""The phrases and number formats that every display shares, as plain text."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

from .._analysis.spec_line import formula_of
from .._analysis.view import View
from .._spec.scanner import column_name

LABELS = {
    "robust": "Robust",
    "cluster": "Cluster",
    "ccv": "CCV",
    "tscb": "TSCB",
    "ccv_splitfree": "Split-free CCV",
}
CONVENTIONS = {
    "none": "none (the paper's: no small-sample factor, normal quantiles)",
    "stata": "stata (Stata's small-sample factors, t quantiles)",
    "cr2": "cr2 (CR2 cluster variance, t quantiles; in CCV and TSCB, ccvmagic's extension)",
}
EXTENSION = "ccvmagic's extension, not in the paper"
MISSING = "n/a"


def is_extension(view: View, method: str) -> bool:
    with_controls = view.model.regression.n_controls > 0 and method in ("ccv", "tscb")
    return method == "ccv_splitfree" or with_controls


def method_label(view: View, method: str) -> str:
    return LABELS[method] + "†" * is_extension(view, method)


def estimator(view: View) -> str:
    return "Fixed effects" if view.fixed_effects else "OLS"


def title(view: View) -> str:
    return str(formula_of(view))


def sample(view: View) -> str:
    design, about = view.analysis.design, view.analysis.about
    text = f"{estimator(view)}, {design.rows:,} rows in {design.clusters:,} clusters"
    text += f" of {about.cluster}"
    data = view.analysis.typed.get("data")
    return f"{text}, data = {data}" if data else text


def plain(term: str) -> str:
    """A column's name without its backticks."""
    return column_name(term) or term


def contrast(view: View) -> str:
    treated, control = view.analysis.about.contrast
    return f"{plain(view.analysis.formula.treatment)}: {treated} vs {control}"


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
    if view.p == 1:
        return "every unit of those clusters sampled"
    share = f"{100 * view.p:.3g}%" if view.p else "a vanishing share"
    return f"{share} of their units sampled"


def shares(view: View) -> str:
    return f"q = {view.q:.4g}: {q_meaning(view)}; p = {view.p:.4g}"


def combinations(view: View, number: Callable[[float], str]) -> list[str]:
    """Each CCV as the convex combination that it is, with the present weights."""
    variances = view.variances

    def squared(variance: float) -> str:
        if math.isnan(variance):
            return MISSING
        return f"{'−' * (variance < 0)}{number(abs(variance) ** 0.5)}²"

    weight = variances.cluster_weight
    end = "robust" if view.fixed_effects else "at q = 1"
    return [
        f"{LABELS[method]}² = {1 - weight:.3f} × {squared(at_one)} ({end}) + "
        f"{weight:.3f} × {squared(variances.value['cluster'])} (cluster)"
        for method, at_one in variances.at_one.items()
    ]


def breakevens(view: View) -> list[str]:
    found = []
    for method in view.variances.at_one:
        if (q := view.breakeven(method)) is not None:
            # q is the largest break-even, so what holds at q = 1 holds all the way down to it.
            row = replace(view, q=1.0).inference(method)
            side = "below" if row.conf_low <= 0 <= row.conf_high else "above"
            found.append(
                f"Break-even q = {q:.3f}: {side} it the {LABELS[method]} interval excludes 0."
            )
    return found


def draws_offset(view: View) -> str:
    spread = view.std_error("tscb")
    if not (spread > 0 and abs(view.draws.mean() - view.estimate) > spread / 4):
        return ""
    return (
        "The draws centre away from the estimate because they deal the treated shares out anew "
        "among the clusters. TSCB uses only their spread."
    )


def footer(view: View) -> list[str]:
    options = view.analysis.options
    lines = [f"Convention: ssc = {CONVENTIONS[view.ssc]}."]
    random = []
    if not view.fixed_effects:
        random += [f"CCV splits: {options.splits if options.split is None else options.split}"]
    if view.analysis.has_bootstrap:
        random += [f"TSCB draws: {options.reps:,}, from {options.resample}"]
    if random:
        lines += [f"{'; '.join(random)}; seed {options.seed}."]
    if any(is_extension(view, method) for method in view.methods):
        lines += [f"† {EXTENSION}."]
    return lines


def number_format(view: View, digits: int | None = None) -> Callable[[float], str]:
    """Three significant digits of the smaller of robust and cluster, which q does not move."""
    if digits is None:
        sizes = [view.std_error(method) for method in ("robust", "cluster")]
        smallest = min((size for size in sizes if size > 0), default=0.01)
        digits = max(2 - math.floor(math.log10(smallest)), 0)
        if not 1e-7 < smallest < 1e10:
            return lambda value: MISSING if math.isnan(value) else f"{value:.4e}"
    return lambda value: MISSING if math.isnan(value) else f"{value:.{digits}f}"


def p_value(value: float) -> str:
    return MISSING if math.isnan(value) else "<0.001" if value < 0.001 else f"{value:.3f}"


def table(view: View) -> tuple[list[str], dict[str, list[str]]]:
    """The header, and each method's row."""
    number = number_format(view)
    header = ["", "Estimate", "Std. error", f"{100 * view.level:g}% interval", "p-value"]
    rows = {}
    for method in view.methods:
        row = view.inference(method)
        interval = f"[{number(row.conf_low)}, {number(row.conf_high)}]"
        cells = [
            number(row.std_error),
            MISSING if math.isnan(row.std_error) else interval,
            p_value(row.p_value),
        ]
        if view.ssc != "none":
            cells += [f"{row.freedom:,.1f}" if row.freedom < 1000 else f"{row.freedom:,.0f}"]
        if method == "tscb" and view.pending:
            cells = ["…"] * len(cells)
        rows[method] = [method_label(view, method), number(view.estimate), *cells]
    return header + ["df"] * (view.ssc != "none"), rows
