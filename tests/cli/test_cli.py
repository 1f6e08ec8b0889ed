"""The commands, from their arguments to their output and exit status."""

import json
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import pandas as pd
import pytest
from matpower_text import TRIANGLE

import acopf_lib as acopf
from acopf_lib.cli import main
from acopf_lib.engines.registry import ENGINES
from acopf_lib.solve.options import RELAXATION_NAMES
from acopf_lib.solve.run import Run


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("grid.m").write_text(TRIANGLE, encoding="utf-8")
    Path("loads.csv").write_text("period,factor\n0,1\n1,1.2\n")


@pytest.fixture
def run(capfd):
    return lambda line: (main(line.split()), *capfd.readouterr())


@pytest.fixture
def ask(run):
    def ask(line, status=0):
        ended, out, err = run(f"{line} --json")
        assert ended == status, err
        return json.loads(out, parse_constant=pytest.fail)

    return ask


def test_bound_save_verify_and_warm_start(ask):
    cold = ask("bound case14 --save new/a.npz")
    assert cold["lower_bound"] == pytest.approx(8075.12, abs=0.01)
    assert (cold["status"], cold["upper_bound"], cold["gap"]) == ("bounded", None, None)
    checked = ask("verify case14 new/a.npz")
    assert checked["verified"] is True
    assert checked["lower_bound"] == pytest.approx(cold["lower_bound"], rel=1e-12)
    warm = ask("bound case14 --warm new/a.npz --outage 3 --rounds 0 --save new/a.npz")
    assert (warm["rounds"], warm["method"]) == (0, "cuts")
    assert ask("verify case14 new/a.npz --outage 3")["verified"] is True
    assert ask("verify case30 new/a.npz", status=1)["verified"] is False


def test_primal_gives_the_gap_and_the_tables(ask):
    answer = ask("bound case14 --primal --out tables")
    assert answer["upper_bound"] == pytest.approx(8081.53, abs=0.01)  # MATPOWER's optimum
    assert answer["gap"] == pytest.approx(1 - answer["lower_bound"] / answer["upper_bound"])
    tables = {path.stem: pd.read_csv(path) for path in Path("tables").glob("*.csv")}
    assert {k: len(v) for k, v in tables.items()} == {"buses": 14, "generators": 5, "branches": 20}
    losses = tables["branches"].loss_mw.sum()
    assert tables["generators"].pg_mw.sum() == pytest.approx(259 + losses)


def test_a_proof_of_infeasibility_is_an_answer(ask, run):
    answer = ask("bound case14 --outage 17 --outage 20 --save a.npz --out tables")
    assert (answer["status"], answer["lower_bound"]) == ("infeasible", None)
    assert answer["shed_mw"] == pytest.approx(14.9) and "bus 14" in answer["reason"]
    assert list(pd.read_csv("tables/conflict.csv").id) == [14]
    assert ask("verify case14 a.npz --outage 17,20")["status"] == "infeasible"
    status, out, _ = run("verify case14 a.npz")
    assert status == 1 and "do not prove infeasibility" in out


def test_no_answer_is_status_1_and_writes_nothing(run, monkeypatch):
    monkeypatch.setattr("acopf_lib.solve.strategy.offer", lambda *_: None)
    status, out, err = run("bound grid.m --save a.npz")
    assert status == 1 and "unknown" in out and "no file was written" in err
    assert not Path("a.npz").exists()


@pytest.mark.parametrize(
    ("flags", "keywords"),
    [
        ("--relaxation i2+ --coordinates vcs --rho 5", {"relaxation": "i2+", "coordinates": "vcs"}),
        ("--method cuts --rounds 2 --workers 1", {"method": "cuts", "rounds": 2}),
        ("--profile loads.csv --ramp 20%", {"profile": "loads.csv", "ramp": 0.2}),
        (
            "--profile loads.csv --ramp-pmax 0.1 --method tied",
            {"profile": "loads.csv", "ramp_pmax": 0.1, "method": "tied"},
        ),
        ("--gap 5% --time-limit 100 --quiet", {"gap": 0.05}),
    ],
)
def test_flags_mean_what_the_keywords_mean(ask, flags, keywords):
    answer, result = ask(f"bound grid.m {flags}"), acopf.bound("grid.m", **keywords).summary()
    assert answer == pytest.approx(result | {"seconds": answer["seconds"]})


def test_the_reading_flags_change_the_problem_for_verify_too(ask):
    name = "pglib_opf_case5_pjm"
    by_power = ask(f"bound {name} --save a.npz")["lower_bound"]
    assert ask(f"bound {name} --current-limits")["lower_bound"] < by_power - 1
    assert not ask(f"verify {name} a.npz --current-limits", status=1)["verified"]


def test_info(ask, run):
    facts = ask("info grid.m")
    counted = {"buses": 3, "generators": 2, "branches": 3, "load_mw": 130, "load_mvar": 40}
    assert facts.items() >= counted.items()
    assert "load_mw     130\n" in run("info grid.m")[1]


def test_an_exported_file_has_the_bound_as_its_optimum(ask):
    import highspy

    answer, highs = ask("export case14 model.mps"), highspy.Highs()
    highs.silent()
    highs.readModel("model.mps")
    highs.run()
    assert (highs.getNumCol() - 1, highs.getNumRow()) == (
        answer["variables"],
        answer["constraints"],
    )
    assert highs.getObjectiveValue() == pytest.approx(answer["lower_bound"], rel=1e-5)


def test_screen(ask, run):
    answer = ask("screen pglib_opf_case14_ieee --outages 5,1 --out n1.csv --workers 1")
    assert (answer["outages"], answer["infeasible"], answer["bounded"]) == (2, 1, 1)
    worst, mild = answer["rows"]
    assert (worst["branch"], worst["lower_bound"], mild["reason"]) == (1, None, None)
    assert list(pd.read_csv("n1.csv").reason.fillna("")) == [worst["reason"], ""]
    assert "overload: rating of branch row 2" in run("screen pglib_opf_case14_ieee --outages 1")[1]
    assert ask("screen case14 --time-limit 0 --workers 1", status=1)["stopped"] == "time limit"


def test_reproduce_passes_its_flags_on_and_reports_a_failed_notebook(ask, monkeypatch):
    from acopf_lib.study import reproduce

    def fail(**flags):
        raise reproduce.NotebookError(json.dumps(flags))

    monkeypatch.setattr(reproduce, "reproduce", fail)
    answer = ask("reproduce --tier full --only 1 --only 3 --out here", status=1)
    assert json.loads(answer["error"]) == {"tier": "full", "only": ["1", "3"], "out": "here"}


@pytest.mark.parametrize(
    ("line", "says"),
    [
        ("", "required: COMMAND"),
        ("solve grid.m", "invalid choice: 'solve'"),
        ("bound grid.m --prim", "unrecognized arguments: --prim"),
        ("bound case1188", "did you mean case118"),
        ("bound missing.m", "missing.m"),
        ("bound loads.csv", "loads.csv"),
        ("info .", "folder"),
        ("bound bad.m", "bad.m: line 16: branch row 2: bus 13"),
        ("bound case4gs", "costs are missing"),
        ("bound grid.m --outage 4", "no branch row 4"),
        ("bound grid.m --outage 1.5", "'1.5' is not a list of rows"),
        ("bound grid.m --outage 99999999999999999999", "no branch row 99999999999999999999"),
        ("bound grid.m --relaxation sdp", "no relaxation 'sdp'"),
        ("bound grid.m --rounds 0", "warm start"),
        ("bound grid.m --rounds -1", "rounds must be"),
        ("bound grid.m --time-limit nan", "time limit"),
        ("bound grid.m --gap -1", "gap"),
        ("bound grid.m --profile loads.csv --ramp -1", "ramp must be"),
        ("bound grid.m --profile grid.m", "grid.m"),
        ("bound grid.m --warm loads.csv", "loads.csv"),
        ("bound grid.m --save=", "the path is empty"),
        ("bound grid.m --save .", "it is a folder"),
        ("bound grid.m --save loads.csv/a.npz", "cannot write"),
        ("bound grid.m --out loads.csv", "cannot write"),
        (f"bound grid.m --save {'a' * 300}", "File name too long"),
        ("bound grid.m --save grid.m", "overwrite the input grid.m"),
        ("bound grid.m --save link", "overwrite the input grid.m"),
        ("bound grid.m --save new/../grid.m", "overwrite the input grid.m"),
        ("bound grid.m --profile buses.csv --out .", "overwrite the input buses.csv"),
        ("bound grid.m --save t/buses.csv --out t", "--out writes there too"),
        ("verify grid.m missing.npz", "missing.npz"),
        ("verify grid.m grid.m", "grid.m"),
        ("export grid.m grid.m", "overwrite the input"),
        ("export grid.m model.txt", ".mps"),
        ("screen grid.m --out grid.m", "overwrite the input"),
        ("screen grid.m --outages 1,9", "no branch row 9"),
        ("reproduce --tier fast", "fast"),
        ("reproduce --only nothing", "nothing"),
    ],
    ids=lambda text: text[:50],
)
def test_bad_input_gets_one_line_and_changes_no_file(run, line, says):
    Path("bad.m").write_text(TRIANGLE.replace("7 12 0.02", "7 13 0.02"), encoding="utf-8")
    Path("buses.csv").write_text(Path("loads.csv").read_text())
    Path("link").symlink_to("grid.m")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    status, out, err = run(line)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert err.startswith("acopf: error: ") and says in err
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_warnings_and_a_librarys_chatter_stay_off_standard_output(run, monkeypatch):
    import os
    import warnings

    def noisy(case):
        print("from Python")
        os.write(1, b"from C\n")
        warnings.warn("an odd\nrow", acopf.InputWarning, stacklevel=1)
        return load_case(case)

    load_case = acopf.load_case
    monkeypatch.setattr("acopf_lib.readers.load.load_case", noisy)
    _, out, err = run("info grid.m --json")
    assert json.loads(out)["buses"] == 3
    assert err.splitlines() == ["from Python", "from C", r"acopf: warning: an odd\nrow"]


@pytest.fixture
def with_storage():
    import pandapower as pp
    import pandapower.networks as pn

    net = pn.case9()
    pp.create_storage(net, 4, p_mw=1, max_e_mwh=10)
    pp.to_json(net, "net.json")


@pytest.mark.usefixtures("with_storage")
@pytest.mark.parametrize("command", ["bound net.json", "export net.json a.lp"])
def test_a_warning_is_shown_once_and_never_with_a_refusal(run, command):
    status, _, err = run(f"{command} --profile loads.csv --quiet")
    assert (status, err.count("the energy of storage 0 is ignored")) == (0, 1)
    late = ["--engine highs --method conic"] * command.startswith("bound")
    for fault in ["--relaxation none", "--warm loads.csv", "--ramp -1", *late]:
        status, _, err = run(f"{command} --profile loads.csv --quiet {fault}")
        assert (status, err.count("\n")) == (2, 1) and err.startswith("acopf: error: ")


@pytest.mark.usefixtures("with_storage")
def test_a_long_run_shows_its_warnings_before_it_ends(run, monkeypatch, capfd):
    def solve_problem(horizon, options, stored):
        options.report("under way")
        so_far.append(capfd.readouterr().err)
        return Run(horizon, options)

    so_far = []
    monkeypatch.setattr("acopf_lib.cli.console.HOLD_SECONDS", 0.0)
    monkeypatch.setattr("acopf_lib.api.bound.solve_problem", solve_problem)
    _, _, err = run("bound net.json --profile loads.csv --quiet")
    assert "storage 0" in so_far[0] and "storage 0" not in err


def test_version_and_help(capsys):
    def printed(*words):
        with pytest.raises(SystemExit, match="0"):
            main(words)
        return capsys.readouterr().out

    assert printed("--version") == f"acopf {version('acopf-lib')}\n"
    for command in ["verify", "info", "export", "screen", "reproduce", "bound"]:
        assert command in printed("--help")
        assert (text := printed(command, "--help")).startswith(f"usage: acopf {command}")
    assert [name for name in [*ENGINES, *RELAXATION_NAMES] if name not in text] == []


def modules_after(line):
    code = "import sys, acopf_lib.cli as c; assert not c.main(sys.argv[1:]); print(*sys.modules)"
    command = [sys.executable, "-c", code, *line.split()]
    ended = subprocess.run(command, capture_output=True, text=True, check=True)
    return ended.stdout.splitlines()[-1].split()


def among(modules, packages):
    return [m for m in modules for p in packages.split() if f"{m}.".startswith(f"{p}.")]


def test_bound_imports_nothing_heavy_and_verify_no_solver_or_model():
    heavy = "pandas matplotlib dask distributed casadi clarabel qoco highspy gurobipy pandapower"
    modules = modules_after("bound case118 --save a.npz")
    assert among(modules, "acopf_lib.models")
    assert among(modules, f"{heavy} scipy.linalg scipy.optimize numpy.f2py.f2py2e") == []
    ours = " ".join(f"acopf_lib.{part}" for part in ["models", "engines", "cuts", "solve"])
    assert among(modules_after("verify case118 a.npz"), f"{heavy} {ours} scipy qdldl") == []
