"""Runs a compiled solver in a child process, so that a crash or a hang cannot take ours with it.

The child is started once and serves every later solve. Its two pipes carry only our own pickles.
"""

from __future__ import annotations

import atexit
import contextlib
import importlib
import os
import pickle
import subprocess
import sys
import threading
import time
from concurrent.futures import Future
from typing import IO, cast

from acopf_lib.engines.form import Iterate, Settings, StandardForm, Status
from acopf_lib.grid.errors import InputError

GRACE_SECONDS = 1.0  # for a solver that keeps its own time limit to hand back what it has
_idle: list[subprocess.Popen[bytes]] = []


def solve(module: str, form: StandardForm, settings: Settings) -> Iterate:
    """Call `module.solve` in the child, and stop it at the deadline or on Ctrl-C."""
    try:
        child = _idle.pop()
    except IndexError:
        child = _start()
    reply: Future[Iterate | InputError] = Future()
    request = module, form, settings.tolerance, settings.seconds_left
    threading.Thread(target=_exchange, args=(child, request, reply), daemon=True).start()
    try:
        while not reply.done():
            if time.monotonic() > settings.deadline + GRACE_SECONDS:
                _stop(child)
                return Iterate(Status.TIME_LIMIT)
            with contextlib.suppress(TimeoutError):
                reply.exception(timeout=0.1)
    except KeyboardInterrupt:
        _stop(child)
        return Iterate(Status.INTERRUPTED)
    if reply.exception():
        _stop(child)
        return Iterate(Status.FAILED, message=f"its process died with status {child.returncode}")
    _idle.append(child)
    if isinstance(outcome := reply.result(), InputError):
        raise outcome
    return outcome


def _start() -> subprocess.Popen[bytes]:
    return subprocess.Popen(
        [sys.executable, "-c", f"from {__name__} import serve; serve()"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env={**os.environ, "PYTHONPATH": os.pathsep.join(sys.path), "PYTHONSAFEPATH": "1"},
        start_new_session=True,  # Ctrl-C is ours to handle
    )


def _exchange(
    child: subprocess.Popen[bytes], request: object, reply: Future[Iterate | InputError]
) -> None:
    requests, replies = cast(IO[bytes], child.stdin), cast(IO[bytes], child.stdout)
    try:
        pickle.dump(request, requests)
        requests.flush()
        reply.set_result(pickle.load(replies))
    except (EOFError, OSError, ValueError, pickle.UnpicklingError) as error:
        reply.set_exception(error)


def _stop(child: subprocess.Popen[bytes]) -> None:
    child.kill()
    child.wait()
    for pipe in (child.stdin, child.stdout):
        with contextlib.suppress(OSError):
            cast(IO[bytes], pipe).close()


@atexit.register
def _stop_idle() -> None:
    while _idle:
        _stop(_idle.pop())


def serve() -> None:
    """The child's loop. Whatever a solver prints goes nowhere."""
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    while True:
        module, form, tolerance, seconds = pickle.load(sys.stdin.buffer)
        outcome: Iterate | InputError
        try:
            settings = Settings(tolerance, time.monotonic() + seconds)
            outcome = importlib.import_module(module).solve(form, settings)
        except InputError as error:
            outcome = error
        except Exception as error:
            outcome = Iterate(Status.FAILED, message=f"{type(error).__name__}: {error}")
        pickle.dump(outcome, replies)
        replies.flush()
