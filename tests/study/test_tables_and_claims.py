"""Panels, layouts, the stored full results, and claims with their tests."""

import json
import math
import re
import shutil
import subprocess
from base64 import b64encode

import nbformat
import pandas as pd
import pytest
from matplotlib.figure import Figure

import acopf_lib as acopf
from acopf_lib.study import Study, keys, layouts, method_cells, published, session, show
from acopf_lib.study.cells import MARKS, NOT_RUN, SKIPPED
from acopf_lib.study.claims import write_page
from acopf_lib.study.criteria import judged
from acopf_lib.study.runs import Record, Runs
from acopf_lib.study.tables import Table

LAYOUT = """
title = "Bounds"
[[panel]]
title = "Cuts"
[panel.Ours]
Value = "cuts.bound"
Time = "cuts.seconds"
Rounds = "cuts.rounds | ±50%"
Short = "gap(cuts.bound, twice)"
[panel.Paper]
Objective = "paper.obj"
"""


@pytest.fixture
def table_5(tmp_path, monkeypatch):
    monkeypatch.setattr(layouts, "LAYOUTS", tmp_path)
    monkeypatch.setattr(session, "SOURCE", tmp_path / "installed")

    def made(tier, name, layout=LAYOUT, out=tmp_path, **more):
        (tmp_path / "table_05_bounds.toml").write_text(layout, encoding="utf-8")
        result = {"bound": 1234.569, "seconds": 1.5, "rounds": 8}
        cuts = Runs({name: Record("stored", result), "ACTIVSg70k": Record("not run")}, {})
        study = Study("00_test", tier, out=out, **more)
        return study.paper_table(5, cuts=cuts, twice=2 * cuts["bound"])

    return made


def wide(rows, groups, columns, value=12345678.9):
    values = show.number(pd.Series(value, rows))
    layout = {f"Group {g}": {f"c{c}": values for c in range(columns)} for g in range(groups)}
    return Table.of("Table 12. Wide", rows, layout, note="A note.")


def test_a_layout_gives_formats_tolerances_and_the_papers_digits(table_5, tmp_path):
    table = table_5("full", "ACTIVSg10k")
    row = ["ACTIVSg10k", "1234.56±0.025", "1.50", "s", "8±4", "50.00±0.005", "2476851.62"]
    assert repr(table).splitlines()[3].split() == row
    frame = pd.read_csv(tmp_path / "tables/full/table_05_bounds.csv")
    assert frame["Ours: Value"].tolist() == ["1234.56", "not run"]
    assert frame["Made"].notna().tolist() == [True, False]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("cuts.rounds", "cut.rounds", "missing: cut"),
        ("cuts.rounds", "cuts.laps", "laps"),
        ("±50%", "tidy", "no format 'tidy'"),
        ("±50%", "±much", "no tolerance"),
        ("[panel.Paper]", '[[panel]]\n[panel.Ours]\nTime = "twice"', "two different columns"),
        ('"Bounds"', "Bounds", "line 2"),
    ],
)
def test_a_bad_layout_is_named_with_its_cause(table_5, old, new, cause):
    with pytest.raises(acopf.InputError, match=f"table_05_bounds.toml: .*{cause}"):
        table_5("demo", "case9", LAYOUT.replace(old, new))


@pytest.mark.parametrize("path", sorted(layouts.LAYOUTS.glob("*.toml")), ids=lambda p: p.stem)
def test_a_committed_layout_names_only_columns_that_the_paper_has(path):
    named = re.findall(r"\bpaper\.(\w+)", path.read_text(encoding="utf-8"))
    assert {*named} <= {*published(int(path.stem.split("_")[1]))}


def test_the_full_results_follow_a_smaller_tier_once_and_outlive_tables(table_5, tmp_path):
    assert "stored full" not in repr(table_5("demo", "case9"))
    for _ in range(2):
        assert repr(table_5("full", "ACTIVSg10k")).count("ACTIVSg10k") == 1
    table_5("full", "another seed's row", seed=1)
    shutil.rmtree(tmp_path / "tables")
    assert re.search("case9.*stored full.*ACTIVSg10k", repr(table_5("demo", "case9")), re.S)
    assert "ACTIVSg10k" not in repr(table_5("demo", "case9", cases="case9"))
    (tmp_path / "installed").mkdir()
    shutil.move(tmp_path / "data", tmp_path / "installed" / "data")
    assert "ACTIVSg10k" in table_5("quick", "case9", out=tmp_path / "new")._repr_html_()
    next(tmp_path.rglob("table_05_bounds.json")).write_text("{")
    assert "stored full" not in repr(table_5("demo", "case9"))


def test_the_head_of_a_table_shows_fewer_panels_and_its_files_keep_all(table_5, tmp_path):
    layout = LAYOUT + '[[panel]]\ntitle = "Details"\n[panel.More]\nDoubled = "twice"\n'
    table_5("full", "ACTIVSg10k", layout)
    table = table_5("demo", "case9", layout)
    assert repr(table).count("Doubled") == 2 and "Doubled" not in repr(table.head(1))
    assert re.search("case9.*stored full.*ACTIVSg10k", repr(table.head(1)), re.S)
    assert "Doubled" in (tmp_path / "tables/demo/table_05_bounds.md").read_text(encoding="utf-8")


def test_the_full_figure_follows_a_smaller_tiers(tmp_path, monkeypatch):
    shown = []
    monkeypatch.setattr("IPython.display.display", shown.append)
    for tier in ["full", "demo"]:
        (figure := Figure()).subplots().plot([1, len(shown), ord(tier[0])])
        Study("00_test", tier, out=tmp_path).figure("f", figure, full=True)
    image, own = shown
    assert image.data == (tmp_path / "figures/full/f.png").read_bytes()
    assert b64encode((tmp_path / "figures/demo/f.png").read_bytes()).decode() in own.data


def test_a_table_shows_and_plots_the_stored_rows_and_folds_the_rest(table_5, tmp_path):
    table_5("full", "ACTIVSg10k")
    table = table_5("demo", "case9")
    shown, _, rest = table._repr_html_().partition("<details>")
    assert "ACTIVSg10k" in shown and "case9" not in shown and "case9" in rest
    stored = Study("00_test", out=tmp_path).stored_table(5)
    assert stored.numbers("Paper: Objective").to_dict() == {"ACTIVSg10k": 2476851.62}
    assert stored.plot("Time").axes[0].lines[0].get_xydata().tolist() == [[1.5, 0]]
    assert "ACTIVSg10k" not in repr(table_5("demo", "case9", changed={"rho": 10}))


def test_a_verdict_has_its_own_words_and_details_stand_apart(tmp_path):
    study = Study("00_test", "quick", out=tmp_path)
    study.check("T1", "Digits", [1, 3], "it", "every < 2", ours="Up to {most}.", detail=True)
    study.not_comparable("T2", "Theirs", "Our loads differ.", [1])
    study.not_comparable("T3", "Unmeasured", "No run.", [NOT_RUN])
    main, details, _ = study.verdicts().sheet.panels
    assert main.rows == [("1", "T2", "Theirs", "not comparable", "Our loads differ.")]
    assert details.rows == [("2", "T1", "Digits", "not reproduced", "Up to 3.")]
    page = write_page(tmp_path).read_text()
    assert "| not comparable | 1 | 0 |" in page and "| not reproduced | 0 | 1 |" in page


@pytest.mark.parametrize(("groups", "columns", "value"), [(14, 4, 1e8), (1, 40, 1), (30, 1, 1)])
def test_a_wide_table_is_split_and_loses_no_column(groups, columns, value):
    table = wide(["a", "b"], groups, columns, value)
    panels = table.sheet.panels
    assert all(len(panel.columns) <= 16 and panel.room >= 0 for panel in panels)
    assert [c.label for panel in panels for c in panel.columns[1:]] == table.headings[1:]
    assert columns > 15 or all(len(run) == columns for p in panels for _, run in p.groups[1:])


def test_what_is_shown_leaves_out_the_runs_that_are_owed(tmp_path):
    cells = {
        "Bound": [1.0, 2.0, NOT_RUN],
        "Slow: Time": [SKIPPED, NOT_RUN, NOT_RUN],
        "Slower: Time": [NOT_RUN] * 3,
        "Paper: Rounds": [7, 8, 9],
    }
    frame = pd.DataFrame(cells, [*"abc"], dtype=object)
    table = Study("00_test", out=tmp_path).extra_table("t", "Owed", frame)
    assert table.sheet.panels[0].rows == [("a", "1.00", "skipped", "7"), ("b", "2.00", "…", "8")]
    for text in [repr(table), table._repr_html_(), table.markdown(), table.latex()]:
        assert "not run" not in text and "2 of 3 rows have been computed" in text
    assert (tmp_path / "tables/demo/t.csv").read_text().count("not run") == 6


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_latex_panels_fit_a_portrait_page(tmp_path):
    table = wide([f"20758epigrids-api{k}" for k in range(60)], 6, 3)
    # With no \makebox to hide it, TeX reports a panel that is wider than the text.
    body = table.latex().replace(r"\makebox[\linewidth]", r"\mbox")
    preamble = r"\documentclass{article}\usepackage{booktabs}\textwidth=16cm\begin{document}"
    (tmp_path / "t.tex").write_text(preamble + body + r"\end{document}")
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "t.tex"]
    ended = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert ended.returncode == 0 and not re.search("Overfull|too large", ended.stdout), ended.stdout


@pytest.mark.parametrize(
    ("measured", "reproduced", "in_trend", "verdict"),
    [
        ([1e-5, -1e-5], "every within 1e-4", None, "reproduced"),
        ([0, 0, -0.82], "every within 1%", "median within 1%", "reproduced in trend"),
        ([0, 0, -0.82], "every within 1%", "every within 50%", "not reproduced"),
        ([-1, 2], "most < 0", "some < 0", "reproduced in trend"),
        (5, "mean > 3.5 and mean < 4.5", None, "not reproduced"),
        ([True, False, True], "every", "most", "reproduced in trend"),
        ([True], None, "every", "reproduced in trend"),
        ([1, math.inf], "every < 2", None, "not reproduced"),
        ([1, MARKS["INF"], None, NOT_RUN], "every < 2", None, "reproduced"),
        ([MARKS["INF"], NOT_RUN], "every < 2", None, "not tested"),
        ([], "every", None, "not tested"),
    ],
)
def test_a_verdict_follows_its_stated_test(measured, reproduced, in_trend, verdict):
    found, test, ours = judged(measured, "the error", reproduced, in_trend)
    assert found == verdict and ("In trend if" in test) == bool(in_trend)
    assert not re.search(r"\b(nan|inf|INF|None|not run)\b", ours)


@pytest.mark.parametrize("test", ["median", "every", "all < 1", "every < inf", None, True])
def test_a_test_that_says_nothing_is_refused(test):
    with pytest.raises(acopf.InputError):
        judged([0.5], "the error", test, None)


def test_the_page_has_findings_then_counts_then_claims_then_misprints(tmp_path):
    for tier, error in [("quick", 0.5), ("full", 0.0)]:
        study = Study("00_test", tier, out=tmp_path)
        study.check("T1", "It is exact", [error], "the error", "every within 1%")
        study.check("T2", "It is fast", [NOT_RUN], "the gain", "every > 1")
        study.finding(2, f"Found at {tier}.", error)
        study.finding(1, f"First at {tier}.", pd.Series([error or NOT_RUN]))
        study.misprint("T3", "A digit is missing.")
        study.verdicts()
    old = [{"where": "T4", "claim": "Old", "verdict": "reproduced", "ours": "", "tier": "quick"}]
    (tmp_path / "tables/claims/01_old.json").write_text(json.dumps(old))
    page = write_page(tmp_path).read_text()
    order = ["1. First at quick", "2. Found at full", "| reproduced | 2 |", "within 1% of zero"]
    places = [page.index(text) for text in [*order, "| Old |", "A digit is missing"]]
    assert places == sorted(places) and page.count("A digit") == 1
    shown = repr(Study("00_test", out=tmp_path).verdicts())
    assert "It is exact" in shown and "It is fast" not in shown


def scaled(case):
    return {"buses": len(case.buses)}


def test_another_scientific_parameter_keeps_runs_and_tables_apart(tmp_path):
    given = {"tier": "full", "out": tmp_path, "workers": 1, "ramp": 0.5, "t_age": 5}
    Study.of("00_test", given, "ramp t_age").run(scaled, ["case9"])
    for change, state in [({}, "stored"), ({"t_age": 3}, "not run"), ({"ramp": 0.2}, "not run")]:
        study = Study.of("00_test", given | change | {"tier": "stored"}, "ramp t_age")
        assert study.run(scaled, ["case9"]).records["case9"].state == state
        assert study.rules == {name: change[name] for name in change.keys() & {"t_age"}}
    with pytest.raises(acopf.InputError, match="ramp must be"):
        Study.of("00_test", given | {"ramp": "half"}, "ramp")


def test_method_cells_run_in_the_callers_namespace_and_count_in_a_key(tmp_path, monkeypatch):
    monkeypatch.setattr(method_cells, "SOURCE", tmp_path)
    (tmp_path / "notebooks").mkdir()
    study, found = Study("00_test", out=tmp_path), set()
    for k in (1, 2):
        cells = [*map(nbformat.v4.new_code_cell, [f"def run(case):\n    return {k}", "1 / 0"])]
        cells[0].metadata.tags = ["method"]
        nbformat.write(nbformat.v4.new_notebook(cells=cells), tmp_path / "notebooks/01_a.ipynb")
        exec("study.cells_from('01_a')", space := {"__name__": "__main__", "study": study})
        assert space["run"](None) == k
        assert study.method_of("01_a").run(None) == k and "run" not in globals()
        found.add(keys.run_key(space["run"], acopf.load_case("case9"), {}))
    assert len(found) == 2
    with pytest.raises(acopf.InputError, match="no such notebook"):
        study.cells_from("02_b")
