"""Finding the case struct in MATPOWER's .m and .mat files, and in PYPOWER's .py files."""

from __future__ import annotations

import ast
import re
from pathlib import Path

import numpy as np

from acopf_lib.base.arrays import Floats
from acopf_lib.base.errors import InputError
from acopf_lib.readers.matlab import binary
from acopf_lib.readers.matlab.errors import MatlabError
from acopf_lib.readers.matpower.session import Session, case_among
from acopf_lib.readers.matpower.struct import Struct

# A bus table, or a start from another case.
_SIGN_OF_A_CASE = re.compile(
    r"""bus\w{0,60}+\s*+(?:[=(]|\.\.\.) | \bmpc\b | loadcase | =\s*+case
    | function[ \t]++(\w++)[ \t]*+=(?s:.{0,2000}?)\n\s*+\1\s*+=\s*+[a-z]""",
    re.IGNORECASE | re.VERBOSE,
)
_OTHER_FORMATS = {
    b"MATLAB 7.3": "a MAT-file of version 7.3",
    b"\x89HDF": "an HDF5 file",
    b"Octave-1-": "in Octave's own format",
    b"# Created by Octave": "in Octave's own format",
}


def read_m(text: str, name: str, path: Path | None = None) -> Struct:
    """Run a case function or script. Other files that it names are looked for beside `path`."""
    if not _SIGN_OF_A_CASE.search(text):
        raise InputError(f"{name}: it is not a MATPOWER case: it assigns no bus table")
    session = Session()
    try:
        with np.errstate(all="ignore"):
            fields, interpreter = session.run_case(text, path)
    except MatlabError as error:
        raise InputError(f"{name}: {error}") from None
    except RecursionError:
        raise InputError(f"{name}: its calls and expressions are nested too deep") from None

    def line_of(table: str, row: int) -> int | None:
        lines = interpreter.row_lines(fields.get(table))
        return lines[row] if row < len(lines) else None

    return Struct(name, fields, line_of, pypower=False, files=tuple(session.files))


def read_change_table(path: Path) -> Floats:
    """The seven columns of a change table, such as MATPOWER's `contab_*.m` return."""
    try:
        table = Session().first_output(path, "chgtab")
    except MatlabError as error:
        raise InputError(str(error)) from None
    if not (isinstance(table, np.ndarray) and table.dtype == float and table.shape[1:] == (7,)):
        raise InputError(f"{path}: it gives no change table, which is a matrix of seven columns")
    return table


def read_py(text: str, name: str) -> Struct:
    """A case as PYPOWER's `savecase` writes it: literal tables, which are read and never run."""
    fields = {}
    try:
        (function,) = (s for s in ast.parse(text).body if not _is_inert(s))
        *steps, end = (s for s in getattr(function, "body", []) if not _is_inert(s))
        for step in [*steps, end][: None if not isinstance(end, ast.Return) else -1]:
            match step:
                case ast.Assign([ast.Name("ppc")], ast.Dict() as value):
                    fields = ast.literal_eval(value)
                case ast.Assign([ast.Subscript(ast.Name("ppc"), ast.Constant(key))], value):
                    is_array = isinstance(value, ast.Call) and ast.unparse(value.func).endswith(
                        "array"
                    )
                    fields[key] = ast.literal_eval(value.args[0] if is_array else value)  # type: ignore[attr-defined]
                case _:
                    raise ValueError
    except (SyntaxError, ValueError, TypeError, IndexError, RecursionError, MemoryError):
        raise InputError(
            f"{name}: Python files are not run, and this one is not only tables as PYPOWER saves "
            "them; pass load_case the dict it returns"
        ) from None
    return Struct(name, fields)


def _is_inert(statement: ast.stmt) -> bool:
    is_text = isinstance(statement, ast.Expr) and isinstance(statement.value, ast.Constant)
    return is_text or isinstance(statement, ast.Import | ast.ImportFrom)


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
        fields = case_among(variables)
        # PYPOWER saves the tables as separate variables, and calls its struct ppc.
        return Struct(name, fields, pypower=fields is variables or fields is variables.get("ppc"))
    except MatlabError as error:
        raise InputError(f"{name}: {error}") from None
