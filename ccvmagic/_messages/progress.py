"""Progress bars. They are plain text: a widget would show an error in a reopened notebook."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

_PATIENCE_SECONDS = 1.0
_quiet = ContextVar("quiet", default=False)


class _OneLine:
    """A notebook shows an erased bar as an empty error box. So the finished bar stays, and the
    next one is written over it.
    """

    encoding = "utf-8"

    def write(self, text: str) -> None:
        sys.stderr.write(text.replace("\n", ""))

    def flush(self) -> None:
        sys.stderr.flush()


@contextmanager
def quiet() -> Iterator[None]:
    """Let no bar appear meanwhile."""
    token = _quiet.set(True)
    try:
        yield
    finally:
        _quiet.reset(token)


@contextmanager
def progress_bar(
    label: str, total: int | None, *, shown: bool, at_once: bool = False
) -> Iterator[Any]:
    """A bar that appears only when the work turns out to be slow, unless wanted `at_once`."""
    from tqdm import tqdm

    place: dict[str, Any] = {"leave": False}
    if "ipykernel" in sys.modules:
        place = {"leave": True, "file": _OneLine(), "ncols": 80}
    delay, hidden = 0 if at_once else _PATIENCE_SECONDS, _quiet.get() or not shown
    with tqdm(desc=label, total=total, disable=hidden, delay=delay, **place) as bar, quiet():
        yield bar
