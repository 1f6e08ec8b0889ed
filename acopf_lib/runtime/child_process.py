"""Runs a compiled solver in a child process, so that a crash or a hang cannot take ours with it.

A solver looks at the clock only between iterations, and one factorisation can last for minutes.
The child is started once and serves every later call. Its two pipes carry only our own pickles.
"""

from __future__ import annotations

import atexit
import contextlib
import os
import pickle
import pkgutil
import subprocess
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from queue import SimpleQueue
from typing import IO, Any, cast

from acopf_lib.base.errors import InputError
from acopf_lib.runtime.waiting import awaited

_idle: list[subprocess.Popen[bytes]] = []


class SolverError(Exception):
    """The solver raised an error, or its process died."""


def call(name: str, *arguments: Any, deadline: float, report: Callable[[str], None]) -> Any:
    """Return `module:function`(*arguments, report), or raise TimeoutError soon after `deadline`.

    The deadline is on the monotonic clock, which all processes share.
    """
    child, replies = _idle_or_new_child(), SimpleQueue[tuple[str, Any]]()
    threading.Thread(target=_exchange, args=(child, name, arguments, replies), daemon=True).start()
    try:
        while (reply := awaited(replies, deadline))[0] == "report":
            report(reply[1])
    except BaseException:
        _stop(child)
        raise
    kind, content = reply
    if kind == "lost":
        _stop(child)
        raise SolverError(f"its process died with status {child.returncode}")
    _idle.append(child)
    if kind == "error":
        raise content
    return content


def start_server(
    module: str, *arguments: str, env: dict[str, str], **streams: Any
) -> subprocess.Popen[bytes]:
    """Run `module`'s function `serve` in a new Python, which imports from where this one does."""
    path = os.pathsep.join(str(Path(entry).absolute()) for entry in sys.path)
    return subprocess.Popen(
        [sys.executable, "-c", f"from {module} import serve; serve()", *arguments],
        stdin=subprocess.PIPE,
        env={**env, "PYTHONPATH": path, "PYTHONSAFEPATH": "1"},
        start_new_session=True,  # Ctrl-C is ours to handle
        **streams,
    )


def _idle_or_new_child() -> subprocess.Popen[bytes]:
    with contextlib.suppress(IndexError):
        while (child := _idle.pop()).poll() is not None:
            _stop(child)
        return child
    # BLAS threads gain nothing on a network's small dense blocks.
    env = {"OMP_NUM_THREADS": "1", **os.environ}
    return start_server(__name__, env=env, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)


def _exchange(
    child: subprocess.Popen[bytes], name: str, arguments: Any, replies: SimpleQueue[tuple[str, Any]]
) -> None:
    try:
        _send(cast(IO[bytes], child.stdin), (name, arguments))
        while (reply := pickle.load(cast(IO[bytes], child.stdout)))[0] == "report":
            replies.put(reply)
    except Exception as error:
        reply = "lost", error
    replies.put(reply)


def _send(pipe: IO[bytes], message: object) -> None:
    pickle.dump(message, pipe)
    pipe.flush()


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


if hasattr(os, "register_at_fork"):  # forks that shared a child would read each other's answers
    os.register_at_fork(after_in_child=_idle.clear)


def serve() -> None:
    """The child's loop. Whatever a solver prints goes nowhere."""
    replies, requests = os.fdopen(os.dup(1), "wb"), SimpleQueue[tuple[str, Any]]()
    os.dup2(2, 1)
    threading.Thread(target=_listen, args=(requests,), daemon=True).start()
    while True:
        _send(replies, _answer(*requests.get(), lambda line: _send(replies, ("report", line))))


def _listen(requests: SimpleQueue[tuple[str, Any]]) -> None:
    """The pipe closes when the parent dies, and a solve that nobody awaits ends there."""
    try:
        while True:
            requests.put(pickle.load(sys.stdin.buffer))
    finally:
        os._exit(1)


def _answer(name: str, arguments: Any, report: Callable[[str], None]) -> tuple[str, Any]:
    try:
        return "value", pkgutil.resolve_name(name)(*arguments, report)
    except InputError as error:
        return "error", error
    except Exception as error:
        return "error", SolverError(f"{type(error).__name__}: {error}")
