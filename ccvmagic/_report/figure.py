"""Put the plots on figures. They are bare Figures: pyplot never hears of them, so none can leak."""

from __future__ import annotations

import base64
import io
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from .._analysis.view import View
from .plots import PLOTS, Plot

_INCHES = (3.6, 2.8)
_DPI = 140


class ShownFigure(Figure):
    """A Figure that shows itself in a notebook even if pyplot has never been imported there."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        with _any_alphabet():
            self.savefig(buffer, format="png")
        return buffer.getvalue()


def new_figure(width: float, height: float) -> Figure:
    figure = ShownFigure((width, height), dpi=100, facecolor="white", layout="constrained")
    FigureCanvasAgg(figure)
    return figure


def result_figure(view: View) -> Figure:
    figure = new_figure(3 * _INCHES[0], _INCHES[1] + 0.3)
    for plot, axes in zip(PLOTS, figure.subplots(1, 3), strict=True):
        plot(axes, view).update(view)
    return figure


class Picture:
    """One plot as a PNG. What moves is redrawn over a saved background, which is far quicker."""

    def __init__(self, plot: type[Plot], view: View) -> None:
        figure = Figure(_INCHES, dpi=_DPI, facecolor="white", layout="constrained")
        self._canvas = FigureCanvasAgg(figure)
        self._axes = figure.subplots()
        self._plot = plot(self._axes, view)
        for artist in self._plot.update(view):
            artist.set_animated(True)
        with _any_alphabet():
            self._canvas.draw()
        self._background = self._canvas.copy_from_bbox(figure.bbox)
        self._png = b""

    def png(self, view: View) -> bytes:
        moving = self._plot.update(view)
        if moving or not self._png:
            self._canvas.restore_region(self._background)
            for artist in moving:
                self._axes.draw_artist(artist)
            buffer = io.BytesIO()
            image = Image.fromarray(np.asarray(self._canvas.buffer_rgba())).convert("RGB")
            image.save(buffer, format="png", compress_level=1)
            self._png = buffer.getvalue()
        return self._png


def figures_html(pngs: Sequence[bytes]) -> str:
    images = (
        f'<img width="{_INCHES[0] * 100:.0f}" alt="{plot.description}" '
        f'src="data:image/png;base64,{base64.b64encode(_compact(png)).decode()}">'
        for plot, png in zip(PLOTS, pngs, strict=True)
    )
    return f'<div class="ccv-figures">{"".join(images)}</div>'


def _compact(png: bytes) -> bytes:
    """This copy is saved with the notebook, where size matters more than speed."""
    buffer = io.BytesIO()
    Image.open(io.BytesIO(png)).quantize(256, Image.Quantize.MAXCOVERAGE).save(buffer, format="png")
    return buffer.getvalue()


@contextmanager
def _any_alphabet() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield
