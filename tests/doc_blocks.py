"""Runs the fenced blocks of one page of the manual, in order: `python doc_blocks.py PAGE`.

test_docs.py starts it in a copy of the checkout. docs/code.md says what each kind of block means.
"""

import doctest
import re
import shutil
import subprocess
import sys
import textwrap
from pathlib import Path
from typing import NamedTuple

# Long examples get a small size, unless the page shows what the large one prints.
SMALLER = {
    r"\b(pglib_opf_)?(case)?\d{4,}_?(pegase|goc|rte|epigrids|wp)\b": "pglib_opf_case30_ieee",
    r"\b(case_)?ACTIVSg(\d+k|2000)\b": "case30",
    r"--outages all\b": "--outages 3,17",
    r"\bONLY=0\d\b": "ONLY=01",
    r"\bTIER=(full|quick)\b": "TIER=stored",
    r"\bmake reproduce\b(?![^#\n]*TIER=)": "make reproduce TIER=demo",
    r"\bmake reproduce\b(?![^#\n]*ONLY=)": "make reproduce ONLY=01",
}
# What may not run as it is written, and what is checked in its place.
INSTEAD = {
    # These are `make test` itself, or else they fetch packages or run for an hour.
    r"\bmake (?=(test|lint|pytest|nbval|wheel|site|lowest|pins|bench)\b)": "make --dry-run ",
    r"\bmake lab\b": "JUPYTER_CONFIG_DIR=~/show_config make lab",  # it would serve for ever
    # The tests do not need conda, so only the file and the name in it are checked.
    r"\b(conda env|micromamba) create (-f|--file) ": "test -f ",
    r"\b(conda|micromamba) activate (\S+)": r"grep -x 'name: \2' environment.yml",
    r"(?<![\w.])/tmp/": "../",
}
# Names that a Python block may take as given.
GIVEN = {
    "acopf": "import acopf_lib as acopf",
    "net": "import pandapower.networks; net = pandapower.networks.case9()",
    "pypower": "import pypower.api",
    "study": "from acopf_lib.study import *; study = Study('example')",
}
# Files that stand for the reader's own grid.
OWN_GRID = r"(?<![\w/])(?:~/)?(?:grids/\w+|grid|mine)\.(?:m|json)\b"

FENCE = re.compile(
    r"^(?P<margin>[ \t>]*)(?P<fence>`{3,}|~{3,}) *(?P<language>[^\s`]*)[^`\n]*\n"
    r"(?P<text>.*?)(?:^[ \t>]*(?P=fence)[`~]*[ \t]*$|\Z)",
    re.MULTILINE | re.DOTALL,
)
DATA = {"text", "csv", "json", "matlab"}
MESSAGE = r"(acopf: \w+: )?\S+\.\w+: "
CODE = r"(?m)^\s*(\$ |>>> |(\S*/)?(acopf|make|papermill|pip|python3?) |import )|acopf\.\w+\("


class Block(NamedTuple):
    line: int
    language: str
    text: str


def blocks(page):
    """A block that names no language holds commands, or else a message about a file."""
    for found in FENCE.finditer(page):
        text = re.sub(rf"(?m)^{found['margin'].rstrip()}", "", found["text"])
        text = textwrap.dedent(text)
        language = found["language"] or ("text" if re.match(MESSAGE, text) else "bash")
        yield Block(page.count("\n", 0, found.start()) + 1, language, text)


def run_page(page):
    found = list(blocks(page))
    shown = "".join(block.text for block in found if block.language in ("console", "pycon"))
    changes = {old: new for old, new in SMALLER.items() if not re.search(old, shown)} | INSTEAD
    names = {"__name__": "__main__"}
    for line, language, text in found:
        print(f"The {language} block at line {line}", file=sys.stderr, flush=True)
        if language in DATA:
            assert not re.search(CODE, text), f"this is code, so do not mark it as {language}"
            continue
        assert language in RUNNERS, f"no way to run {language}: use {[*RUNNERS, *sorted(DATA)]}"
        for old, new in changes.items():
            text = re.sub(old, new, text)
        for name in re.findall(OWN_GRID, text):
            supply_grid(Path(name).expanduser())
        RUNNERS[language](text, names)


def supply_grid(path):
    from acopf_lib.readers.stock import stock_path

    if path.exists():
        return
    path.parent.mkdir(parents=True, exist_ok=True)
    if path.suffix == ".m":
        shutil.copy(stock_path("case30"), path)
    else:
        import pandapower.networks

        pandapower.to_json(pandapower.networks.case30(), str(path))


def supply_names(text, names):
    for name, code in GIVEN.items():
        used, set_here = rf"(?<![\w.]){name}\b", rf"(?m)(^|>>> ){name} = |\bas {name}\b"
        if name not in names and re.search(used, text) and not re.search(set_here, text):
            exec(code, names)


def run_python(text, names):
    supply_names(text, names)
    # From a file, so that tracebacks and `inspect` can quote it.
    source = Path.home() / f"block_{abs(hash(text))}.py"
    source.write_text(text, encoding="utf-8")
    exec(compile(text, source, "exec"), names)


def run_pycon(text, names):
    supply_names(text, names)
    test = doctest.DocTestParser().get_doctest(text, names, "this block", None, 0)
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS)
    failed, tried = runner.run(test, clear_globs=False)
    assert tried and not failed, "it does not print what the page shows"
    names.update(test.globs)


def shell(script):
    command = ["bash", "-e", "-o", "pipefail", "-c", script]
    return subprocess.run(command, capture_output=True, encoding="utf-8", check=False)


def run_bash(text, _):
    """A line at a time would lose `cd` and `source`. Bash does not stop at `false && true`."""
    ended = shell(re.sub(r"(?m)^(?!\s*(?:if|while) )(.*?) && ", r"\1 || exit; ", text))
    assert ended.returncode == 0, f"{text}\n{ended.stdout}\n{ended.stderr}"


def run_console(text, _):
    before, *parts = re.split(r"(?m)^\$ ((?:.*\\\n)*.*)\n", text)
    assert parts and not before.strip(), "a console block starts with `$ `"
    for command, shown in zip(parts[::2], parts[1::2], strict=True):
        ended = shell(command)
        report = f"$ {command}\n{ended.stdout}\n{ended.stderr}\nexit status {ended.returncode}"
        refused = re.search(r"(?m)^(acopf: error: |verified +False)", shown)
        assert bool(ended.returncode) == bool(refused), report
        told = re.findall(r"(?m)^acopf: (?:error|warning): .*\n", ended.stderr)
        printed = "".join(line for line in told if line.split()[1] in shown) + ended.stdout
        assert not shown.strip() or agrees(shown, printed), report


def agrees(shown, printed):
    """`...` stands for any text. Another CPU may give another last decimal, and other times."""
    shown = re.sub(r"(?m)^(seconds +).*", r"\1...", shown.strip())
    shown = re.sub(r"(\.\d+)\d", r"\1...", shown)
    return doctest.OutputChecker().check_output(shown, printed.strip(), doctest.ELLIPSIS)


def apply_diff(text, folder):
    """Change the file that the first line names. Lines with no context go at its end."""
    heading, *lines = text.splitlines(keepends=True)
    path = Path(folder, heading.removeprefix("+++").strip())
    old, new = ("".join(line[1:] for line in lines if line[0] in kept) for kept in (" -", " +"))
    source = path.read_text(encoding="utf-8")
    assert not old or source.count(old) == 1, f"{path} does not have these lines once"
    path.write_text(source.replace(old, new) if old else f"{source}\n\n{new}", encoding="utf-8")
    return path


RUNNERS = {"bash": run_bash, "console": run_console, "python": run_python, "pycon": run_pycon}
RUNNERS["diff"] = lambda text, _: apply_diff(text, Path.cwd())

if __name__ == "__main__":
    run_page(Path(sys.argv[1]).read_text(encoding="utf-8"))
