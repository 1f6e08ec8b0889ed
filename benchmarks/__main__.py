"""Run parts of the benchmark, or all of them. Times need a machine that does nothing else."""

import argparse
import os
import pkgutil
import sys
from importlib import import_module
from pathlib import Path

for threads in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(threads, "1")  # before numpy loads: every solver gets one core

from benchmarks.harness import MISSED, flags  # noqa: E402


def parts() -> list[str]:
    folder = Path(__file__).parent
    names = [module.name for module in pkgutil.iter_modules([str(folder)])]
    return [
        name for name in names if "\ndef run() ->" in (folder / f"{name}.py").read_text("utf-8")
    ]


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("part", nargs="*", help=", ".join(parts()))
    parser.add_argument("--resume", action="store_true", help="keep the rows that are on file")
    parser.add_argument("--out", type=Path, default=flags.results, help="the folder for results")
    given = parser.parse_args()
    if unknown := set(given.part) - set(parts()):
        parser.error(f"no part {unknown.pop()!r}")
    flags.resume, flags.results = given.resume, given.out
    for name in given.part or parts():
        part, before = import_module(f"benchmarks.{name}"), len(flags.checked)
        print(f"\n{name}: {part.__doc__}", flush=True)
        part.run()
        lines = [f"{verdict}: {text}\n" for verdict, text in flags.checked[before:]]
        flags.results.mkdir(parents=True, exist_ok=True)
        (flags.results / f"{name}.txt").write_text("".join(lines), encoding="utf-8")
    return int(any(verdict == MISSED for verdict, _ in flags.checked))


if __name__ == "__main__":
    sys.exit(main())
