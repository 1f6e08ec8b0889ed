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
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, redirect_stdout, suppress
from typing import Any, NamedTuple, TextIO

from acopf_lib.base.display import printable
from acopf_lib.base.errors import InputError
from acopf_lib.runtime.progress import Progress

ANSWERED, NO_ANSWER, BAD_INPUT, INTERRUPTED = 0, 1, 2, 130
ECHO_SECONDS = 1.0  # a signal that follows another this soon is taken as the same one
HOLD_SECONDS = 1.0  # work that has gone on this long is past its refusals, and shows its warnings

_shown: dict[str, bool] = {}  # the warnings of this command, and whether each has been shown


class Answer(NamedTuple):
    """What a command found, for scripts and for people. `errors` are outputs that failed."""

    facts: Mapping[str, Any]
    text: str
    status: int = ANSWERED
    errors: Sequence[str] = ()


def show(answer: Answer, as_json: bool) -> int:
    """Print an answer, on standard error if standard output is closed or full."""
    _show_warnings()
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
    """Hold warnings back, so that a refusal is one line, and let `kill` act as Ctrl-C does."""
    with warnings.catch_warnings(), _interruptible():
        warnings.showwarning = _hold_warning
        try:
            yield
        except (InputError, OSError):
            _shown.clear()
            raise
        finally:
            _show_warnings()
            _shown.clear()


@contextmanager
def progress(subject: str, quiet: bool) -> Iterator[Callable[[str], None]]:
    """A function that takes a run's progress. A long run shows its warnings as it gets going."""
    due = math.inf

    def report(message: str) -> None:
        nonlocal due
        due = min(due, time.monotonic() + HOLD_SECONDS)
        if time.monotonic() >= due:
            _show_warnings()
        if not quiet:
            display(message)

    with Progress(subject) as display:
        yield report
    _show_warnings()


def _hold_warning(message: Warning | str, *_: object, **__: object) -> None:
    _shown.setdefault(str(message), False)


def _show_warnings() -> None:
    for message, shown in list(_shown.items()):
        if not shown:
            _shown[message] = True
            tell(f"warning: {message}")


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
