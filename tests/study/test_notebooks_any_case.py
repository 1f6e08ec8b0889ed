"""Every notebook, on every kind of case that `bound` answers.

By default, a seeded sample of the pairs has each notebook and each kind at least once.
`EVERY_PAIR=1` in the environment runs them all.
"""

import ast
import linecache
import os
import random
import re

import matplotlib.pyplot as plt
import nbformat
import numpy as np
import pandapower as pp
import pytest

import acopf_lib as acopf
from acopf_lib.study.figures import is_blank
from acopf_lib.study.reproduce import SCORECARD, notebooks
from acopf_lib.study.tables import Sentence, Table

RING = [(1, 2), (2, 3), (3, 4), (4, 1)]
GARBLED = re.compile(
    r"\b(nan|None|inf|INF|no case|not run|n/a)\b|(?<![\w.])-(?![\w.])|: ?[.,]|\(\)"
)


def matpower(
    loads=(0, 40, 60, 30),
    lines=RING,
    generators=(1, 3),
    costs=("2 0 0 3 0.02 20 0", "2 0 0 3 0.05 30 0"),
    references=(1,),
    impedance="0.01 0.08",
    rating=150,
    pmin=0,
    band="1.1 0.9",
    more="",
):
    """The text of a small case file. By default, a ring of four buses with two generators."""
    tables = {
        "bus": [
            f"{k} {3 if k in references else 1} {mw} {mw / 4} 0 0 1 1 0 230 1 {band}"
            for k, mw in enumerate(loads, 1)
        ],
        "gen": [f"{k} 0 0 150 -150 1 100 1 200 {pmin}" for k in generators],
        "branch": [f"{k} {m} {impedance} 0 {rating} 0 0 0 0 1 -360 360" for k, m in lines],
        "gencost": costs[: len(generators)],
    }
    body = "".join(f"mpc.{name} = [{'; '.join(rows)}];\n" for name, rows in tables.items())
    return f"function mpc = mine\nmpc.version = '2';\nmpc.baseMVA = 100;\n{body}{more}"


def feeder(limits):
    """A pandapower file, with limits and a cost, or as one made for a power flow."""
    band = {"min_vm_pu": 0.9, "max_vm_pu": 1.1} if limits else {}
    rated = {"max_loading_percent": 100} if limits else {}
    net = pp.create_empty_network()
    high, *low = (pp.create_bus(net, kv, **band) for kv in (110, 20, 20, 20))
    grid = pp.create_ext_grid(net, high)
    if limits:
        pp.create_poly_cost(net, grid, "ext_grid", 40)
    pp.create_transformer(net, high, low[0], "25 MVA 110/20 kV", **rated)
    pp.create_line(net, low[0], low[1], 2, "NA2XS2Y 1x240 RM/25 12/20 kV", **rated)
    pp.create_switch(net, low[1], low[2], "b")
    pp.create_load(net, low[2], 4, 1)
    pp.create_sgen(net, low[1], 1)
    return pp.to_json(net)


HALVES = {"lines": [(1, 2), (3, 4)], "references": (1, 3)}
KINDS = {
    "no ratings": matpower(rating=0),
    "no least voltage": matpower(band="2 0"),
    "radial": matpower(lines=RING[:3]),
    "piecewise costs": matpower(costs=["1 0 0 3 0 0 80 1600 200 6400"] * 2),
    "concave costs": matpower(costs=["1 0 0 3 0 0 80 3200 200 5600"] * 2),
    "infeasible": matpower(loads=(0, 400, 60, 30)),
    "nearly infeasible": matpower(loads=(0, 132, 132, 132)),
    "pandapower": feeder(limits=True),
    "pandapower with no limits": feeder(limits=False),
    "one bus": matpower(loads=[50], lines=[], generators=[1]),
    "two buses": matpower(loads=(0, 50), lines=RING[:1], generators=[1]),
    "three buses": matpower(loads=(0, 40, 60), lines=[(1, 2), (2, 3), (3, 1), (3, 1)]),
    "zero cost": matpower(costs=["2 0 0 2 0 0"] * 2),
    "negative cost": matpower(costs=["2 0 0 2 -20 0", "2 0 0 2 5 0"]),
    "no load": matpower(loads=(0, 0, 0, 0)),
    "no resistance": matpower(impedance="0 0.2"),
    "islands": matpower(**HALVES),
    "dc line": matpower(
        **HALVES, more="mpc.dcline = [2 4 1 0 0 0 0 1 1 0 50 -10 10 -10 10 1 0.02];"
    ),
    # The relaxation burns the surplus in its lines, which no AC point can do.
    "no dispatch": matpower(pmin=72, rating=0),
}


def pairs():
    every = [notebook for notebook in notebooks() if notebook.stem != SCORECARD]
    if os.environ.get("EVERY_PAIR"):
        return [(notebook, kind) for notebook in every for kind in KINDS]
    kinds = random.Random(0).sample(list(KINDS), len(KINDS))
    light = [notebook for notebook in every if notebook.stem[:2] in ("01", "02", "05", "09")]
    return list(zip([*every, *light * len(kinds)], kinds, strict=False))


def run_cells(notebook, show, **parameters):
    """Run the code cells in this process, as papermill would in a kernel."""
    names = {"__name__": "__main__"}
    for number, cell in enumerate(nbformat.read(notebook, 4).cells):
        if cell.cell_type == "code":
            file = f"<{notebook.stem}, cell {number}>"  # a run's key is made from this source
            linecache.cache[file] = (0, None, cell.source.splitlines(keepends=True), file)
            tree = ast.parse(cell.source)
            last = tree.body.pop() if isinstance(tree.body[-1], ast.Expr) else None
            exec(compile(tree, file, "exec"), names)
            if last:
                show(eval(compile(ast.Expression(last.value), file, "eval"), names))
            if "parameters" in cell.metadata.get("tags", []):
                names |= parameters
            for figure in map(plt.figure, plt.get_fignums()):
                show(figure)
                plt.close(figure)


def draw_once(figure, path, **_):
    if path.suffix == ".png":
        figure.draw_without_rendering()
    path.touch()


def prose(output):
    """The sentences in an output. A table's other cells may hold marks such as INF."""
    if isinstance(output, Sentence):
        return [output.text]
    if isinstance(output, Table):
        ours = [
            c.values for (_, heading), c in output.columns.items() if heading == "What we found"
        ]
        return [output.title, *(text for column in ours for text in column)]
    if isinstance(output, plt.Figure):
        return [axes.get_title("left") for axes in output.axes]
    return []


@pytest.mark.filterwarnings("ignore::acopf_lib.InputWarning")
@pytest.mark.parametrize("kind", KINDS)
def test_the_odd_cases_are_what_they_are_called(kind, tmp_path):
    (file := tmp_path / "mine").write_text(KINDS[kind])
    result = acopf.bound(file, primal=True, progress=False)
    assert result.status == ("infeasible" if kind == "infeasible" else "bounded")
    assert (result.dispatch is None) == (kind in ("infeasible", "no dispatch"))


@pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::acopf_lib.InputWarning")
@pytest.mark.parametrize(("notebook", "kind"), pairs(), ids=lambda v: getattr(v, "stem", v))
def test_a_notebook_gets_to_its_end_in_whole_sentences(notebook, kind, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "my grids").mkdir()
    name = f"my grids/grid $1.{'json' if 'pandapower' in kind else 'm'}"
    (tmp_path / name).write_text(KINDS[kind])
    shown = []
    monkeypatch.setattr("IPython.display.display", shown.append)
    # Drawing a figure once finds its faults, and is quicker than writing its two files.
    monkeypatch.setattr(plt.Figure, "savefig", draw_once)
    with plt.rc_context():
        run_cells(notebook, shown.append, cases=name, out="results")
    texts = [text for output in shown for text in prose(output)]
    assert texts and [text for text in texts if GARBLED.search(text)] == []
    if kind == "infeasible":
        assert any(re.search(rf"(For|out) {re.escape(name)}|status is infeas", t) for t in texts)
    figures = [output for output in shown if isinstance(output, plt.Figure)]
    assert [axes.get_xlabel() for f in figures for axes in f.axes if is_blank(axes)] == []


def test_with_no_ratings_the_loading_plot_shows_the_largest_flows():
    result = acopf.bound("case57", primal=True, progress=False)
    flows, axes = result.branches, result.plot_loading(plt.Figure().subplots())
    mva = np.maximum(
        abs(flows.p_from_mw + 1j * flows.q_from_mvar), abs(flows.p_to_mw + 1j * flows.q_to_mvar)
    )
    assert [bar.get_width() for bar in axes.patches] == pytest.approx(mva.nlargest(15))
    assert "MVA" in axes.get_xlabel() and not axes.lines
