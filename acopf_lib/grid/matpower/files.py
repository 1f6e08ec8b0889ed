"""Finding the case struct in MATPOWER's .m and .mat files."""

from __future__ import annotations

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from acopf_lib.grid.errors import InputError
from acopf_lib.grid.matlab import binary
from acopf_lib.grid.matlab.errors import MatlabError
from acopf_lib.grid.matlab.interpreter import Interpreter
from acopf_lib.grid.matlab.parser import parse
from acopf_lib.grid.matpower.format import CONSTANTS, INDEX_FUNCTIONS
from acopf_lib.grid.matpower.struct import Struct

_VERSION_1_OUTPUTS = ("baseMVA", "bus", "gen", "branch", "areas", "gencost")
_OTHER_FORMATS = {
    b"MATLAB 7.3": "a MAT-file of version 7.3",
    b"\x89HDF": "an HDF5 file",
    b"Octave-1-": "in Octave's own format",
    b"# Created by Octave": "in Octave's own format",
}


def read_m(text: str, name: str, path: Path | None = None) -> Struct:
    """Run a case function or script."""
    if not re.search(r"(?i)bus\w{0,60}+\s*+(?:[=(]|\.\.\.)", text):
        raise InputError(f"{name}: it is not a MATPOWER case: it assigns no bus table")
    interpreter = Interpreter(
        {function: {n: CONSTANTS[n] for n in names} for function, names in INDEX_FUNCTIONS.items()}
    )
    try:
        program = parse(text)
        with np.errstate(all="ignore"):
            interpreter.run(program.body)
    except MatlabError as error:
        raise InputError(f"{name}: {error}") from None
    fields = _returned(interpreter.variables, program.outputs, name)

    def line_of(table: str, row: int) -> int | None:
        lines = interpreter.row_lines(fields.get(table))
        return lines[row] if row < len(lines) else None

    return Struct(name, fields, line_of, pypower=False)


def read_mat(content: bytes, name: str) -> Struct | None:
    """The case in a saved workspace, or None if the content is of another kind."""
    for mark, kind in _OTHER_FORMATS.items():
        if content.startswith(mark):
            raise InputError(f"{name}: it is {kind}; save it with save('-v7', 'case.mat', 'mpc')")
    if not (binary.is_mat(content) or content.startswith(b"MATLAB 5.0 MAT-file")):
        return None
    try:
        with np.errstate(all="ignore"):
            variables = binary.variables(content)
        fields = _case_among(variables, name)
        # PYPOWER saves the tables as separate variables, and calls its struct ppc.
        return Struct(name, fields, pypower=fields is variables or fields is variables.get("ppc"))
    except MatlabError as error:
        raise InputError(f"{name}: {error}") from None


def _returned(variables: dict[str, Any], outputs: list[str], name: str) -> Mapping[str, Any]:
    if not outputs:
        return _case_among(variables, name)
    if isinstance(first := variables.get(outputs[0]), dict):
        return first
    if len(outputs) < 4:
        cause = f"its function does not return a struct in {outputs[0]}"
        raise InputError(f"{name}: it is not a MATPOWER case: {cause}")
    returned = zip(_VERSION_1_OUTPUTS, outputs, strict=False)
    return {"version": "1"} | {key: variables[out] for key, out in returned if out in variables}


def _case_among(variables: dict[str, Any], name: str) -> Mapping[str, Any]:
    """`mpc`, or else the only struct with a bus table, or else the variables themselves."""
    cases = {k: v for k, v in variables.items() if isinstance(v, dict) and "bus" in v}
    if "mpc" in cases:
        return cases["mpc"]
    if "bus" in variables:  # PYPOWER saves its `order` struct, which has a bus field, beside these
        return variables
    if len(cases) > 1:
        raise InputError(f"{name}: it holds {len(cases)} cases; name the one to read mpc")
    return next(iter(cases.values()), variables)
