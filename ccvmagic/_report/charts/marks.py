"""A chart as marks in data coordinates. `svg` and `figure` draw it."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..._analysis.methods import METHODS
from ..._core.arrays import Array
from ..text import printable

COLOURS = {key: each.colour for key, each in METHODS.items()}
INK, FAINT = "#1f2328", "#b6bdc6"


@dataclass(frozen=True)
class Line:
    x: Any
    y: Any
    colour: str
    width: float = 0.8
    dashed: bool = False
    opacity: float = 1
    label: str = ""


@dataclass(frozen=True)
class Dots:
    x: Any
    y: Any
    colour: str
    radius: Any = 3.2
    opacity: float = 1
    is_hollow: bool = False


@dataclass(frozen=True)
class Bars:
    edges: Array
    heights: Array
    colour: str


@dataclass(frozen=True)
class Label:
    x: float
    y: float
    text: str


Mark = Line | Dots | Bars | Label


@dataclass(frozen=True)
class Chart:
    title: str
    caption: str  # it is the alt text too
    x_label: str
    x_limits: tuple[float, float]
    y_limits: tuple[float, float]
    marks: list[Mark]
    rows: Mapping[float, str] = field(default_factory=dict)  # names in place of a y scale
    x_ticks: Mapping[float, str] = field(default_factory=dict)  # in place of round numbers
    height: int = 156
    width: int = 380


def padded(values: Array, share: float) -> tuple[float, float]:
    margin = share * (float(np.ptp(values)) or abs(float(values[0])) or 1)
    return float(values.min()) - margin, float(values.max()) + margin


def tick_locator(most: int) -> Any:
    """A locator of at least three round numbers, with at `most` so many steps between them."""
    from matplotlib.ticker import MaxNLocator

    return MaxNLocator(most, steps=[1, 2, 5, 10], min_n_ticks=3)


def shortened(name: str, most: int) -> str:
    return printable(name if len(name) <= most else name[: most - 1] + "…")


def told_apart(names: Sequence[str], most: int) -> list[str]:
    """Shortened so that they still differ: first without the start that they share."""
    short = [shortened(each, most) for each in names]
    if len(set(short)) == len(set(names)):
        return short
    shared = os.path.commonprefix(list(names))
    start = max((match.end() for match in re.finditer(r"[\[_:( ]", shared)), default=0)
    start = shared.rindex("[") if "[" in shared else start
    rests = ["…" + each[start:] if start else each for each in names]
    half = most // 2
    for cut in (
        [shortened(each, most) for each in rests],
        [x if len(x) <= most else f"{x[: half - 1]}…{x[-half:]}" for x in rests],
    ):
        if len(set(cut)) == len(set(names)):
            return list(map(printable, cut))
    return list(map(printable, rests))


def bar_chart(
    title: str, caption: str, x_label: str, bars: Sequence[tuple[str, float, str]], usual: float
) -> Chart:
    """Each bar has a name, a length and a colour. A dashed line marks the `usual` length."""
    limits = 0.4 - len(bars), 0.6
    marks: list[Mark] = [
        Line([0, length], [-place] * 2, colour, 9, opacity=0.75)
        for place, (_, length, colour) in enumerate(bars)
    ]
    marks.append(Line([usual] * 2, limits, INK, dashed=True))
    right = 1.05 * max([usual, *(length for _, length, _ in bars)])
    rows = {-float(place): printable(name) for place, (name, _, _) in enumerate(bars)}
    return Chart(title, caption, x_label, (0, right), limits, marks, rows)
