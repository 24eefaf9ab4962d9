"""What repeated samples show: each method's mean standard error, coverage and width."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.special import ndtri

from .._core.arrays import Array
from .._report import html
from .._report.text import wrapped
from .._spec.options import Options
from .scheme import Scheme
from .trial import ESTIMATORS, METHODS, ROWS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

COLUMNS = ("se", "coverage", "width", "undefined")


def performance(
    rows: Array, error: Array, std_error: Array, half_width: Array
) -> tuple[float, float, float, int]:
    """COLUMNS, over the samples on which the method is defined. Sizes are times √N."""
    defined = np.isfinite(error + half_width)
    if not defined.any():
        return np.nan, np.nan, np.nan, len(defined)
    root = np.sqrt(rows[defined])
    return (
        float(np.mean(root * std_error[defined])),
        float(np.mean(np.abs(error[defined]) <= half_width[defined])),
        float(np.mean(2 * root * half_width[defined])),
        int((~defined).sum()),
    )


class Simulation:
    """The result of `simulate`."""

    __module__ = "ccvmagic"

    def __init__(
        self,
        records: Array,
        effect: float,
        variances: pd.DataFrame,
        scheme: Scheme,
        options: Options,
    ) -> None:
        self._records = records
        self._effect = effect
        self._variances = variances
        self._scheme = scheme
        self._options = options

    @property
    def table(self) -> pd.DataFrame:
        """The mean standard error times √N and the coverage, by estimator and method.

        The method `sd` is the estimates' true spread, and `asymptotic` its large-sample value.
        """
        return self._summary(METHODS)[["se", "coverage"]]

    @property
    def details(self) -> pd.DataFrame:
        """`table`, with mean widths (times √N), counts of undefined samples, and `advised`: the
        recommended interval in each sample.
        """
        return self._summary([*METHODS, "advised"])

    @property
    def estimates(self) -> pd.DataFrame:
        """Each sample's estimates."""
        return pd.DataFrame(self._records[:, :, 0, 1], columns=list(ESTIMATORS), copy=True)

    @property
    def effect(self) -> float:
        """The population's average effect."""
        return self._effect

    @property
    def samples(self) -> int:
        return len(self._records)

    @property
    def notes(self) -> tuple[str, ...]:
        """Notes on how many samples left each estimator or method undefined."""
        notes = []
        undefined = self._summary(METHODS)["undefined"]
        for estimator in ESTIMATORS:
            idle = ["asymptotic"] if self._options.reps else ["asymptotic", "tscb"]
            counts = undefined[estimator].drop(idle)
            lost = {f"the {estimator} estimate": counts["sd"]}
            lost |= {f"{estimator} {name}": n for name, n in counts.items() if n > counts["sd"]}
            notes += [
                f"Undefined on {number:,} of {self.samples:,} samples, which are left out: {name}."
                for name, number in lost.items()
                if number
            ]
        return tuple(notes)

    def plot(self) -> Figure:
        """Coverage and width of each method's interval."""
        from .plot import coverage_figure

        details = self._summary(METHODS)
        return coverage_figure(details, self._options.level, self.samples, self._title())

    def __repr__(self) -> str:
        table = self.details.to_string(float_format="{:.3f}".format)
        notes = [line for text in (*self.notes, self._legend()) for line in wrapped("", text)]
        return "\n".join([self._title(), table, *notes])

    def _repr_html_(self) -> str:
        table = self.details.to_html(float_format="{:.3f}".format, border=0, index_names=False)
        notes = html.escape(" ".join([*self.notes, self._legend()]))
        return html.card(
            f'<p class="ccv-quiet">{self._title()}</p><div class="ccv-scroll">{table}</div>'
            f'<p class="ccv-quiet ccv-footer">{notes}</p>'
        )

    def _title(self) -> str:
        scheme = self._scheme
        partly = f"logit_sd = {scheme.logit_sd:.3g}"
        spread = "fully clustered" if scheme.fully_clustered else partly
        return (
            f"{self.samples:,} samples: q = {scheme.q:.3g}, p = {scheme.p:.3g}, "
            f"logit_mean = {scheme.logit_mean:.3g}, {spread}, ssc = {self._options.ssc}"
        )

    def _legend(self) -> str:
        level = self._options.level
        return (
            f"se and width are means, times √N. A coverage of {level:g} has a Monte Carlo error of "
            f"{np.sqrt(level * (1 - level) / self.samples):.3f}. ccv_splitfree is our extension."
            " The row advised is the recommended interval in each sample."
        )

    def _summary(self, methods: Sequence[str]) -> pd.DataFrame:
        normal = -ndtri((1 - self._options.level) / 2)
        table = {}
        for estimator, records in zip(ESTIMATORS, self._records.swapaxes(0, 1), strict=True):
            rows, error = records[:, 0, 0], records[:, 0, 1] - self._effect
            scaled = (np.sqrt(rows) * error)[np.isfinite(error)]
            limit = self._variances.loc[(estimator, "total"), "true"]
            truths = {"sd": scaled.std(ddof=1) if len(scaled) > 1 else np.nan}
            truths["asymptotic"] = np.sqrt(np.maximum(limit, 0))
            for name, truth in truths.items():
                std_error = truth / np.sqrt(rows)
                table[estimator, name] = performance(rows, error, std_error, normal * std_error)
            for method in methods:
                if estimator == "ols" or method not in ("ccv_splitfree", "ccv_g_fold"):
                    std_error, half_width = records[:, ROWS.index(method), 2:].T
                    table[estimator, method] = performance(rows, error, std_error, half_width)
        # Listing the levels in their order of use keeps the index sorted, which pandas needs.
        levels = [list(ESTIMATORS), ["sd", "asymptotic", *methods]]
        codes = [[level.index(key[i]) for key in table] for i, level in enumerate(levels)]
        index = pd.MultiIndex(levels, codes, names=["estimator", "method"])
        return pd.DataFrame(table.values(), index, list(COLUMNS))
