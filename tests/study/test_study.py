"""The notebooks' machinery: keys, resuming, tiers, tables, and nbval's comparison."""

import csv
import importlib.util
import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import nbformat
import pandas as pd
import pytest
from matplotlib.figure import Figure
from matpower_text import TRIANGLE

import acopf_lib as acopf
from acopf_lib.readers.stock import stock_path
from acopf_lib.study import Study, about, gap, keys, known, outcome, published, show
from acopf_lib.study import reproduce as running
from acopf_lib.study.cells import NOT_RUN
from acopf_lib.study.claims import write_page
from acopf_lib.study.session import PAPERS_VALUES
from acopf_lib.study.tables import Table

CHECKOUT = Path(__file__).parents[2]
CASES = ["case9", "case14"]
AWKWARD = r"=SUM(1) <b>a_b|c</b> 5% & $x$ #1 {^~\input} [α≤ρ²] Łódź 北"


def total_load(case, factor=1.0):
    return {"load": factor * case.buses.load_mw.sum(), "nothing": None}


def fails_on_nine_buses(case):
    return {"share": 1 / (len(case.buses) - 9)}


def study_at(tier, out, **more):
    return Study("00_test", tier, out=out, workers=1, **more)


def states(runs):
    return [record.state for record in runs.records.values()]


def files_in(folder):
    return {path: path.stat().st_mtime_ns for path in folder.rglob("*") if path.is_file()}


def module_at(path):
    spec = importlib.util.spec_from_file_location(path.stem, path)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def test_a_key_follows_content_settings_and_version_but_not_the_name(monkeypatch):
    case = acopf.load_case("case9")
    key = keys.run_key(total_load, case, {"a": 1, "b": 2})
    assert keys.run_key(total_load, case.replace(name="other"), {"b": 2, "a": 1}) == key
    others = [
        keys.run_key(total_load, case.with_scaled_loads(1 + 1e-12), {"a": 1, "b": 2}),
        keys.run_key(total_load, case.without_branch(2), {"a": 1, "b": 2}),
        keys.run_key(total_load, case, {"a": 2, "b": 1}),
        keys.run_key(fails_on_nine_buses, case, {"a": 1, "b": 2}),
    ]
    monkeypatch.setattr(keys, "METHOD_VERSION", keys.METHOD_VERSION + 1)
    assert len({key, *others, keys.run_key(total_load, case, {"a": 1, "b": 2})}) == 6


def test_a_key_follows_the_code_that_an_experiment_uses_but_not_its_wording(tmp_path):
    source = "K = 2\ndef inner(n):\n    return K * n\ndef run(case):\n    return [inner(n) for n in (1, 2)]\n"  # noqa: E501

    def key(name, old="", new=""):
        (path := tmp_path / f"{name}.py").write_text(source.replace(old, new))
        return keys.run_key(module_at(path).run, acopf.load_case("case9"), {})

    assert key("a") == key("b", "(case):\n", '( case ):  # why\n    """What."""\n')
    assert len({key("a"), key("c", "K = 2", "K = 3"), key("d", "K * n", "K + n")}) == 3


def test_what_a_key_cannot_see_is_refused(tmp_path):
    study = study_at("quick", tmp_path)
    for opaque in [pd.Series([1.0]), study]:
        with pytest.raises(TypeError, match="cannot be keyed"):
            study.run(total_load, CASES, factor=opaque)


def test_full_resumes_and_makes_a_damaged_run_again(tmp_path):
    first = study_at("full", tmp_path).run(total_load, CASES[:1], factor=2)
    second = study_at("full", tmp_path).run(total_load, CASES, factor=2)
    assert states(first) + states(second) == ["computed now", "stored", "computed now"]
    assert second["load"].tolist() == pytest.approx([630, 518])
    next(tmp_path.rglob("case14-*.json")).write_text('{"result": {"lo')
    third = study_at("full", tmp_path).run(total_load, CASES, factor=2)
    assert states(third) == ["stored", "computed now"]
    assert third["load"].tolist() == second["load"].tolist()


def test_quick_neither_reads_nor_writes_what_full_keeps(tmp_path):
    def write(tier):
        study = study_at(tier, tmp_path)
        runs = study.run(total_load, CASES)
        study.table("t", "Load", {"": {"MW": show.number(runs["load"])}}, [runs])
        return states(runs)

    assert write("quick") == ["computed now"] * 2
    assert write("stored") == ["not run"] * 2
    assert write("full") == ["computed now"] * 2
    kept = files_in(tmp_path / "data") | files_in(tmp_path / "tables" / "full")
    assert write("quick") == ["computed now"] * 2
    assert files_in(tmp_path / "data") | files_in(tmp_path / "tables" / "full") == kept
    assert "Tier quick" in (tmp_path / "tables" / "t.md").read_text()
    assert write("stored") == ["stored"] * 2
    assert re.search("Tier full.*Runs: stored", (tmp_path / "tables/full/t.md").read_text())


def test_slow_columns_can_wait_and_a_partial_run_says_so(tmp_path):
    waiting = study_at("full", tmp_path, max_buses=0)
    assert states(waiting.run(total_load, CASES)) == ["computed now"] * 2
    assert states(waiting.run(total_load, CASES, max_buses=99, factor=2)) == ["not run"] * 2
    study = study_at("full", tmp_path)
    fast, slow = study.run(total_load, CASES), study.run(total_load, CASES, max_buses=9, factor=2)
    columns = {"Gap": show.percent(gap(fast["load"], slow["load"])), "None": slow["nothing"]}
    assert study.table(None, "", {"": columns}, [fast, slow]).cells == [
        ["case9", "50.00", "-"],
        ["case14", "not run", "not run"],
    ]


def test_a_failed_run_spoils_only_its_row_and_is_not_kept(tmp_path):
    study = study_at("full", tmp_path)
    runs = study.run(fails_on_nine_buses, CASES)
    table = study.table(None, "", {"": {"Share": show.number(runs["share"])}}, [runs])
    assert [row[1] for row in table.cells] == ["failed", "0.20"]
    assert "case9 failed: ZeroDivisionError" in table.note
    assert len(files_in(tmp_path)) == 1
    with pytest.raises(ZeroDivisionError):
        study_at("demo", tmp_path).run(fails_on_nine_buses, CASES)


@pytest.fixture
def said(monkeypatch):
    sentences = []
    monkeypatch.setattr("acopf_lib.study.session.say", sentences.append)
    return sentences


def test_a_case_that_lacks_a_need_is_left_out_with_one_sentence_and_no_run_is_kept(tmp_path, said):
    (heavy := tmp_path / "heavy.m").write_text(TRIANGLE.replace("12 1 90", "12 1 900"))
    study = study_at("full", tmp_path, cases=f"{heavy}, case9")
    for _ in range(2):
        runs = study.run(total_load, study.pick_cases([]), needs=["solution"])
        study.explain(runs["load"], "this would be a second reason")
    assert said == [f"The experiment total_load leaves out {heavy}: it is infeasible."]
    table = study.table(None, "", {"": {"MW": show.number(2 * runs["load"])}}, [runs])
    assert [row[1:] for row in table.cells] == [["n/a"], ["630.00"]]
    assert f"{heavy} left out: it is infeasible" in table.note
    assert len(files_in(tmp_path / "data")) == 1
    assert states(study.run(total_load, ["case9"])) == ["stored"]  # the needs are not in the key
    with pytest.raises(acopf.InputError, match="no need 'luck'"):
        study.lacks("case9", "luck")


def test_a_missing_figure_is_explained_for_a_users_case_alone(tmp_path, said):
    study = study_at("quick", tmp_path, cases="case9")
    runs = study.run(total_load, CASES)
    study.explain(runs["load"], "there is no load")
    study.explain(runs["nothing"], "there is nothing")
    assert said == ["For case9, there is nothing."]


def test_a_blank_panel_and_an_empty_table_say_so(tmp_path):
    study, figure = study_at("quick", tmp_path), Figure()
    drawn, blank = figure.subplots(2)
    drawn.plot([1, 2])
    blank.semilogy([NOT_RUN, NOT_RUN])
    study.figure("f", figure, "No $bound$.")
    assert [[text.get_text() for text in axes.texts] for axes in figure.axes] == [
        [],
        ["No $bound$."],
    ]
    table = study.table(None, "Proofs", {}, [], rows=[])
    assert repr(table) == "Proofs: there are none." and repr(table) in table._repr_html_()


def test_own_cases_replace_the_tiers_and_never_take_a_stock_cases_row(tmp_path):
    mine = shutil.copy(stock_path("case9"), tmp_path / "a, b.m")
    study = study_at("quick", tmp_path, cases=str(mine))
    names = study.pick_cases(["case14"])
    assert study.run(total_load, names, max_buses=1)["load"].tolist() == [315]
    edited = shutil.copy(mine, tmp_path / "case1354pegase.m")
    both = study_at("quick", tmp_path, cases=f"{edited}, case1354pegase")
    assert [len(both.case(name).buses) for name in both.pick_cases([])] == [9, 1354]
    assert both.pick_cases([])[1] == "1354pegase"


@pytest.mark.parametrize(
    "given",
    [{"tier": "fast"}, {"seed": -1}, {"time_limit": "soon"}, {"engine": "x"}, {"cases": 3}],
)
def test_a_bad_parameter_is_named(given):
    with pytest.raises(acopf.InputError, match=re.escape(repr(*given.values()))):
        Study("00_test", **given)


def test_full_verdicts_take_the_place_of_quick_ones_where_they_were_tested(tmp_path):
    for tier, second_evidence in [("quick", [1]), ("full", []), ("demo", [1])]:
        study = study_at(tier, tmp_path)
        study.claim("T1", "First", [1], f"{about(7, '.0f', 2)} rounds", reproduced=tier != "full")
        study.claim("T2", "Second", second_evidence, "x", reproduced=False, in_trend=True)
        study.verdicts()
    assert write_page(tmp_path).read_text().splitlines()[-2:] == [
        "| T1 | First | not reproduced | 7 rounds | Not stated. | full |",
        "| T2 | Second | reproduced in trend | x | Not stated. | quick |",
    ]


def test_the_papers_cells_keep_their_digits_and_marks():
    cells = show.Column(published(7)["gurobi_obj"])
    assert cells.cell("10192epigrids-sad") == "1672998.72†"
    assert cells.cell("20758epigrids-api") == "-"
    assert len(known(published(7)["mosek_obj"])) == 2


def test_arithmetic_on_a_missing_cell_keeps_its_reason_and_the_others_shape():
    assert repr(published(5)["obj"].iloc[0] / NOT_RUN) == "not run"
    values = pd.Series([1.0, 2.0], ["a", "b"])
    assert show.Column(NOT_RUN - values).cell("b") == "not run"
    assert (values / NOT_RUN).isna().tolist() == [True, True]


def test_printed_bounds_are_still_bounds():
    values = pd.Series([1234.569, -1234.561])
    assert [show.bound(values).cell(k) for k in (0, 1)] == ["1234.56", "-1234.57"]
    assert [show.cost(values).cell(k) for k in (0, 1)] == ["1234.57", "-1234.56"]


@pytest.fixture
def awkward(tmp_path):
    layout = {AWKWARD: {AWKWARD: show.number(pd.Series({AWKWARD: -1.5, "[x]": NOT_RUN}))}}
    table = Table.of(AWKWARD, [AWKWARD, "[x]"], layout, note=AWKWARD)
    table.write(tmp_path / "t")
    return table


def test_a_users_text_stays_text(awkward, tmp_path):
    heading, row, _ = csv.reader((tmp_path / "t.csv").read_text(encoding="utf-8").splitlines())
    assert row[:2] == [f"'{AWKWARD}", "-1.50"] and heading[1].startswith("'=")
    assert "<b>a" not in awkward._repr_html_()
    rows = [line for line in awkward.markdown().splitlines() if line.startswith("|")]
    assert {len(re.findall(r"(?<!\\)\|", line)) for line in rows} == {3}
    assert awkward.latex().isascii() and r"\input" not in awkward.latex()


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_latex_compiles(awkward, tmp_path):
    document = r"\documentclass{article}\usepackage{booktabs,graphicx}\begin{document}\input{t}"
    (tmp_path / "all.tex").write_text(document + r"\end{document}")
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "all.tex"]
    ended = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert ended.returncode == 0, ended.stdout


@pytest.mark.parametrize(
    ("committed", "fresh", "same"),
    [
        ("74009.27 in 1.25 s", "74009.26 in 31.00 s", True),
        ("74009.27", "74012.25", False),
        ("0.25", "-0.25", False),
        ("18±6 rounds", "23±8 rounds", True),
        ("18±6 rounds", "25±8 rounds", False),
        ("186 cuts", "187 cuts", False),
        ("case118 bounded", "case118 infeasible", False),
        ("1.00 2.00", "1.00", False),
        ("1.00", "nan", False),
    ],
)
def test_nbval_masks_only_times(committed, fresh, same):
    differences = module_at(CHECKOUT / "notebooks" / "conftest.py").differences
    assert (not differences(committed, fresh)) == same


@pytest.mark.parametrize("only", ["3", "03", "cut-computation", "03_cut_computation.ipynb"])
def test_a_notebook_is_chosen_by_number_or_name(only):
    assert [path.stem for path in running.notebooks(only)] == ["03_cut_computation"]


@pytest.mark.parametrize("only", ["33", "tea"])
def test_an_unknown_notebook_is_refused_with_the_choices(only):
    with pytest.raises(acopf.InputError, match="01_first_tour"):
        running.notebooks(only)


def test_reproduce_writes_only_under_out_and_goes_on_after_a_broken_notebook(tmp_path, monkeypatch):
    working = """
from acopf_lib.study import Study
study = Study("02_working", tier, out=out)
study.claim("here", "It ran", [1], "yes", reproduced=True)
study.verdicts()
"""
    (tmp_path / "notebooks").mkdir()
    for name, source in [("01_broken", "1 / 0"), ("02_working", working)]:
        cells = [nbformat.v4.new_code_cell(text) for text in ["tier = out = None", source]]
        cells[0].metadata.tags = ["parameters"]
        notebook = nbformat.v4.new_notebook(
            cells=cells, metadata={"language_info": {"name": "python"}}
        )
        nbformat.write(notebook, tmp_path / "notebooks" / f"{name}.ipynb")
    monkeypatch.setattr(running, "SOURCE", tmp_path)
    monkeypatch.chdir(tmp_path)
    before, out = set(files_in(tmp_path)), tmp_path / "my {résultats}"
    with pytest.raises(running.NotebookError, match=r"01_broken.*ZeroDivisionError"):
        running.reproduce(out=out)
    assert (
        "| It ran | reproduced | yes | Not stated. | quick |"
        in (out / "docs" / "claims.md").read_text()
    )
    assert set(files_in(tmp_path)) - set(files_in(out)) == before
    assert not list(CHECKOUT.glob("tables/**/02_working*"))


@pytest.mark.parametrize("path", running.notebooks(), ids=lambda path: path.stem)
def test_a_committed_notebook_has_its_parameters_and_clean_outputs(path):
    code = [c for c in json.loads(path.read_bytes())["cells"] if c["cell_type"] == "code"]
    assert code[0]["metadata"]["tags"] == ["parameters"]
    names = re.findall(r"^(\w+) = ", "".join(code[0]["source"]), re.MULTILINE)
    usual = "tier cases seed engine time_limit out workers scheduler max_buses"
    if path.stem == running.SCORECARD:  # it runs nothing
        usual = "tier out workers scheduler"
    assert names[: len(usual.split())] == usual.split()
    assert set(names[len(usual.split()) :]) <= {*PAPERS_VALUES, "periods"}
    assert all(cell["execution_count"] for cell in code)
    for output in (output for cell in code for output in cell["outputs"]):
        output.get("data", {}).pop("image/png", None)
        assert output["output_type"] != "error"
        assert not re.search(r"/(tmp|home|root|work|Users)/|https?://", json.dumps(output))


def slow_from_14_buses(case):
    return {"cost": 1.0, "stopped": "time limit" if len(case.buses) >= 14 else "converged"}


def test_a_rival_is_skipped_after_two_rows_that_ran_out_of_time(tmp_path):
    names = ["case57", "case9", "case39", "case30", "case14"]
    for tier, state in [("full", "computed now"), ("stored", "stored")]:
        runs = study_at(tier, tmp_path).run(slow_from_14_buses, names, rival=True)
        assert states(runs) == ["skipped", state, "skipped", state, state]
    assert "skipped" not in states(study_at("full", tmp_path).run(slow_from_14_buses, names))


def greedy_on_nine_buses(case):
    return {"size": len(bytearray(20 * 10**9 if len(case.buses) == 9 else 1)), "stopped": "done"}


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux has the limit")
def test_a_run_over_its_memory_is_a_stored_result_with_the_machines_speed(tmp_path):
    study_at("full", tmp_path).run(greedy_on_nine_buses, CASES)
    study = study_at("stored", tmp_path)
    runs = study.run(greedy_on_nine_buses, CASES)
    assert [*map(str, runs["size"])] == ["MemLim", "1"]
    note = study.extra_table("sizes", "Sizes", {"Size": runs["size"]}, runs).sheet.note
    assert re.search(r"16 GB. Before each, the default bound on case1354pegase took \d", note)


def load_within(case, time_limit):
    return {"load": case.buses.load_mw.sum()}


@pytest.mark.parametrize(("again", "limits"), [(["case14"], "30 s or 90 s."), ([], "30 s.")])
def test_a_note_names_the_time_limit_of_runs_that_were_made_again(tmp_path, again, limits):
    study = study_at("quick", tmp_path)
    runs = study.run(load_within, ["case9", "case14"], time_limit=30)
    runs |= study.run(load_within, again, time_limit=90)
    study.extra_table("extra_loads", "Loads", {"Load": runs["load"]}, runs)
    note = (tmp_path / "tables" / "extra_loads.md").read_text(encoding="utf-8")
    assert f"Time limit for one run: {limits}" in note


def no_last_round(case):
    return {"objective": float("nan"), "stopped": "time limit" if len(case.buses) == 9 else "done"}


def test_a_missing_number_names_the_limit_that_ended_its_run(tmp_path):
    runs = study_at("demo", tmp_path).run(no_last_round, CASES)
    assert [*map(str, runs["objective"])] == ["TLim", "-"]


def test_a_figure_that_the_time_limit_prevented_says_so():
    result = acopf.bound("case118", primal=True, time_limit=1e-3)
    assert outcome(result, 1e-3)["upper"] == "TLim"
    assert outcome(acopf.bound("case9"))["upper"] is None
