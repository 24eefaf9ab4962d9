"""The interactive panel: core widgets only, and no return to the rows."""

from __future__ import annotations

import threading
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import ipywidgets as widgets
from IPython import get_ipython
from IPython.display import display

from .._analysis.view import View
from .._report import html, words
from .._report.figure import Picture, figures_html
from .._report.plots import PLOTS
from .._report.text import result_text
from .._result import Result
from . import open_panels
from .showing import shows_html, static_bundle

# A bootstrap that costs more than this waits until the slider rests.
_LIVE_COST = 1e6
_REST_SECONDS = 0.3
_WIDGET = "application/vnd.jupyter.widget-view+json"
# Reopened without its kernel, the widget would show an error above the static copy.
_HIDE_DEAD_WIDGET = (
    "<style>.jp-OutputArea-child:has(+ .jp-OutputArea-child .ccv-static)"
    ":not(:has(.ccv)) { display: none; }</style>"
)


class _Slider(widgets.FloatSlider):
    def set_state(self, sync_data: dict[str, Any]) -> None:
        """A browser rounds the value to a step as it draws. A typed 0.333 must not become 0.33."""
        if abs(sync_data.get("value", 2) - self.value) < 0.501 * self.step:
            sync_data = {key: value for key, value in sync_data.items() if key != "value"}
        super().set_state(sync_data)


class Panel(widgets.VBox):
    """`result` follows the controls. The result that the panel came from never changes."""

    def __init__(self, view: View, source: str | None = None) -> None:
        self._view = view
        self._drawing = threading.RLock()
        self._timer: threading.Timer | None = None
        self._pictures: dict[tuple[bool, str], list[Picture]] = {}
        self._static_copies: list[Any] = []
        self._static_class = f"ccv-static-{uuid.uuid4().hex}"
        self._closed = False

        self._make_controls(view)
        self._heading, self._numbers, self._remarks, self._error = (
            widgets.HTML() for _ in range(4)
        )
        self._images = [widgets.Image(format="png") for _ in PLOTS]
        # The rule that hides the static copy lives in the widget, so it holds only while that does.
        hide_copy = f"<style>.{self._static_class} {{ display: none; }}</style>"
        super().__init__(
            [
                widgets.HTML(html.style() + hide_copy),
                self._heading,
                _box([self._q, self._q_words], "ccv-controls", "ccv-q"),
                _box([self._p, self._p_words], "ccv-controls"),
                _box([self._estimator, self._ssc], "ccv-controls"),
                self._error,
                self._numbers,
                _box(self._images, "ccv-figures"),
                self._remarks,
            ],
            _dom_classes=("ccv", *html.NO_MATH.split()),
        )
        self._draw(view)
        controls = {"q": self._q, "p": self._p, "fixed_effects": self._estimator, "ssc": self._ssc}
        self._options = {id(control): name for name, control in controls.items()}
        for control in controls.values():
            control.observe(self._on_change, "value")
        open_panels.register(self, source)

    @property
    def result(self) -> Result:
        return Result(self._view)

    @property
    def slider(self) -> widgets.FloatSlider:
        """The slider for q."""
        return self._q

    def close(self) -> None:
        if not getattr(self, "_closed", True):
            self._closed = True
            if self._timer is not None:
                self._timer.cancel()
            open_panels.forget(self)
            with self._drawing:
                self._pictures.clear()
                for part in list(_parts(self)):
                    part.unobserve_all()
                    part.close()
        super().close()

    def _make_controls(self, view: View) -> None:
        def slider(name: str, value: float, tooltip: str) -> widgets.FloatSlider:
            return _Slider(
                value,
                min=0,
                max=1,
                step=0.01,
                description=name,
                tooltip=tooltip,
                style={"description_width": "14px"},
            )

        self._q = slider("q", view.q, "The share of the population's clusters in the sample")
        self._p = slider("p", view.p, "The share of each sampled cluster's units in the sample")
        self._q_words, self._p_words = widgets.HTML(), widgets.HTML()
        models = view.analysis.models
        self._estimator = widgets.ToggleButtons(
            options=[("OLS", False), ("Fixed effects", True)],
            value=view.fixed_effects,
            disabled=models.ols is None or models.fixed_effects is None,
        )
        conventions = [("none (the paper)", "none"), ("stata", "stata"), ("cr2", "cr2")]
        self._ssc = widgets.Dropdown(
            options=conventions if view.model.cr2 else conventions[:-1],
            value=view.ssc,
            description="Small-sample convention",
            style={"description_width": "initial"},
            layout={"width": "auto"},
        )

    def _on_change(self, change: Any) -> None:
        with self._errors_shown(), self._drawing:
            # A step of the slider is 0.01, not the sum of many.
            value: Any = round(change.new, 12) if isinstance(change.new, float) else change.new
            view = self._view = self._view.at(**{self._options[id(change.owner)]: value})
            analysis = view.analysis
            slow = analysis.bootstrap_cost > _LIVE_COST
            pending = slow and analysis.known_draws(view.fixed_effects, view.q) is None
            self._draw(replace(view, pending=True) if pending else view)
            if self._timer is not None:
                self._timer.cancel()
            if pending or self._static_copies:
                self._timer = threading.Timer(_REST_SECONDS, self._on_rest, [view])
                self._timer.daemon = True
                self._timer.start()

    def _on_rest(self, view: View) -> None:
        """On a timer's thread: finish the bootstrap, and bring the saved copy up to date."""
        with self._errors_shown():
            analysis, batches = view.analysis, []
            if analysis.known_draws(view.fixed_effects, view.q) is None:
                for batch in analysis.batches(view.fixed_effects, view.q):
                    if self._closed or self._view is not view:
                        return
                    batches.append(batch)
                    done = sum(map(len, batches)) / analysis.options.reps
                    self._q_words.value = f"{words.q_meaning(view)} (TSCB: {done:.0%})"
                analysis.remember(view.fixed_effects, view.q, batches)
            with self._drawing:
                if not self._closed and self._view is view:
                    self._draw(view)
                    for copy in self._static_copies:
                        copy.update(self._static_bundle(), raw=True)

    def _draw(self, view: View) -> None:
        key = view.fixed_effects, view.ssc
        if key not in self._pictures:
            self._pictures[key] = [Picture(plot, view) for plot in PLOTS]
        self._heading.value = html.heading(view)
        self._q_words.value = words.q_meaning(view) + _unrounded("q", view.q)
        self._p_words.value = words.p_meaning(view) + _unrounded("p", view.p)
        self._numbers.value = html.numbers(view)
        self._remarks.value = html.remarks(view, under_figures=True)
        for image, picture in zip(self._images, self._pictures[key], strict=True):
            image.value = picture.png(view)
        self._error.value = ""

    @contextmanager
    def _errors_shown(self) -> Iterator[None]:
        """An exception in a callback reaches no cell, and the old numbers would pass for new."""
        try:
            yield
        except Exception as error:
            message = f"The panel could not follow that change: {type(error).__name__}: {error}"
            self._error.value = f'<p class="ccv-error">{html.escape(message)}</p>'
            self._numbers.value = ""

    def _static_bundle(self) -> dict[str, str]:
        figures = figures_html([bytes(image.value) for image in self._images])
        bundle = static_bundle(self._view, figures, f"ccv-static {self._static_class}")
        return bundle | {"text/html": _HIDE_DEAD_WIDGET + bundle["text/html"]}

    def _ipython_display_(self) -> None:
        """Two outputs: the widget, then a static copy for when the notebook is reopened."""
        if not shows_html(get_ipython()):
            print(result_text(self._view))
            return
        with self._drawing:
            if not self._closed:
                self._draw(self._view)
                link = {"version_major": 2, "version_minor": 0, "model_id": self.model_id}
                display({_WIDGET: link, "text/html": "", "text/plain": ""}, raw=True)
            self._static_copies.append(display(self._static_bundle(), raw=True, display_id=True))


def _unrounded(name: str, value: float) -> str:
    return "" if value == round(value, 2) else f" ({name} = {value:.4g})"


def _box(children: list[Any], *classes: str) -> widgets.Box:
    return widgets.Box(children, _dom_classes=classes)


def _parts(widget: Any) -> Iterator[Any]:
    """All that a widget is made of. Layouts and styles are widgets too."""
    for part in (
        *getattr(widget, "children", ()),
        getattr(widget, "layout", None),
        getattr(widget, "style", None),
    ):
        if isinstance(part, widgets.Widget):
            yield from _parts(part)
            yield part
