"""The two streams, signals and exit statuses. Standard output gets the answer and nothing else."""

from __future__ import annotations

import json
import math
import os
import signal
import sys
import threading
import time
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, redirect_stdout, suppress
from typing import Any, NamedTuple, TextIO

from acopf_lib.base.display import printable

ANSWERED, NO_ANSWER, BAD_INPUT, INTERRUPTED = 0, 1, 2, 130
ECHO_SECONDS = 1.0  # a signal that follows another this soon is taken as the same one


class Answer(NamedTuple):
    """What a command found, for scripts and for people. `errors` are outputs that failed."""

    facts: Mapping[str, Any]
    text: str
    status: int = ANSWERED
    errors: Sequence[str] = ()


def show(answer: Answer, as_json: bool) -> int:
    """Print an answer, on standard error if standard output is closed or full."""
    facts = {name: _finite(value) for name, value in answer.facts.items()}
    text, errors = json.dumps(facts, allow_nan=False) if as_json else answer.text, [*answer.errors]
    if failure := _write(sys.stdout, text):
        _write(sys.stderr, text)
        errors.append(f"standard output: cannot write: {failure}")
    for error in errors:
        tell(f"error: {error}")
    return BAD_INPUT if errors else answer.status


def tell(message: str) -> None:
    """One line on standard error."""
    _write(sys.stderr, f"acopf: {printable(message)}")


@contextmanager
def guarded() -> Iterator[None]:
    """Show a warning as one line, and stop as tidily for `kill` as for Ctrl-C."""
    with warnings.catch_warnings(), _interruptible():
        warnings.showwarning = lambda message, *_, **__: tell(f"warning: {message}")
        yield


@contextmanager
def chatter_to_stderr() -> Iterator[None]:
    """Whatever a library or a child process prints goes to standard error."""
    kept = None
    with suppress(OSError):  # either stream may have been closed before we started
        os.fstat(2)
        kept = os.dup(1)
        os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        if kept is not None:
            os.dup2(kept, 1)
            os.close(kept)


@contextmanager
def _interruptible() -> Iterator[None]:
    last = -math.inf

    def interrupt(*_: object) -> None:
        nonlocal last
        if time.monotonic() - last > ECHO_SECONDS:  # `timeout` and `make` pass a signal on twice
            last = time.monotonic()
            raise KeyboardInterrupt

    ours = threading.current_thread() is threading.main_thread()
    before = {
        number: signal.signal(number, interrupt)
        for number in (signal.SIGINT, signal.SIGTERM)
        if ours and signal.getsignal(number) not in (signal.SIG_IGN, None)
    }
    try:
        yield
    finally:
        for number, earlier in before.items():
            signal.signal(number, earlier)


def _write(stream: TextIO | None, text: str) -> str | None:
    """Write a line in whatever encoding the stream has. Returns what went wrong, if anything."""
    if stream is None:
        return "it is closed"
    encoding = stream.encoding or "utf-8"
    try:
        print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)
    except OSError as error:
        with suppress(OSError), open(os.devnull, "w") as nowhere:  # noqa: PTH123
            os.dup2(nowhere.fileno(), stream.fileno())  # or Python would try again as it exits
        return error.strerror or str(error)
    return None


def _finite(value: Any) -> Any:
    return None if isinstance(value, float) and not math.isfinite(value) else value
