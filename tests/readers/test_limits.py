"""Input past a stated limit is refused by name, in a process with little memory and time."""

import io
import os
import struct
import subprocess
import sys
import zipfile
import zlib

import pytest
from matpower_text import TRIANGLE

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the caps")

CAPPED = """import resource
resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9, 2 * 10**9))
resource.setrlimit(resource.RLIMIT_CPU, (60, 60))
from acopf_lib.cli import main
raise SystemExit(main())"""
CASE, PROFILE, SAVED = ["info"], ["bound", "case1354pegase", "--profile"], ["verify", "case9"]


def profile_of(periods):
    return "period,factor\n" + "".join(f"{t},1\n" for t in range(periods))


def mat_of_zeros():
    packed = zlib.compress(struct.pack("<II", 14, 2**30) + bytes(3 * 10**8), 1)
    head = b"MATLAB 5.0 MAT-file".ljust(124) + b"\0\1IM"
    return head + struct.pack("<II", 15, len(packed)) + packed


def zip_of_zeros(member):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as zipped:
        zipped.writestr(member, bytes(2 * 10**8))
    return file.getvalue()


def mat_of_cells(count):
    def element(kind, data):
        return struct.pack("<II", kind, len(data)) + data

    def array(kind, rows, content):
        head = element(6, struct.pack("<II", kind, 0)) + element(5, struct.pack("<II", rows, 1))
        return element(14, head + element(1, b"") + content)

    cells = array(1, 1000, 1000 * array(6, 1, element(9, bytes(8))))
    packed = zlib.compress(array(1, count // 1000, count // 1000 * cells), 1)
    return b"MATLAB 5.0 MAT-file".ljust(124) + b"\0\1IM" + element(15, packed)


def workbook_of(row, count):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as zipped:
        zipped.writestr("xl/worksheets/sheet1.xml", f"<sheetData>{row * count}</sheetData>")
    return file.getvalue()


@pytest.mark.parametrize(
    ("command", "content", "cause"),
    [
        (CASE, lambda: 10**10, "limit of 256 MB"),
        (CASE, lambda: TRIANGLE + "x = " + "(" * 10**6, "nested more than"),
        (CASE, lambda: TRIANGLE + "x = 1;" + "x = [x x];" * 60, "20,000,000 entries"),
        (CASE, lambda: TRIANGLE + "x = 1;\n" * 260_000, "1,000,000 tokens"),
        (CASE, lambda: TRIANGLE + "x = {" + "1 " * 1_100_000 + "};", "1,000,000 tokens"),
        (CASE, lambda: TRIANGLE + "x = [" + "1 " * 20_000_001 + "];", "20,000,000 entries"),
        (CASE, lambda: TRIANGLE + "while true, mpc.bus(1, 3) = 1; end", "400,000 steps"),
        (CASE, lambda: mat_of_cells(1_001_000), "1,000,000 arrays"),
        (CASE, mat_of_zeros, "unpacks to more than"),
        (CASE, lambda: '{"bus": [' + "[]," * 30_000_000, "lists and objects"),
        (PROFILE, lambda: 10**10, "limit of 64 MB"),
        (PROFILE, lambda: profile_of(50_000), "40,000 periods"),
        (PROFILE, lambda: profile_of(39_000), "50,000,000 loads"),
        (PROFILE, lambda: zip_of_zeros("xl/workbook.xml"), "limit of 128 MB"),
        (PROFILE, lambda: workbook_of(f"<row>{'<c><v>1</v></c>' * 900}</row>", 9000), "cells"),
        (PROFILE, lambda: workbook_of('<row><c r="A1"/><c r="XFD1"/></row>', 495), "cells"),
        (PROFILE, lambda: "period 1 2\n" + ("1 " * 900 + "\n") * 9000, "8,000,000 cells"),
        (SAVED, lambda: zip_of_zeros("header.npy"), "too many for a certificate"),
    ],
)
def test_input_past_a_limit_is_refused(tmp_path, command, content, cause):
    path, made = tmp_path / "input", content()
    with path.open("wb") as file:
        if isinstance(made, int):
            file.truncate(made)  # a hole, which takes no room
        else:
            file.write(made.encode() if isinstance(made, str) else made)
    ended = subprocess.run(
        [sys.executable, "-c", CAPPED, *command, path],
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
        capture_output=True,
        text=True,
        check=False,
    )
    path.unlink()
    assert ended.returncode == 2 and cause in ended.stderr, ended.stderr
