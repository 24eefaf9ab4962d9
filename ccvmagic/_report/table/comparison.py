"""Results side by side, with the standard error of every method."""

import math
from collections.abc import Iterable, Mapping, Sequence

import pandas as pd

from ..._analysis.advice.applying import applying, p_matters, q_matters
from ..._analysis.advice.choosing import CORRECTIONS, advise
from ..._analysis.advice.strength import first_stage_f
from ..._analysis.methods import METHODS
from ..._analysis.view import View
from .. import words
from ..numbers import interval, number_format, percent
from .columns import Columns


class Comparison(Columns):
    """A table with a column for each result, and the standard errors under each estimate."""

    def __init__(
        self,
        views: Sequence[View],
        names: Iterable[str] | None = None,
        digits: int | None = None,
        labels: Mapping[str, str] | None = None,
    ) -> None:
        super().__init__(len(views), names, digits, labels)
        self._views = views

    def to_frame(self) -> pd.DataFrame:
        """The numbers, unrounded."""
        columns = [
            {"estimate": view.estimate}
            | {view.method(each).public: view.std_error(each) for each in view.methods}
            | {"nobs": view.design.rows, "n_clusters": view.n_clusters}
            | {"q": view.q, "p": view.p, "advised": advise(view).answer.std_error}
            for view in self._views
        ]
        methods = dict.fromkeys(view.method(each).public for view, each in self._methods())
        order = ["estimate", *methods, "nobs", "n_clusters", "q", "p", "advised"]
        return pd.DataFrame(columns, index=self._names)[order].T

    def _methods(self) -> list[tuple[View, str]]:
        return [(view, each) for each in METHODS for view in self._views if each in view.methods]

    def _listed(self) -> list[tuple[View, str]]:
        """The methods that apply, or that at least have a number."""
        return [
            (view, method)
            for view, method in self._methods()
            if method in applying(view) or not math.isnan(view.std_error(method))
        ]

    def _content(self) -> list[list[list[str]]]:
        columns = [self._column(view) for view in self._views]
        return [
            [[label, *(column[number][label] for column in columns)] for label in block]
            for number, block in enumerate(columns[0])
        ]

    def _column(self, view: View) -> list[dict[str, str]]:
        analysis = view.analysis
        number = number_format([view], self._digits)
        answer, strength = advise(view).answer, first_stage_f(view)
        level = f" ({percent(view)})" if view.confidence != 0.95 and advise(view).is_trusted else ""
        advised = {
            "Estimate": number(view.estimate),
            "Std. error to report": f"({number(answer.std_error)})",
            "Interval": interval(answer.conf_low, answer.conf_high, number) + level,
            "Method": words.advised_label(view),
        }
        numbers: dict[str, str] = {}
        for owner, method in self._listed():
            label = owner.method(method).label + ("†" if method == "ccv_splitfree" else "")
            numbers.setdefault(label, "")
            if owner is view:
                mark = "†" if words.is_extension(view, method) and method != "ccv_splitfree" else ""
                if method not in applying(view):
                    mark += "‡"
                numbers[label] = f"({number(view.std_error(method))}){mark}"
        kept = analysis.description.remaining_controls(view.fitted.facts.dropped_controls)
        terms = dict.fromkeys([*analysis.description.absorbed, *(each.term for each in kept)])
        if len(wanted := analysis.description.coefficients) > 1:  # the first of those is no control
            pairs = zip(wanted, analysis.effect.weights, strict=True)
            others = [each.term for each, by in pairs if not by]
            own_terms = {each.term for each in wanted}
            terms = dict.fromkeys([*others, *(each for each in terms if each not in own_terms)])
        controls = [self._labels.name(term) for term in terms]
        listing = ", ".join(controls)
        q = f"{view.q:.4g}" if view.q_given else f"{view.q:.4g} (assumed)"
        q = "by stratum" if view.is_by_stratum else q
        p = f"{view.p:.4g}" if view.p != 1 and p_matters(view) else ""
        facts = {
            "Controls": listing if len(listing) <= 24 else f"{len(controls)} term(s)",
            "Subset": analysis.typed.get("subset", ""),
            "Observations": f"{analysis.design.rows:,}",
            "Clusters": ", ".join(
                f"{each.design.clusters:,} ({self._labels.name(each.description.cluster)})"
                for each in view.ways
                if each.description.has_clusters
            ),
            "Unit of assignment": self._labels.name(analysis.description.assigned_to or ""),
            "Blocks": self._labels.name(blocks.name) if (blocks := view.description.blocks) else "",
            "Strata": self._labels.name(view.description.strata or ""),
            "First-stage F": "" if strength is None else f"{strength:,.1f}",
            "Share of clusters sampled (q)": q if q_matters(view) else "",
            "Sampling rate within them (p)": p,
        }
        own = self._labels.given.get(analysis.description.title)
        top = {
            "Outcome": self._labels.name(words.unquoted(analysis.formula.outcome)),
            "Treatment": words.contrast(view) if own is None else f"{own}{words.arms(view)}",
            "Estimator": words.estimator(view),
            "Quantity": "" if view.fitted.facts.scale == "outcome" else words.quantity(view),
        }
        return [top, advised, numbers, facts]

    def _footer(self) -> list[str]:
        ours = any(words.is_extension(view, m) for view in self._views for m in view.methods)
        levels = " unless marked" if any(view.confidence != 0.95 for view in self._views) else ""
        used = " or ".join(dict.fromkeys(CORRECTIONS[view.ssc] for view in self._views))
        lines = [
            f"Standard errors are in parentheses. Intervals are 95%{levels}. The row Method names "
            f"any correction in the standard error to report. The rows under it use {used}."
        ]
        if ours:
            lines.append(f"† {words.EXTENSION}.")
        if any(method not in applying(view) for view, method in self._listed()):
            lines.append("‡ Does not apply to this design.")
        return lines
