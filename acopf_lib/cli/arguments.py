"""The commands and their flags. A flag that is not given is left to the library's default."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Sequence
from typing import Any, NoReturn

import acopf_lib
from acopf_lib.base.errors import InputError

_ABOUT = """\
Certified lower bounds for AC optimal power flow.

examples:
  acopf bound case118 --primal               a bound, an AC dispatch and the gap between them
  acopf check grid.m solved.m                whether your own dispatch is feasible, and its gap
  acopf bound grid.m --save grid.npz         keep the certificate
  acopf verify grid.m grid.npz               check it, with no solver
  acopf screen grid.m --out outages.csv      a bound or a proof for the loss of each branch"""
_STATUSES = """\
exit status:
  0    an answer, which a proof of infeasibility is
  1    no answer, a claim that does not verify, or a dispatch that is not feasible
  2    bad input, or an output that cannot be written
  130  interrupted before there was an answer"""


def rows(text: str) -> list[int]:
    """Rows of the branch table, from text such as `3,17`."""
    try:
        return [int(row) for row in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a list of rows, as in 3,17") from None


def all_or_rows(text: str) -> str | list[int]:
    """The word `all` as it is, or else a list of rows."""
    return text if text == "all" else rows(text)


def share(text: str) -> float:
    """A fraction, from text such as `0.01` or `1%`."""
    try:
        return float(text[:-1]) / 100 if text.endswith("%") else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a share, as in 0.01 or 1%") from None


def path(text: str) -> str:
    """A file's name, refused if it is blank."""
    if not text.strip():  # as from a shell variable that is not set
        raise argparse.ArgumentTypeError("the path is empty")
    return text


def _value(metavar: str, says: str, kind: Any = str, **more: Any) -> dict[str, Any]:
    return {"metavar": metavar, "help": says, "type": kind, **more}


def _switch(says: str) -> dict[str, Any]:
    return {"action": "store_true", "help": says}


_Flags = dict[str, dict[str, Any]]

_CASE: _Flags = {
    "case": _value(
        "CASE",
        "a MATPOWER .m or .mat file, a pandapower .json or .xlsx file, a PSS/E .raw file, or a "
        "stock name such as case118, pglib_opf_case14_ieee or 9241pegase-api",
    ),
    "--current-limits": _switch("read rateA as a limit on current, not on apparent power"),
    "--constant-power-factor": _switch("tie each dispatchable load's Q to its P"),
}
_SCENARIO: _Flags = {
    "--outage": _value(
        "ROW", "take out a row of the branch table, from 1; may repeat", rows, action="extend"
    ),
    "--profile": _value("FILE", "loads by period, as CSV or XLSX", path),
    "--ramp": _value("R", "limit each step in output to a share of the output before", share),
    "--ramp-pmax": _value("R", "limit each step in output to a share of Pmax", share),
    "--storage": _value("FILE", "storage units, one a row", path),
    "--availability": _value("FILE", "generators' limits by period, for wind and sun", path),
    "--units": _value("FILE", "the generators that may be switched on and off, one a row", path),
    "--period-hours": _value("H", "the length of a period, where no times show it (1)", float),
    "--secure": _value(
        "OUTAGES", "the dispatch must survive each of these: all, rows as in 3,17, or a file", path
    ),
    "--redispatch": _value("R", "after an outage, each output may move by a share of Pmax", share),
    "--emergency": _value("F", "ratings after an outage, as a factor (RATE_C, or else 1)", share),
    "--emergency-voltage": _value("D", "voltage limits then widen by D p.u. each way", float),
}
_OBJECTIVE: _Flags = {
    "--objective": _value("NAME", "cost (the default), or losses: in MW, and needs no costs"),
}
_MODEL: _Flags = {
    "--relaxation": _value("NAME", "jabr, i2, i2+, strong (the default), clique or nodal"),
    "--warm": _value("FILE", "start from a file that `bound --save` wrote", path),
}
_SOLVING: _Flags = {
    "--engine": _value("NAME", "auto (the default), interior, qoco, clarabel, highs or gurobi"),
    "--rounds": _value("N", "at most N solves; 0 uses stored multipliers alone", int),
    "--time-limit": _value("SECONDS", "on expiry, give the best so far", float),
}
_METHOD: _Flags = {
    "--method": _value(
        "NAME",
        "conic: one conic solve for each period (the default); cuts: rounds of linear programs "
        "(the default with --warm); tied: one conic solve for all periods",
    ),
    "--primal": _switch("also find an AC dispatch, and so the gap"),
    "--gap": _value("G", "try stronger relaxations until the gap is under G, as in 0.1%%", share),
    "--dispatch-solver": _value(
        "NAME", "auto (the default): our own, then Ipopt if it is installed; interior; or ipopt"
    ),
    "--coordinates": _value("NAME", "branch-flow (the default), or the paper's vcs"),
    "--rho": _value("RHO", "the coefficient above which i2+ takes the Jabr cone (100)", float),
}
_WORKERS: _Flags = {
    "--workers": _value("N", "the number of local processes", int),
    "--scheduler": _value("ADDRESS", "a Dask scheduler to use instead"),
}
_JSON: _Flags = {"--json": _switch("print the answer as one JSON object")}
_PRINTING: _Flags = {**_JSON, "--quiet": _switch("show no progress")}

# command: (what it gives, its flags under their headings)
COMMANDS: dict[str, tuple[str, dict[str, _Flags]]] = {
    "bound": (
        "a certified lower bound, or a proof of infeasibility",
        {
            "case": _CASE,
            "scenario": _OBJECTIVE | _SCENARIO,
            "method": _MODEL | _METHOD | _SOLVING | _WORKERS,
            "output": {
                "--save": _value("FILE", "write the certificate and the cuts", path),
                "--out": _value("DIR", "write the tables, and a dispatch as solved.m", path),
                **_PRINTING,
            },
        },
    ),
    "verify": (
        "recompute what a saved file proves, with no solver",
        {
            "case": _CASE | {"saved": _value("FILE", "a file that `bound --save` wrote", path)},
            "scenario": _OBJECTIVE | _SCENARIO,
            "output": _JSON,
        },
    ),
    "check": (
        "whether a dispatch of your own is feasible, and its certified gap",
        {
            "case": _CASE
            | {
                "solved": _value(
                    "[SOLVED ...]",
                    "a solved case or net for each period, or a folder that `--out` wrote; "
                    "without it, the point in CASE itself",
                    path,
                    nargs="*",
                )
            },
            "scenario": _OBJECTIVE | _SCENARIO,
            "method": {
                "--tolerance": _value("T", "the violation to allow, in per unit (1e-3)", float),
                "--relaxation": _MODEL["--relaxation"],
                "--gap": _METHOD["--gap"],
                "--time-limit": _SOLVING["--time-limit"],
            },
            "output": {
                "--out": _value("DIR", "write the violations, and the nearest dispatch", path),
                **_PRINTING,
            },
        },
    ),
    "info": ("what was read from a case", {"case": _CASE, "output": _JSON}),
    "export": (
        "the linear relaxation with its cuts, as an MPS or LP file",
        {
            "case": _CASE,
            "scenario": _OBJECTIVE | _SCENARIO,
            "method": _MODEL
            | {"--quadratic": _switch("keep quadratic costs, in place of their tangents")},
            "output": {"path": _value("OUT", "a file that ends in .mps or .lp", path), **_PRINTING},
        },
    ),
    "screen": (
        "a bound or a proof for each outage or each period, ranked",
        {
            "case": _CASE,
            "scenario": _OBJECTIVE
            | {
                "--outages": _value(
                    "ROWS",
                    "branches: all (the default, if it is alone), or as in 3,17",
                    all_or_rows,
                ),
                "--generators": _value("ROWS", "generators: all, or as in 2,5", all_or_rows),
                "--profile": _value("FILE", "loads by period, each a problem of its own", path),
            },
            "method": _MODEL | {k: _METHOD[k] for k in ("--primal", "--gap")} | _SOLVING | _WORKERS,
            "output": {
                "--out": _value("FILE", "write the table as CSV; a stopped job resumes", path),
                **_PRINTING,
            },
        },
    ),
    "reproduce": (
        "run the paper's notebooks, and write its tables and figures",
        {
            "study": {
                "--tier": _value(
                    "NAME",
                    "quick (the default); full: the paper's own cases; demo: the smallest; "
                    "stored: full's tables from the runs on file",
                ),
                "--only": _value("NOTEBOOK", "its number or name; may repeat", action="append"),
                **_WORKERS,
            },
            "output": {"--out": _value("DIR", "the folder for all results", path), **_JSON},
        },
    ),
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see `{self.prog} --help`")


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> NoReturn:
        print(f"acopf {acopf_lib.__version__}")
        sys.exit(0)


def parse(argv: Sequence[str] | None) -> dict[str, Any]:
    """The command's name under `command`, and the flags that were given, as keywords."""
    # An abbreviation that works today would break when a flag is added.
    common: dict[str, Any] = {"allow_abbrev": False, "argument_default": argparse.SUPPRESS}
    parser = _Parser(
        "acopf",
        description=_ABOUT,
        epilog=_STATUSES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        **common,
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    choices = parser.add_subparsers(
        title="commands", dest="command", metavar="COMMAND", required=True
    )
    for name, (gives, groups) in COMMANDS.items():
        every = {flag: how for flags in groups.values() for flag, how in flags.items()}
        needed = [how["metavar"] for flag, how in every.items() if not flag.startswith("-")]
        usage = " ".join(["acopf", name, *needed, "[options]"])
        about = f"{gives[0].upper()}{gives[1:]}."
        command = choices.add_parser(name, help=gives, description=about, usage=usage, **common)
        for heading, flags in groups.items():
            group = command.add_argument_group(heading)
            for flag, how in flags.items():
                group.add_argument(flag, **how)
    return vars(parser.parse_args(argv))
