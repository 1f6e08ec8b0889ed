"""One function for each command. Its keywords are the flags, and it imports only what it uses."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from acopf_lib.base.display import as_text
from acopf_lib.base.errors import InputError
from acopf_lib.cli.console import ANSWERED, NO_ANSWER, Answer, progress, tell

if TYPE_CHECKING:
    from acopf_lib.api.result import Result
    from acopf_lib.grid.case import Case

WORST_SHOWN = 10  # outages, when a file has them all
_SCENARIO = (
    "outage",
    "profile",
    "ramp",
    "ramp_pmax",
    "objective",
    "storage",
    "availability",
    "units",
    "period_hours",
    "secure",
    "redispatch",
    "emergency",
    "emergency_voltage",
)


def bound(
    save: str | None = None, out: str | None = None, quiet: bool = False, **flags: Any
) -> Answer:
    """Bound a case, write the files that were asked for, and note what could not be done."""
    from acopf_lib.api.bound import bound, check_outputs
    from acopf_lib.readers.scenario import scenario

    # The files are written here, so that the answer is printed even if that fails.
    asked = {name: flags.pop(name) for name in _SCENARIO if name in flags}
    horizon = scenario(_case(flags), **asked)
    check_outputs(horizon, save, out, primal=_wants_dispatch(flags | asked))
    with progress(horizon.case.name, quiet) as report:
        result = bound(horizon, progress=report, **flags)
    for note in _notes(result, flags | asked):
        tell(note)
    errors = []
    if result.certificate is not None:
        errors = [_failure(result.save, save), _failure(result.write_tables, out)]
    elif save or out:
        tell("nothing was proved, so no file was written")
    status = NO_ANSWER if result.status == "unknown" else ANSWERED
    return Answer(result.summary(), repr(result), status, [error for error in errors if error])


def verify(**flags: Any) -> Answer:
    """Check a saved file. A claim that fails gives the exit status 1."""
    from acopf_lib.api.verify import verify

    verdict = verify(_case(flags), **flags)
    facts = dataclasses.asdict(verdict) | {"reason": verdict.reason or None}
    return Answer(facts, as_text(facts), ANSWERED if verdict else NO_ANSWER)


def check(out: str | None = None, quiet: bool = False, **flags: Any) -> Answer:
    """Judge a dispatch. One that is not feasible gives the exit status 1."""
    from acopf_lib.api.check import check

    case, solved = _case(flags), flags.pop("solved", None) or None
    with progress(case.name, quiet) as report:
        checked = check(case, solved, out=out, progress=report, **flags)
    return Answer(checked.summary(), repr(checked), ANSWERED if checked.feasible else NO_ANSWER)


def info(**flags: Any) -> Answer:
    """Summarise what was read from a case."""
    facts = _case(flags).summary()
    return Answer(facts, as_text(facts))


def export(path: str, quiet: bool = False, **flags: Any) -> Answer:
    """Write the linear relaxation, and answer with its size."""
    from acopf_lib.exporting import export

    case = _case(flags)
    with progress(case.name, quiet) as report:
        facts = export(case, path, progress=report, **flags).summary()
    return Answer(facts, as_text(facts))


def screen(out: str | None = None, quiet: bool = False, **flags: Any) -> Answer:
    """Rank the outages. One that stays unknown gives the exit status 1."""
    from acopf_lib.api.screen import screen
    from acopf_lib.report.outages import outage_facts, outage_text

    case = _case(flags)
    with progress(case.name, quiet) as report:
        facts = outage_facts(screen(case, out=out, progress=report, **flags))
    if facts["stopped"] != "finished" and out:
        tell(f"{facts['stopped']}: the same command resumes from the rows in {out}")
    text = outage_text(facts, WORST_SHOWN if out else None)
    return Answer(facts, text, NO_ANSWER if facts["unknown"] else ANSWERED)


def reproduce(**flags: Any) -> Answer:
    """Run the notebooks, and answer with their paths or with the one that failed."""
    from acopf_lib.study.reproduce import NotebookError, reproduce

    try:
        notebooks = [str(path) for path in reproduce(**flags)]
    except NotebookError as error:
        return Answer({"notebooks": None, "error": str(error)}, str(error), NO_ANSWER)
    return Answer({"notebooks": notebooks, "error": None}, "\n".join(notebooks))


def _case(flags: dict[str, Any]) -> Case:
    """Read the case, and take its flags out of `flags`."""
    from acopf_lib.readers.load import load_case

    reading = {f: flags.pop(f) for f in ("current_limits", "constant_power_factor") if f in flags}
    return load_case(flags.pop("case"), **reading)


def _wants_dispatch(flags: dict[str, Any]) -> bool:
    return (
        bool(flags.keys() & {"primal", "gap", "secure"})
        or flags.get("dispatch_solver", "auto") != "auto"
    )


def _notes(result: Result, flags: dict[str, Any]) -> list[str]:
    """What the user asked for and did not get."""
    from acopf_lib.solve.stop import Stop

    bounded, early = result.status == "bounded", result.stop.is_early
    lacking = bounded and result.dispatch is None and _wants_dispatch(flags)
    within = " within the time limit" * (result.seconds >= flags.get("time_limit", math.inf))
    sought = "schedule" if result.horizon.has_units else "AC dispatch"
    notes = {
        f"{result.stopped}: this is the best bound so far": bounded and early,
        f"{result.stopped}: the bound holds, but may be weak": bounded
        and result.stop is Stop.FAILED,
        f"no {sought} was found{within}, which does not show that there is none": lacking,
    }
    return [note for note, applies in notes.items() if applies]


def _failure(write: Callable[[str], None], path: str | None) -> str | None:
    """Why an output was not written. The answer is printed all the same."""
    try:
        if path is not None:
            write(path)
    except InputError as error:
        return str(error)
    except KeyboardInterrupt:
        return f"{path}: not written: interrupted"
    return None
