"""Progress bars. They are plain text, so they need no widgets and leave nothing in a notebook."""

from __future__ import annotations

from typing import Any

_PATIENCE_SECONDS = 1.0


def progress_bar(label: str, total: int, *, shown: bool, at_once: bool = False) -> Any:
    """Unless it is wanted at once, the bar appears only when the work turns out to be slow."""
    from tqdm import tqdm

    delay = 0 if at_once else _PATIENCE_SECONDS
    return tqdm(desc=label, total=total, disable=not shown, delay=delay, leave=False)
