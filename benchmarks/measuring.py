"""Time, peak memory, and a description of the machine."""

from __future__ import annotations

import os
import platform
import statistics
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from importlib.metadata import PackageNotFoundError, version
from typing import Any

import psutil


@dataclass
class Peak:
    megabytes: float = 0.0


@contextmanager
def peak_memory(*, with_children: bool = False, every: float = 0.002) -> Iterator[Peak]:
    """The largest resident size that the process reaches, sampled from a thread."""
    process, peak, done = psutil.Process(), Peak(), threading.Event()

    def watch() -> None:
        while not done.wait(every):
            with suppress(psutil.NoSuchProcess):
                family = [process, *(process.children(recursive=True) if with_children else [])]
                resident = sum(each.memory_info().rss for each in family)
                peak.megabytes = max(peak.megabytes, resident / 1e6)

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        yield peak
    finally:
        done.set()
        watcher.join()


@contextmanager
def extra_memory() -> Iterator[Peak]:
    _release_freed_memory()
    before = psutil.Process().memory_info().rss / 1e6
    with peak_memory() as peak:
        yield peak
    peak.megabytes = max(peak.megabytes - before, 0)


def _release_freed_memory() -> None:
    """Otherwise a job could reuse what building its input left behind, and seem to need none."""
    import ctypes

    with suppress(OSError, AttributeError):
        ctypes.CDLL("libc.so.6").malloc_trim(0)


def machine() -> str:
    versions = []
    for name in ("numpy", "pandas", "pyfixest", "statsmodels", "duckdb", "polars", "pyspark"):
        with suppress(PackageNotFoundError):
            versions.append(f"{name} {version(name)}")
    memory = psutil.virtual_memory().total / 2**30
    return (
        f"{os.cpu_count()} {platform.machine()} cores, {memory:.0f} GiB, "
        f"Python {platform.python_version()}, {', '.join(versions)}"
    )


def seconds(*jobs: Callable[[], Any], runs: int = 9) -> list[float]:
    times: list[list[float]] = [[] for _ in jobs]
    for _ in range(runs):
        for job, record in zip(jobs, times, strict=True):
            start = time.perf_counter()
            job()
            record.append(time.perf_counter() - start)
    return [statistics.median(record) for record in times]


def line(job: str, result: str) -> None:
    print(f"| {job} | {result} |", flush=True)
