"""Waiting for compiled code in such a way that a time limit or Ctrl-C can end the wait."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable
from queue import Empty, SimpleQueue
from typing import TypeVar

T = TypeVar("T")
GRACE_SECONDS = 1.0  # for work that keeps its own time limit to hand back what it has


def awaited(queue: SimpleQueue[T], deadline: float) -> T:
    """The queue's next item, or TimeoutError soon after `deadline` on the monotonic clock."""
    while True:
        try:
            return queue.get(timeout=0.1)
        except Empty:
            if time.monotonic() > deadline + GRACE_SECONDS:
                raise TimeoutError from None


def in_thread(work: Callable[[], None], deadline: float) -> None:
    """Do work that releases the interpreter's lock. If the wait is cut short, it ends unseen."""
    ended = SimpleQueue[Exception | None]()

    def run() -> None:
        try:
            work()
            ended.put(None)
        except Exception as error:
            ended.put(error)

    threading.Thread(target=run, daemon=True).start()
    if error := awaited(ended, deadline):
        raise error
