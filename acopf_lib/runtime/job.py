"""One function for many items, and how each item ended. `parallel` and `cluster` run it."""

from __future__ import annotations

import time
from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

R = TypeVar("R")
NEVER = float("inf")
_deadline: ContextVar[float] = ContextVar("deadline", default=NEVER)


@dataclass(frozen=True)
class Done(Generic[R]):
    """How the item at `index` ended: with a `value`, or with an `error`."""

    index: int
    value: R | None = None
    error: Exception | None = None

    def result(self) -> R:
        """The value. An item that failed raises its error here."""
        if self.error is not None:
            raise self.error
        return self.value  # type: ignore[return-value]


@dataclass(frozen=True)
class Job(Generic[R]):
    """The function and the arguments that all items have in common."""

    function: Callable[..., R]
    shared: tuple[Any, ...]

    def run(self, index: int, item: Any, seconds_left: float) -> Done[R]:
        """Run one item under its deadline. An error is returned in the outcome, and not raised."""
        token = _deadline.set(time.monotonic() + seconds_left)
        try:
            return Done(index, self.function(item, *self.shared))
        except Exception as error:
            return Done(index, error=error)
        finally:
            _deadline.reset(token)


def item_deadline() -> float:
    """For a function that `each` is running: the job's deadline on this machine's clock."""
    return _deadline.get()
