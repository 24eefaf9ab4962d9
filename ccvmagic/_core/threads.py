"""Run independent pieces of numpy work on the available cores."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

Task = TypeVar("Task")
Answer = TypeVar("Answer")

MOST_THREADS = 8

_LIMITING = threading.RLock()
_limits: list[Any] = []


def core_count() -> int:
    """The cores that this process may use."""
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1


def thread_count() -> int:
    """Capped by OMP_NUM_THREADS, as numpy's own threads are."""
    cores = core_count()
    asked = os.environ.get("OMP_NUM_THREADS", "")
    return max(1, min(cores, MOST_THREADS, int(asked) if asked.isdecimal() else cores))


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Our matrices are small, and on a busy machine BLAS's threads only wait for each other.

    A panel may draw while a cell fits, so only the last to finish gives the threads back.
    """
    with _LIMITING:
        _limits.append(_limits[0] if _limits else _blas().limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with _LIMITING:
            limit = _limits.pop()
            if not _limits:
                limit.restore_original_limits()


@cache
def _blas() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def in_order(work: Callable[[Task], Answer], tasks: Sequence[Task]) -> Iterator[Answer]:
    """`map` on threads. Few tasks are in flight, so memory is bounded and an interrupt is quick."""
    threads = min(thread_count(), len(tasks))
    if threads <= 1:
        yield from map(work, tasks)
        return
    with ThreadPoolExecutor(threads, thread_name_prefix="ccvmagic") as pool:
        running: deque[Future[Answer]] = deque()
        for task in tasks:
            running.append(pool.submit(work, task))
            if len(running) > threads:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
