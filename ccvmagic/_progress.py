"""Progress bars. They are plain text: a widget would show an error in a reopened notebook."""

from __future__ import annotations

import sys
from typing import Any

_PATIENCE_SECONDS = 1.0


def progress_bar(label: str, total: int, *, shown: bool, at_once: bool = False) -> Any:
    """Unless it is wanted at once, the bar appears only when the work turns out to be slow."""
    from tqdm import tqdm

    delay = 0 if at_once else _PATIENCE_SECONDS
    # A notebook shows an erased bar as an empty error box, so there the finished bar stays.
    leave = "ipykernel" in sys.modules
    return tqdm(desc=label, total=total, disable=not shown, delay=delay, leave=leave)
