"""The Dask side of `parallel`: a scheduler at an address, or a local one with its workers."""

from __future__ import annotations

import asyncio
import contextlib
import logging
import os
import pickle
import queue
import secrets
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from importlib import import_module
from pathlib import Path
from typing import Any

from acopf_lib.base.errors import InputError, require
from acopf_lib.runtime.child_process import start_server
from acopf_lib.runtime.job import Done, Job

LOOPBACK = "127.0.0.1"
CONNECT_SECONDS = 10.0
NO_WORKER_SECONDS = 120.0  # how long a scheduler may be without workers
POLL_SECONDS = 0.1
_LARGE_ITEM = "distributed.admin.large-graph-warning-threshold"  # its advice is not for users
_ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")


class Cluster:
    """A connection to workers that all hold one job."""

    def __init__(self, job: Job[Any], address: str | None, processes: int) -> None:
        require("distributed", "work in parallel")
        self.name = f"acopf-{secrets.token_hex(8)}"
        with contextlib.ExitStack() as stack:
            self.local = None if address is not None else _LocalWorkers(processes, stack)
            self.address = self.local.address if self.local else address
            self.client = stack.enter_context(_connect(self.address))
            self.client.register_plugin(_job_plugin(_dumps(job)), name=self.name)
            if not self.local:
                stack.callback(self._unregister_job)
            self.close = stack.pop_all().close

    def each(
        self, left: deque[tuple[int, Any]], deadline: float, waiting: Callable[[], None]
    ) -> Iterator[Done[Any]]:
        """Keep one item on each thread, so that a crash is blamed on the item that caused it."""
        ended: queue.SimpleQueue[Any] = queue.SimpleQueue()
        running: dict[Any, int] = {}
        had_workers_at = time.monotonic()

        def submit(threads: int) -> None:
            while left and len(running) < threads:
                index, item = left.popleft()
                task = self.name, index, _dumps(item), deadline - time.monotonic()
                with import_module("dask").config.set({_LARGE_ITEM: "1 TB"}):
                    future = self.client.submit(_run, *task, pure=False)
                running[future] = index
                future.add_done_callback(ended.put)

        try:
            while (left or running) and time.monotonic() < deadline:
                if threads := self._threads():
                    had_workers_at = time.monotonic()
                elif time.monotonic() > had_workers_at + NO_WORKER_SECONDS:
                    raise InputError(f"the scheduler at {self.address} has no workers")
                submit(max(threads, 1))
                try:
                    future = ended.get(timeout=POLL_SECONDS)
                except queue.Empty:
                    waiting()
                    continue
                index = running.pop(future)
                if future.cancelled():
                    raise self._lost()
                submit(threads)
                yield _outcome(index, future)
        finally:
            for future in running:
                future.release()

    def _threads(self) -> int:
        if self.client.status != "running":
            raise self._lost()
        if self.local:
            return self.local.count()
        try:
            return sum(self.client.nthreads().values())
        except OSError:
            raise self._lost() from None

    def _lost(self) -> InputError:
        return InputError(f"the connection to the scheduler at {self.address} was lost")

    def _unregister_job(self) -> None:
        if self.client.status == "running":
            with contextlib.suppress(OSError, KeyError, ValueError):
                self.client.unregister_worker_plugin(self.name)


class _LocalWorkers:
    """Plain subprocesses: the workers that Dask starts would run the user's script again."""

    def __init__(self, count: int, stack: contextlib.ExitStack) -> None:
        self.folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="acopf-")))
        self.processes: list[subprocess.Popen[bytes]] = []
        stack.callback(self._stop)
        self.processes += (self._start() for _ in range(count))  # they import while we do
        from distributed import LocalCluster

        cluster = LocalCluster(
            n_workers=0,
            host=LOOPBACK,
            protocol="tcp://",
            dashboard_address=f"{LOOPBACK}:0",
            scheduler_kwargs={"dashboard": False, "allowed_failures": 2},
            silence_logs=logging.CRITICAL,
        )
        self.scheduler = stack.enter_context(cluster).scheduler
        stack.callback(self._stop)  # first, or the scheduler waits for their work
        self.address: str = cluster.scheduler_address
        for process in self.processes:
            self._send_address(process)

    def count(self) -> int:
        """Replace the workers that have died, and count those that are connected."""
        for k, process in enumerate(self.processes):
            if process.poll() is None:
                continue
            if process.returncode > 0 and not (self.folder / str(process.pid)).exists():
                output = (self.folder / "log").read_text(errors="replace").strip()
                raise RuntimeError(f"a local worker could not start: {output[-500:]}")
            process.communicate()
            self.processes[k] = self._start()
            self._send_address(self.processes[k])
        return len(self.scheduler.workers)

    def _start(self) -> subprocess.Popen[bytes]:
        folder, env = str(self.folder), os.environ | _ONE_THREAD
        with (self.folder / "log").open("ab") as log:
            return start_server(__name__, folder, env=env, stdout=log, stderr=log, bufsize=0)

    def _send_address(self, process: subprocess.Popen[bytes]) -> None:
        assert process.stdin
        with contextlib.suppress(BrokenPipeError):
            process.stdin.write(f"{self.address}\n".encode())

    def _stop(self) -> None:
        while self.processes:
            process = self.processes.pop()
            _kill_process_tree(process.pid)
            process.communicate()


def serve() -> None:
    """A local worker's life. It reads its scheduler's address, and ends when its parent does."""
    import dask
    from distributed import Worker

    address, folder = sys.stdin.readline().strip(), Path(sys.argv[1])

    def watch_parent() -> None:
        os.read(0, 1)
        shutil.rmtree(folder, ignore_errors=True)
        _kill_process_tree(os.getpid())

    async def work() -> None:
        async with Worker(
            address, host=LOOPBACK, nthreads=1, memory_limit=0, local_directory=str(folder)
        ) as worker:
            (folder / str(os.getpid())).touch()
            await worker.finished()

    threading.Thread(target=watch_parent, daemon=True).start()
    # Profiling and monitoring would take the interpreter from the solver many times a second.
    dask.config.set(
        {
            "distributed.worker.profile.enabled": False,
            "distributed.admin.system-monitor.gil.enabled": False,
            "distributed.admin.tick.interval": "1s",
        }
    )
    asyncio.run(work())


def _kill_process_tree(pid: int) -> None:
    """Kill one of our workers, and any solver that it has started."""
    psutil = import_module("psutil")
    with contextlib.suppress(psutil.NoSuchProcess):
        worker = psutil.Process(pid)
        for process in [*worker.children(recursive=True), worker]:
            with contextlib.suppress(psutil.NoSuchProcess):
                process.kill()


@contextlib.contextmanager
def _connect(address: str | None) -> Iterator[Any]:
    from distributed import Client

    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from None
    try:
        yield client
    finally:  # a client that has lost its scheduler logs a traceback as it closes
        log = logging.getLogger("distributed.client")
        was, log.disabled = log.disabled, True
        client.close()
        log.disabled = was


def _job_plugin(payload: bytes) -> Any:
    """A plugin, which the scheduler gives to every worker, those that join later included."""
    from distributed import WorkerPlugin

    class JobPlugin(WorkerPlugin):  # type: ignore[misc]
        loaded = None

        def job(self) -> Any:
            self.loaded = self.loaded or pickle.loads(payload)
            return self.loaded

    return JobPlugin()


def _run(name: str, index: int, item: bytes, seconds_left: float) -> bytes:
    from distributed import get_worker

    return _dumps(get_worker().plugins[name].job().run(index, pickle.loads(item), seconds_left))


def _outcome(index: int, future: Any) -> Done[Any]:
    from distributed import KilledWorker

    try:
        done: Done[Any] = pickle.loads(future.result())
    except KilledWorker:
        return Done(index, error=RuntimeError("each worker that ran it died: out of memory?"))
    except Exception as error:
        return Done(index, error=error)
    return done


def _dumps(thing: object) -> bytes:
    """Pickle by value whatever a notebook or a script defines."""
    return bytes(import_module("cloudpickle").dumps(thing))
