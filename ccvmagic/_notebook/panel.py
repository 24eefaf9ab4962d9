"""The interactive panel. It never returns to the rows."""

import threading
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import ipywidgets as widgets
from IPython import get_ipython
from IPython.display import display

from .._analysis.advice.applying import p_matters, q_matters
from .._analysis.table import TableView
from .._messages.progress import quiet
from .._report import html, page, words
from .._report.changes import changes, status
from .._report.charts.clusters import effects_chart
from .._report.charts.svg import figures
from .._report.display import as_text, moving_parts
from . import open_panels
from .controls import Share, correction_menu, estimator_switch, folded, view_menu

# A bootstrap that costs more than this waits until the slider rests.
_LIVE_COST = 2e5
_REST_SECONDS = 0.3
_WIDGET = "application/vnd.jupyter.widget-view+json"
# ipywidgets marks a restart. slider.js marks a kernel that is shut down, or does not answer.
_DEAD = ".jupyter-widgets-disconnected, [data-ccv-stuck]"
_BEHIND = (
    "Since the page was reloaded, the saved notebook no longer follows these controls. Run the "
    "cell again to save this view."
)
_MOVING = ("changes", "status", "headline", "numbers", "plots", "warnings", "cell", "details")


class Panel(widgets.VBox):
    """The widget. Its `result` follows the controls; the one that it came from never changes."""

    def __init__(
        self, table: TableView, wrap: Callable[[Any], Any], source: str | None = None
    ) -> None:
        self._first = self._table = table
        self._wrap = wrap
        self._drawing = threading.RLock()
        self._timer: threading.Timer | None = None
        self._copies: list[Any] = []
        self._name, self._saves = uuid.uuid4().hex, 0
        self._closed = self._resetting = False

        view, views = table.view, table.views
        self._q, self._p = Share("q", view.q, self._complain), Share("p", view.p, self._complain)
        self._estimator, self._ssc = estimator_switch(views), correction_menu(views)
        self._menu = None if table.is_single else view_menu(table)
        self._parts = parts = {x: widgets.HTML() for x in (*_MOVING, "clusters", "error", "rules")}
        self._sliders = _row(*self._q.parts, self._reset(), name="ccv-q"), _row(*self._p.parts)
        notice = widgets.Box([parts["changes"], self._reset()], _dom_classes=("ccv-notice",))
        options = self._sliders[1], _row(self._estimator, self._ssc)
        title = html.MORE.replace("methods,", "methods, options,")
        more = folded(title, [*options, parts["details"], parts["clusters"]])
        super().__init__(
            [
                widgets.HTML(html.style() + self._one_at_a_time()),
                notice,
                parts["headline"],
                self._sliders[0],
                *(parts[name] for name in ("status", "error", "numbers", "plots", "warnings")),
                *([_row(self._menu, name="ccv-menu")] if self._menu else []),
                parts["cell"],
                parts["rules"],
                more,
            ],
            _dom_classes=("ccv", f"ccv-live-{self._name}", *html.NO_MATH.split()),
        )
        self._draw(table)
        self._controls = {"q": self._q.slider, "p": self._p.slider, "ssc": self._ssc}
        self._controls["fixed_effects"] = self._estimator
        self._controls |= {"chosen": self._menu} if self._menu else {}
        self._initial = {control: control.value for control in self._controls.values()}
        for control in self._controls.values():
            control.observe(self._on_change, "value")
        open_panels.register(self, source)

    @property
    def result(self) -> Any:
        return self._wrap(self._table)

    @property
    def slider(self) -> widgets.FloatSlider:
        """The slider for q. It is hidden where q changes nothing."""
        return self._q.slider

    @property
    def menu(self) -> widgets.Dropdown | None:
        """A table's menu, which chooses the effect whose details are shown."""
        return self._menu

    def close(self) -> None:
        if not getattr(self, "_closed", True):
            self._closed = True
            if self._timer is not None:
                self._timer.cancel()
            open_panels.forget(self)
            with self._drawing:
                for part in list(_parts(self)):
                    part.unobserve_all()
                    part.close()
        super().close()

    def _reset(self) -> widgets.Button:
        button = widgets.Button(description="Reset")
        button.on_click(self._on_reset)
        return button

    def _one_at_a_time(self) -> str:
        """A widget that has lost its kernel gives way to the saved copy, whose slider works."""
        live, saved = f".ccv-live-{self._name}", f".ccv-static-{self._name}"
        return (
            f"<style>body:has({live}:not({_DEAD})) {saved}, "
            f"body:has({saved}) {live}:is({_DEAD}) {{ display: none; }} "
            f"{live}:is({_DEAD}) .ccv-controls {{ visibility: hidden; }}</style>"
        )

    def _on_change(self, change: Any) -> None:
        if self._resetting:
            return
        name = next(name for name, control in self._controls.items() if control is change.owner)
        # A step of the slider is 0.01, not the sum of many.
        value: Any = float(f"{change.new:.14g}") if isinstance(change.new, float) else change.new
        with self._errors_shown():
            self._go_to(self._table.at(**{name: value}))

    def _on_reset(self, button: Any) -> None:
        self._resetting = True
        try:
            for control, value in self._initial.items():
                control.value = value
        finally:
            self._resetting = False
        with self._errors_shown():
            self._go_to(self._first)

    def _go_to(self, table: TableView) -> None:
        with self._drawing:
            self._table, view = table, table.view
            self._parts["error"].value = ""
            slow = view.bootstrap_cost > _LIVE_COST
            pending = slow and view.analysis.known_draws(view.fit_name, view.q) is None
            self._draw(replace(table, pending=True) if pending else table)
            if self._timer is not None:
                self._timer.cancel()
            if pending or self._copies:
                self._timer = threading.Timer(_REST_SECONDS, self._on_rest, [table])
                self._timer.daemon = True
                self._timer.start()

    def _on_rest(self, table: TableView) -> None:
        """Finish the bootstrap, and bring the saved copy up to date. It runs on a timer."""
        with self._errors_shown():
            view, analysis, batches = table.view, table.view.analysis, []
            if analysis.known_draws(view.fit_name, view.q) is None:
                for batch in analysis.batches(view.fit_name, view.q):
                    if self._closed or self._table is not table:
                        return
                    batches.append(batch)
                    done = sum(map(len, batches)) / analysis.options.reps
                    self._q.meaning.value = f"{words.q_meaning(view)} (TSCB: {done:.0%})"
                analysis.remember(view.fit_name, view.q, batches)
            with self._drawing:
                if self._closed or self._table is not table:
                    return
                self._draw(table)
            if self._copies:
                self._save(table)

    def _save(self, table: TableView) -> None:
        saved = self._saved_copy(table, save := self._saves + 1)
        with self._drawing:
            if self._closed or self._table is not table:
                return
            self._saves = save
            for copy in self._copies:
                copy.update(saved, raw=True)
            # A reloaded page has forgotten which output to update, and the kernel cannot know.
            own = f".ccv-static-{self._name}"
            self._parts["rules"].value = (
                f"<style>body:has({own}):not(:has({own}.ccv-save-{save})) .ccv-live-{self._name} "
                f'.ccv-behind {{ display: block; }}</style><p class="ccv-behind">{_BEHIND}</p>'
            )

    def _draw(self, table: TableView) -> None:
        parts, view = moving_parts(table), table.view
        parts |= {"status": status(table, self._first), "changes": changes(table, self._first)}
        self._q.meaning.value = words.q_meaning(view)
        self._p.meaning.value = words.p_meaning(view)
        self._p.slider.disabled = self._p.box.disabled = not p_matters(view)
        has_slider = q_matters(table.lead)
        for row in self._sliders:
            row.layout.display = None if has_slider else "none"
        if has_slider:
            parts["clusters"] = view.analysis.memo(
                ("clusters", view.fixed_effects), lambda: figures([effects_chart(view)])
            )
        for name, text in ({"clusters": ""} | parts).items():
            self._parts[name].value = text

    def _complain(self, message: str) -> None:
        self._parts["error"].value = f'<p class="ccv-error">{html.escape(message)}</p>'

    @contextmanager
    def _errors_shown(self) -> Iterator[None]:
        """An exception in a callback reaches no cell, and the old numbers would pass for new."""
        try:
            with quiet():
                yield
        except Exception as error:
            for name in _MOVING:
                self._parts[name].value = ""
            cause = f"{type(error).__name__}: {error}"
            self._complain(f"The widget could not follow that change: {cause}")

    def _saved_copy(self, table: TableView, save: int) -> dict[str, str]:
        return page.bundle(
            table, self._first, f"ccv-static ccv-static-{self._name} ccv-save-{save}"
        )

    def _ipython_display_(self, **ignored: Any) -> None:
        """Two outputs: the widget, then a saved copy for wherever there is no kernel."""
        if not shows_html():
            print(as_text(self._table))
            return
        with self._drawing:
            saved = self._saved_copy(self._table, self._saves)
            if not self._closed:
                self._draw(self._table)
                link = {"version_major": 2, "version_minor": 0, "model_id": self.model_id}
                display({_WIDGET: link, "text/html": "", "text/plain": ""}, raw=True)
            self._copies.append(display(saved, raw=True, display_id=True))


def shows_html() -> bool:
    shell = get_ipython()
    return shell is not None and "text/html" in shell.display_formatter.active_types


def _row(*children: Any, name: str = "ccv-row") -> widgets.Box:
    return widgets.Box(children, _dom_classes=("ccv-controls", name))


def _parts(widget: Any) -> Iterator[Any]:
    """All that a widget is made of. Layouts and styles are widgets too."""
    looks = getattr(widget, "layout", None), getattr(widget, "style", None)
    for part in (*getattr(widget, "children", ()), *looks):
        if isinstance(part, widgets.Widget):
            yield from _parts(part)
            yield part
