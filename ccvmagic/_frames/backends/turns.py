"""Functions that take turns, so that what they ask of an engine can be answered in one scan.

Each function has a thread only in order to be paused. No two ever run at once, and every query is
sent from the caller's own thread.
"""

from __future__ import annotations

import contextvars
import threading
from collections.abc import Callable, Sequence
from functools import partial
from queue import SimpleQueue
from typing import Any

Answerer = Callable[[Sequence[Any]], list[Any]]

_running: contextvars.ContextVar[_Job | None] = contextvars.ContextVar("job", default=None)


class _Abandoned(BaseException):
    """Ends a function that is still waiting when another has failed."""


class _Job:
    def __init__(self, function: Callable[[], Any]) -> None:
        self.requests: Sequence[Any] = ()  # what it is waiting for
        self.result: Any = None
        self._to_job: SimpleQueue[list[Any] | None] = SimpleQueue()
        self._from_job: SimpleQueue[BaseException | None] = SimpleQueue()
        run = contextvars.copy_context().run
        target = partial(run, self._run, function)
        threading.Thread(target=target, name="ccvmagic-turn", daemon=True).start()

    def resume(self, answers: list[Any]) -> None:
        """Let it run until it asks again, or ends."""
        self.requests = ()
        self._to_job.put(answers)
        if error := self._from_job.get():
            raise error

    def abandon(self) -> None:
        self._to_job.put(None)

    def ask(self, requests: Sequence[Any]) -> list[Any]:
        self.requests = requests
        self._from_job.put(None)
        return self._wait()

    def _wait(self) -> list[Any]:
        if (answers := self._to_job.get()) is None:
            raise _Abandoned
        return answers

    def _run(self, function: Callable[[], Any]) -> None:
        _running.set(self)
        try:
            self._wait()
            self.result = function()
        except BaseException as error:
            self._from_job.put(error)
        else:
            self._from_job.put(None)


def ask(answer: Answerer, requests: Sequence[Any]) -> list[Any]:
    """The answers: at once, or when the other functions have asked too."""
    job = _running.get()
    return job.ask(requests) if job else answer(requests)


def in_turns(answer: Answerer, functions: Sequence[Callable[[], Any]]) -> list[Any]:
    """What each function returns."""
    jobs = [_Job(each) for each in functions]
    try:
        for job in jobs:
            job.resume([])
        while waiting := [job for job in jobs if job.requests]:
            answers = iter(ask(answer, [each for job in waiting for each in job.requests]))
            for job in waiting:
                job.resume([next(answers) for _ in job.requests])
    finally:
        for job in jobs:
            job.abandon()
    return [job.result for job in jobs]
