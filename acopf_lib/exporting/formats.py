"""The lines of an MPS or an LP file. Numbers keep every digit."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from acopf_lib.base.arrays import Floats
from acopf_lib.base.display import UNITS
from acopf_lib.base.errors import InputError
from acopf_lib.base.files import PathLike
from acopf_lib.exporting.matrices import Matrices

TERMS_IN_A_LINE = 4  # LP readers limit a line's length


def writer_for(path: PathLike) -> Callable[[Matrices], Iterator[str]]:
    """The function that gives a model's lines, in the format that the suffix names."""
    try:
        return {".mps": mps_lines, ".lp": lp_lines}[Path(path).suffix.lower()]
    except KeyError:
        raise InputError(f"{path}: cannot tell its format: end the name in .mps or .lp") from None


def mps_lines(model: Matrices) -> Iterator[str]:
    """Readers disagree on the sign of the cost's right-hand side, so the constant has a variable
    fixed at 1. By MPS's convention QUADOBJ holds 2 · a."""
    yield from (f"* {_title(model)}", f"NAME {_plain(model.name)}", "ROWS", " N cost")
    for row, equality in zip(model.rows, model.equality, strict=True):
        yield f" {'E' if equality else 'G'} {row}"
    yield "COLUMNS"
    by_column = _entries(model.matrix.tocsc(), model.rows)
    integer = set(model.integer_columns)
    for column, cost, entries in zip(model.columns, model.linear.tolist(), by_column, strict=True):
        if column in integer:
            yield "    MARKER 'MARKER' 'INTORG'"
        if cost or not entries:
            yield f"    {column} cost {cost!r}"
        yield from (f"    {column} {row} {value!r}" for row, value in entries)
        if column in integer:
            yield "    MARKER 'MARKER' 'INTEND'"
    yield from (f"    Constant cost {model.constant!r}", "RHS")
    yield from (f"    rhs {row} {value!r}" for row, value in _nonzero(model.rows, model.rhs))
    yield "BOUNDS"
    for column, low, high in _limits(model):
        if np.isfinite(low):
            yield f" LO limit {column} {low!r}"
        else:
            yield f" {'MI' if np.isfinite(high) else 'FR'} limit {column}"
        if np.isfinite(high):
            yield f" UP limit {column} {high!r}"
    yield " FX limit Constant 1.0"
    if curved := _nonzero(model.columns, 2 * model.quadratic):
        yield "QUADOBJ"
        yield from (f"    {column} {column} {value!r}" for column, value in curved)
    yield "ENDATA"


def lp_lines(model: Matrices) -> Iterator[str]:
    """Readers disagree on a bare number in the cost, so the constant has a variable fixed at 1."""
    nothing = [(model.columns[0], 0.0)]
    yield from (f"\\ {_title(model)}", "Minimize", " cost:")
    yield from _sum([*_nonzero(model.columns, model.linear), ("Constant", model.constant)])
    if curved := _nonzero(model.columns, 2 * model.quadratic):
        yield from (
            "   + [",
            *_sum([(f"{column}^2", value) for column, value in curved]),
            "   ] / 2",
        )
    yield "Subject To"
    by_row = _entries(model.matrix, model.columns)
    for row, entries, equality, rhs in zip(
        model.rows, by_row, model.equality, model.rhs.tolist(), strict=True
    ):
        *lines, last = _sum(entries or nothing)
        yield from (f" {row}:", *lines, f"{last} {'=' if equality else '>='} {rhs!r}")
    yield from ("Bounds", " Constant = 1")
    yield from (f" {low:+} <= {column} <= {high:+}" for column, low, high in _limits(model))
    if integer := model.integer_columns:
        yield from ("General", *(f" {column}" for column in integer))
    yield "End"


def _entries(matrix: Any, names: tuple[str, ...]) -> Iterator[list[tuple[str, float]]]:
    """The named entries of each row of a CSR matrix, or of each column of a CSC one."""
    for start, stop in pairwise(matrix.indptr.tolist()):
        where, values = matrix.indices[start:stop].tolist(), matrix.data[start:stop].tolist()
        yield [(names[k], value) for k, value in zip(where, values, strict=True)]


def _nonzero(names: tuple[str, ...], values: Floats) -> list[tuple[str, float]]:
    return [(name, value) for name, value in zip(names, values.tolist(), strict=True) if value]


def _limits(model: Matrices) -> Iterable[tuple[str, float, float]]:
    return zip(model.columns, model.lower.tolist(), model.upper.tolist(), strict=True)


def _sum(terms: list[tuple[str, float]]) -> Iterator[str]:
    for k in range(0, len(terms), TERMS_IN_A_LINE):
        yield "   " + " ".join(
            f"{'-' if value < 0 else '+'} {abs(value)!r} {name}"
            for name, value in terms[k : k + TERMS_IN_A_LINE]
        )


def _title(model: Matrices) -> str:
    units = f"{UNITS[model.objective]}, per unit of {model.base_mva:g} MVA"
    return f"Linear relaxation of {_plain(model.name)}: {units}"


def _plain(name: str) -> str:
    return re.sub(r"[^\w.-]", "_", name, flags=re.ASCII)[:80] or "case"
