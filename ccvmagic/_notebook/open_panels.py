"""Close a cell's panels when it is run again. ipywidgets keeps every widget alive until then."""

from dataclasses import dataclass
from typing import Any

from IPython import get_ipython

# A closed panel falls back on its static copy, so closing the oldest loses no numbers.
_MOST_OPEN = 30


@dataclass(frozen=True)
class _Entry:
    panel: Any
    cell: object
    run: object


_open: list[_Entry] = []


def register(panel: Any, source: str | None) -> None:
    """Note an open panel. `source`, the magic's text, marks its cell if the front end cannot."""
    shell = get_ipython()
    request = shell.get_parent() if hasattr(shell, "get_parent") else {}
    cell = request.get("metadata", {}).get("cellId") or request.get("content", {}).get("code")
    entry = _Entry(panel, cell or source, request.get("header", {}).get("msg_id") or object())
    stale = [e for e in _open if e.cell is not None and e.cell == entry.cell and e.run != entry.run]
    for each in stale:
        each.panel.close()
    _open.append(entry)
    for each in _open[:-_MOST_OPEN]:
        each.panel.close()


def forget(panel: Any) -> None:
    _open[:] = [entry for entry in _open if entry.panel is not panel]


def close_all() -> None:
    for entry in list(_open):
        entry.panel.close()
