"""Whatever goes wrong: a clear message, the best bound so far, and no damaged file."""

import _thread
import contextlib
import dataclasses
import itertools
import json
import os
import re
import resource
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import psutil
import pytest
import qdldl

import acopf_lib as acopf
from acopf_lib.api.result import Result
from acopf_lib.cli import main
from acopf_lib.engines import interior, ldl
from acopf_lib.engines.form import Iterate, Status
from acopf_lib.runtime.progress import Progress

OPTIMUM = 8081.53  # of case14, from MATPOWER
COPPER_PLATE = 7642.59  # its cost with no network, from MATPOWER's DC OPF

# Stands in for the package qoco, in the process that runs it.
SOLVER = """
import os, pathlib, time, types, numpy

class QOCO:
    def setup(self, n, m, p, **_):
        self.sizes = n, m, p

    def solve(self):
        pathlib.Path("started").write_text(str(os.getpid()))
        {fault}
        x, z, y = (numpy.full(size, numpy.nan) for size in self.sizes)
        return types.SimpleNamespace(x=x, y=y, z=z, iters=1, status="QOCO_SOLVED")
"""


IPOPT = "--dispatch-solver=ipopt"

# Stands in for casadi. The fault comes inside a call, where no clock and no signal is heeded.
AC_SOLVER = """
import importlib, os, pathlib, signal, sys, time

sys.path[:] = [place for place in sys.path if place != os.path.dirname(__file__)]
del sys.modules["casadi"]
casadi = importlib.import_module("casadi")

def nlpsol(*arguments, real=casadi.nlpsol):
    signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT, signal.SIGTERM])
    first = not os.path.exists("started")
    pathlib.Path("started").write_text(str(os.getpid()))
    {fault}
    return real(*arguments)

casadi.nlpsol = nlpsol
"""


def start(folder, *words, fault="pass", **options):
    (folder / "qoco.py").write_text(SOLVER.format(fault=fault))
    (folder / "casadi.py").write_text(AC_SOLVER.format(fault=fault))
    path = os.pathsep.join([str(folder), str(Path(acopf.__file__).parents[1])])
    return subprocess.Popen(
        [sys.executable, "-m", "acopf_lib", "bound", "case14", "--json", *words],
        cwd=folder,
        # Under a limit on file size, Python would cache cut-off bytecode, and fail ever after.
        env={**os.environ, "PYTHONPATH": path, "PYTHONDONTWRITEBYTECODE": "1"},
        text=True,
        **{"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, **options},
    )


def ended(process):
    out, err = process.communicate(timeout=100)
    assert "Traceback" not in err and "Exception" not in err
    return process.returncode, out and json.loads(out), err


def assert_certified(answer, saved, bound):
    assert answer["lower_bound"] == pytest.approx(bound, rel=1e-3)
    assert acopf.verify("case14", saved).lower_bound == pytest.approx(answer["lower_bound"])


@pytest.mark.parametrize(
    ("fault", "limit", "says"),
    [
        ("os.kill(os.getpid(), 9)", "100", "the engine qoco failed: its process died"),
        ("print('chatter')", "100", "the engine qoco failed"),  # and it returns NaN
        ("time.sleep(100)", "0.5", "time limit: this is the best bound so far"),
    ],
)
def test_a_solver_that_crashes_returns_nan_or_hangs(tmp_path, fault, limit, says):
    words = "--engine", "qoco", "--time-limit", limit, "--save", "a.npz"
    status, answer, err = ended(start(tmp_path, *words, fault=fault))
    assert status == 0 and says in err
    assert_certified(answer, tmp_path / "a.npz", COPPER_PLATE)


@pytest.mark.parametrize(
    ("fault", "limit", "says", "cost"),
    [
        ("time.sleep(1000)", "4", "no AC dispatch was found within the time limit", None),
        ("os.kill(os.getpid(), 9)", "100", "Ipopt failed from the flat start: its process", None),
        ("if first: raise MemoryError", "100", "from the relaxed start: MemoryError", OPTIMUM),
    ],
)
def test_an_ac_solver_that_hangs_or_crashes_costs_no_bound(tmp_path, fault, limit, says, cost):
    status, answer, err = ended(start(tmp_path, IPOPT, "--time-limit", limit, fault=fault))
    assert status == 0 and says in err
    assert answer["lower_bound"] == pytest.approx(8075.12, abs=0.01)
    assert answer["upper_bound"] == pytest.approx(cost, abs=0.01)


def hung(folder, *words):
    """A run whose solver has begun to hang, and that solver's process."""
    process = start(
        folder,
        *words,
        fault="time.sleep(1000)",
        # A background job's is off.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    started = folder / "started"
    while not (started.exists() and started.read_text()):
        assert process.poll() is None
        time.sleep(0.02)
    return process, psutil.Process(int(started.read_text()))


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.parametrize(("flag", "bound"), [("--engine=qoco", COPPER_PLATE), (IPOPT, 8075.12)])
def test_a_signal_stops_a_hung_solver_and_keeps_the_bound(tmp_path, number, flag, bound):
    process, solver = hung(tmp_path, flag, "--save", "a.npz")
    process.send_signal(number)
    time.sleep(0.005)
    process.send_signal(number)  # as `timeout` does
    status, answer, err = ended(process)
    assert status == 0 and "interrupted: this is the best bound so far" in err
    assert_certified(answer, tmp_path / "a.npz", bound)
    assert not solver.is_running()


def test_a_solver_does_not_outlive_a_run_that_is_killed(tmp_path):
    process, solver = hung(tmp_path, IPOPT)
    process.kill()
    process.communicate()
    patience = time.monotonic() + 60
    with contextlib.suppress(psutil.NoSuchProcess):
        while solver.status() != psutil.STATUS_ZOMBIE:
            assert time.monotonic() < patience
            time.sleep(0.02)


def _nan(form, settings):
    return Iterate(Status.SOLVED, np.nan * form.slope, np.nan * form.offset)


def _lies(form, settings):
    rng = np.random.default_rng(0)
    return Iterate(Status.SOLVED, 1e3 + 0 * form.slope, rng.normal(size=len(form.offset)))


def _cries_infeasible(form, settings):
    return Iterate(Status.INFEASIBLE, 0 * form.slope, 1 + 0 * form.offset)


def _raises(form, settings):
    raise ZeroDivisionError("a fault of its own")


@pytest.mark.parametrize("engine", [_nan, _lies, _cries_infeasible, _raises])
def test_the_next_engine_takes_over_from_a_faulty_one(monkeypatch, engine):
    monkeypatch.setattr(interior, "solve", engine)
    result = acopf.bound("case14")
    assert result.engine != "interior"
    assert result.lower_bound == pytest.approx(8075.12, abs=0.01)


@pytest.mark.parametrize(
    ("engine", "cause"),
    [
        (_nan, "it returned no numbers"),
        (_cries_infeasible, "it calls the problem infeasible, but gives no proof"),
        (_raises, "ZeroDivisionError: a fault of its own"),
    ],
)
def test_a_failure_is_named_with_or_without_a_gap(monkeypatch, engine, cause):
    def called_solved(form, settings):
        return dataclasses.replace(engine(form, settings), message="Solved")

    monkeypatch.setattr(interior, "solve", called_solved)
    options, says = {"engine": "interior"}, f"the engine interior failed: {cause}"
    assert acopf.bound("case14", **options).stopped == says
    with_gap = acopf.bound("case14", gap=1e-3, relaxation="strong", **options)
    assert with_gap.stopped == f"gap not reached: {says}"


@pytest.mark.parametrize(
    ("step", "cause"),
    [
        ("acopf_lib.solve.cliques.semidefinite.iterates", "out of memory for the cliques"),
        ("acopf_lib.solve.cliques.method.clique_method", "out of memory"),
    ],
)
def test_a_gap_left_open_for_lack_of_memory_says_so(monkeypatch, step, cause):
    def exhaust(*_):
        raise MemoryError

    monkeypatch.setattr(step, exhaust)
    result = acopf.bound("case14", gap=1e-5)
    assert result.stopped == f"gap not reached: {cause}"
    assert result.lower_bound == pytest.approx(8075.12, abs=0.01)


@pytest.mark.parametrize("method", ["conic", "cuts"])
def test_solves_that_prove_nothing_are_not_called_converged(monkeypatch, method):
    monkeypatch.setattr("acopf_lib.solve.certify.lagrangian_bound", lambda *_, **__: -np.inf)
    result = acopf.bound("case14", method=method, engine="interior")
    assert result.stopped == "inaccurate"
    assert result.lower_bound == pytest.approx(COPPER_PLATE, rel=1e-3)
    monkeypatch.setattr("acopf_lib.solve.without_solver.lagrangian_bound", lambda *_, **__: -np.inf)
    result = acopf.bound("case14", method=method, engine="interior")
    assert result.status == "unknown" and "prove no finite bound" in result.stopped


@pytest.mark.parametrize("moment", ["iteration 1,", "iteration 6,", "round 3", "AC dispatch"])
def test_ctrl_c_at_any_stage_keeps_what_was_proved(moment):
    def progress(message):
        if moment in message:
            raise KeyboardInterrupt

    method = "cuts" if "round" in moment else "conic"
    result = acopf.bound("case14", method=method, primal=True, progress=progress)
    assert (result.stopped, result.upper_bound) == ("interrupted", None)
    assert max([COPPER_PLATE - 1, *result.history.bound.dropna()]) <= result.lower_bound < OPTIMUM
    assert acopf.verify("case14", result)


@pytest.mark.parametrize("ending", ["time limit", "interrupted"])
def test_a_long_factorisation_of_our_own_is_not_waited_for(monkeypatch, ending):
    released, calls, ended = threading.Event(), itertools.count(1), []

    class Slow(qdldl.Solver):
        def update(self, *matrix, **options):
            if next(calls) == 9:
                if ending == "interrupted":
                    _thread.interrupt_main(signal.SIGUSR1)
                ended.append(released.wait(100))
            super().update(*matrix, **options)

    monkeypatch.setattr(qdldl, "Solver", Slow)
    monkeypatch.setattr(ldl, "BRIEF_SECONDS", 0)
    handler = signal.signal(signal.SIGUSR1, signal.default_int_handler)
    try:
        result = acopf.bound("case14", time_limit=2 if ending == "time limit" else None)
        assert (result.stopped, ended) == (ending, [])
    finally:
        released.set()
        signal.signal(signal.SIGUSR1, handler)
    assert COPPER_PLATE + 100 < result.lower_bound < OPTIMUM  # from the iterations before
    assert acopf.verify("case14", result)


def test_ctrl_c_before_there_is_a_bound(monkeypatch, capsys):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr("acopf_lib.readers.load.load_case", interrupt)
    assert main(["bound", "case14"]) == 130
    assert capsys.readouterr() == ("", "acopf: interrupted\n")


def test_ctrl_c_while_saving_keeps_the_old_file_and_prints_the_bound(tmp_path, monkeypatch, capsys):
    def interrupt(_):
        raise KeyboardInterrupt

    acopf.bound("case9", save=(saved := tmp_path / "a.npz"))
    earlier = saved.read_bytes()
    monkeypatch.setattr(os, "fsync", interrupt)
    assert main(["bound", "case14", "--save", str(saved)]) == 2
    out, err = capsys.readouterr()
    assert "8075.12" in out and "not written: interrupted" in err
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [earlier]


def test_a_full_disk_keeps_every_old_file_and_prints_the_bound(tmp_path):
    (out := tmp_path / "out").mkdir()
    acopf.bound("case9", save=out / "a.npz", out=out)
    earlier = {file.name: file.read_bytes() for file in out.iterdir()}
    room = 2000  # bytes: enough for buses.csv and generators.csv, and not for the others
    status, answer, err = ended(
        start(
            tmp_path,
            *["--save", "out/a.npz", "--out", "out", "--quiet"],
            preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (room, room)),
        )
    )
    assert status == 2 and answer["lower_bound"] == pytest.approx(8075.12, abs=0.01)
    assert "out/a.npz: cannot write" in err and "out/branches.csv: cannot write" in err
    assert {file.name: file.read_bytes() for file in out.iterdir()} == earlier


def test_a_closed_pipe_loses_neither_the_file_nor_the_bound(tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    status, _, err = ended(start(tmp_path, "--save", "a.npz", stdout=writer))
    os.close(writer)
    assert status == 2 and "8075.12" in err and "standard output: cannot write" in err
    assert acopf.verify("case14", tmp_path / "a.npz")


@pytest.mark.filterwarnings("error")  # an exception in the thread would be a warning
def test_a_silent_step_is_named_and_a_closed_log_does_no_harm(tmp_path, monkeypatch):
    monkeypatch.setattr("acopf_lib.runtime.progress.QUIET_SECONDS", 0.001)
    path, patience = tmp_path / "log", time.monotonic() + 60
    with path.open("w") as log, contextlib.redirect_stderr(log), Progress("grid") as progress:
        progress("a long step")
        while not path.read_text() and time.monotonic() < patience:
            time.sleep(0.01)
    assert re.search(r"grid \[\d+ s\] a long step", path.read_text())
    with contextlib.redirect_stderr(log):
        assert acopf.bound("case9").stopped == "converged"


def test_running_out_of_memory_is_one_line(monkeypatch, capsys):
    def exhaust(*_):
        raise MemoryError

    monkeypatch.setattr(Result, "of", exhaust)
    assert main(["bound", "case9", "--quiet"]) == 1
    assert capsys.readouterr().err == "acopf: error: there is not enough memory for this problem\n"
