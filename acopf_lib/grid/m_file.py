"""MATPOWER's .m case files."""

import re

import numpy as np

from acopf_lib.grid.errors import InputError
from acopf_lib.grid.matpower import Struct

_FIELD = re.compile(r"mpc\.(\w+)\s*=\s*(\[[^\]]*\]|\{[^}]*\}|'[^']*'|[\d.]+);")


def read_m(text: str, name: str) -> Struct:
    """The struct of a file that assigns plain matrices."""
    text = re.sub(r"%.*|function .*", "", text)
    if rest := _FIELD.sub("", text).strip():
        raise InputError(f"{name}: cannot evaluate {rest[:40]!r}")
    fields: dict[str, object] = {}
    for field, value in _FIELD.findall(text):
        if value[0] == "'":
            fields[field] = value[1:-1]
        elif value[0] != "{":
            rows = value.strip("[]").replace(";", "\n").strip()
            fields[field] = np.loadtxt(rows.splitlines(), ndmin=2) if rows else []
    return Struct(name, fields)
