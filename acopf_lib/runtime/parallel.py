"""One function over many items: in this process while that is quickest, otherwise through Dask."""

from __future__ import annotations

import os
import sys
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable
from importlib.util import find_spec
from numbers import Integral
from typing import TYPE_CHECKING, Any, Generic, Self

from acopf_lib.base.errors import InputError
from acopf_lib.runtime.job import NEVER, Done, Job, R

if TYPE_CHECKING:
    from acopf_lib.runtime.cluster import Cluster

WORTH_A_CLUSTER = 8.0  # seconds of work; starting local workers takes two or three


def each(
    function: Callable[..., R],
    items: Iterable[Any],
    *shared: Any,
    workers: int | None = None,
    scheduler: str | None = None,
    deadline: float = NEVER,
    seconds: float | None = None,
) -> Generator[Done[R], None, None]:
    """Yield the outcome of `function(item, *shared)` for each item, in the order that they end.

    The function and `shared` are sent to each worker once. `workers` caps the local processes,
    and `scheduler` is the address of a Dask cluster to use instead. `seconds` is a guess at one
    item's time, by which a small job stays in this process. At `deadline`, on the
    `time.monotonic` clock, the items that have not ended are left out.

    >>> [done.value for done in each(pow, [1, 2, 3], 2)]
    [1, 4, 9]
    """
    with WorkerPool(
        function, *shared, workers=workers, scheduler=scheduler, deadline=deadline
    ) as pool:
        yield from pool.each(items, seconds)


class WorkerPool(Generic[R]):
    """`each` for several batches of items, which then share their workers and their data.

    `waiting` is called now and then while the workers are busy.
    """

    def __init__(
        self,
        function: Callable[..., R],
        *shared: Any,
        workers: int | None = None,
        scheduler: str | None = None,
        deadline: float = NEVER,
        waiting: Callable[[], None] = lambda: None,
    ) -> None:
        if workers is not None and not (isinstance(workers, Integral) and workers >= 1):
            raise InputError(f"workers must be a whole number of 1 or more, not {workers}")
        self.job, self.waiting = Job(function, shared), waiting
        self.workers, self.scheduler, self.deadline = workers, scheduler, deadline
        self.cluster: Cluster | None = None

    @property
    def size(self) -> float:
        """The most items that may run at once. A scheduler's cluster may be of any size."""
        return self._processes(sys.maxsize) if self.scheduler is None else float("inf")

    def each(
        self, items: Iterable[Any], seconds: float | None = None
    ) -> Generator[Done[R], None, None]:
        """Yield the outcomes of one batch as they end. `seconds` is an estimate for one item."""
        left, spent, count = deque(enumerate(items)), 0.0, 0
        while left and time.monotonic() < self.deadline:
            if self.cluster or self._needs_cluster(len(left), seconds):
                yield from self._started(len(left)).each(left, self.deadline, self.waiting)
                return
            began = time.monotonic()
            done = self.job.run(*left.popleft(), self.deadline - began)
            spent, count = spent + time.monotonic() - began, count + 1
            # The first item pays for imports, so it alone does not overrule a guess.
            seconds = seconds if seconds is not None and count == 1 else spent / count
            yield done

    def _needs_cluster(self, count: int, seconds: float | None) -> bool:
        if self.scheduler is not None:
            return True
        if self._processes(count) < 2 or _in_worker():
            return False
        if seconds is None:
            return self.workers is not None
        large = min(count * seconds, self.deadline - time.monotonic()) > WORTH_A_CLUSTER
        return large and (self.workers is not None or find_spec("distributed") is not None)

    def _processes(self, count: int) -> int:
        usable = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else ()
        return min(count, self.workers or len(usable) or os.cpu_count() or 1)

    def _started(self, count: int) -> Cluster:
        from acopf_lib.runtime.cluster import Cluster

        if self.cluster is None:
            self.cluster = Cluster(self.job, self.scheduler, self._processes(count))
        return self.cluster

    def close(self) -> None:
        """Stop the local workers, or disconnect from the scheduler."""
        if self.cluster is not None:
            self.cluster.close()
            self.cluster = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()


def _in_worker() -> bool:
    """A worker's neighbours hold the other cores, so it starts no workers of its own."""
    try:
        sys.modules["distributed"].get_worker()
    except (KeyError, ValueError):
        return False
    return True
