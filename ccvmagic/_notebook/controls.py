"""The panel's controls. They are core widgets, and use nothing that ipywidgets 7 lacks."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import ipywidgets as widgets
from traitlets import CFloat

from .._analysis.table import TableView
from .._analysis.view import View
from .._messages.errors import ClusterSEError, shown
from .._report.changes import CORRECTIONS, handle_position
from .._report.display import VIEW_MENU
from .._report.numbers import share
from .._report.table.words import view_name
from .._spec.checking import check_value


class _Slider(widgets.FloatSlider):
    """Its value may be a typed 0.996. The browser knows only the step where the handle stands."""

    value = CFloat().tag(sync=True, to_json=lambda value, _: handle_position(value))

    def set_state(self, sync_data: dict[str, Any]) -> None:
        """A browser reports the handle's position as it draws, which is no move."""
        if math.isclose(sync_data.get("value", math.nan), handle_position(self.value)):
            sync_data = {key: value for key, value in sync_data.items() if key != "value"}
        super().set_state(sync_data)


class Share:
    """A slider for q or p, a box to type it in, and what it means."""

    def __init__(self, name: str, value: float, refuse: Callable[[str], None]) -> None:
        self._name, self._refuse = name, refuse
        look = {"readout": False, "description": name, "style": {"description_width": "14px"}}
        self.slider = _Slider(value, min=0, max=1, step=0.01, **look)
        self.box = widgets.Text(share(value), continuous_update=False)
        self.meaning = widgets.HTML()
        self.slider.observe(self._on_slide, "value")
        self.box.observe(self._on_type, "value")

    @property
    def parts(self) -> list[Any]:
        return [self.slider, self.box, self.meaning]

    def _on_slide(self, change: Any) -> None:
        if not _means(self.box.value, change.new):
            self.box.value = share(change.new)

    def _on_type(self, change: Any) -> None:
        if change.new == share(self.slider.value):
            return
        try:
            self.slider.value = check_value(self._name, _share(change.new))
        except ClusterSEError as error:
            self.box.value = share(self.slider.value)
            self._refuse(f"{error} It stays at {self.box.value}.")


def view_menu(table: TableView) -> widgets.Dropdown:
    return widgets.Dropdown(
        options=[(view_name(table, view), place) for place, view in enumerate(table.views)],
        value=table.chosen,
        description=VIEW_MENU,
        style={"description_width": "initial"},
        layout={"width": "auto"},
    )


def estimator_switch(views: Sequence[View]) -> widgets.ToggleButtons:
    return widgets.ToggleButtons(
        options=[("No", False), ("Yes", True)],
        description="Cluster fixed effects",
        style={"description_width": "initial"},
        value=views[0].fixed_effects,
        disabled=any(len(each.analysis.fitted) < 2 for each in views),
    )


def correction_menu(views: Sequence[View]) -> widgets.Dropdown:
    choices = [(label, ssc) for ssc, label in CORRECTIONS.items()]
    return widgets.Dropdown(
        options=choices if all(each.offers_cr2 for each in views) else choices[:-1],
        value=views[0].ssc,
        description="Small-sample correction",
        style={"description_width": "initial"},
        layout={"width": "auto"},
    )


def folded(title: str, children: Sequence[Any]) -> widgets.VBox:
    """Widgets that a button shows and hides. The keyboard cannot reach an accordion's title."""
    button = widgets.ToggleButton(description=title, layout={"width": "auto"})
    inside = widgets.VBox(children, layout={"display": "none"})

    def toggle(change: Any) -> None:
        inside.layout.display = "flex" if change.new else "none"

    button.observe(toggle, "value")
    return widgets.VBox([button, inside], _dom_classes=("ccv-more",))


def _share(text: str) -> float:
    if 1 < (value := _number(text)) <= 100 and text.strip().replace(".", "").isdecimal():
        raise ClusterSEError(f"A share runs from 0 to 1. For {value:g} percent, type {value:g}%.")
    return value


def _number(text: str) -> float:
    """0.05, 5% or 1/20."""
    top, slash, bottom = text.strip().partition("/")
    try:
        if slash:
            return float(top) / float(bottom)
        return float(top[:-1]) / 100 if top.endswith("%") else float(top)
    except (ValueError, ZeroDivisionError):
        raise ClusterSEError(f"{shown(text)} is not a share. Type 0.05, 5% or 1/20.") from None


def _means(text: str, value: float) -> bool:
    try:
        return _number(text) == value
    except ClusterSEError:
        return False
