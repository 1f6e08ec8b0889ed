"""Work in this process, on local workers, and on a scheduler that the test starts on loopback."""

import json
import os
import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest

import acopf_lib as acopf
from acopf_lib.api.screen import screen
from acopf_lib.grid.recipes import paper_loads
from acopf_lib.runtime import cluster
from acopf_lib.runtime.job import item_deadline
from acopf_lib.runtime.parallel import WorkerPool, each

ROOT = str(Path(acopf.__file__).parents[1])

# No __main__ guard, and a function that no worker can import: as in a notebook.
SCRIPT = """
import json, os, signal, sys, time
from pathlib import Path
import psutil
from acopf_lib.runtime.parallel import WorkerPool, each

signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job inherits "ignore"
print("started")
assert [done.value for done in each(abs, [-1, -2], workers=2, seconds=0.01)] == [1, 2]
assert "distributed" not in sys.modules

class Shared:
    def __reduce__(self):
        print("sent")
        return int, (10,)

def work(item, factor):
    if item == "sleep":
        time.sleep(600)
    if item == 2:
        raise ValueError("two")
    if item == 3 and not Path("died").exists():
        Path("died").touch()
        os.kill(os.getpid(), signal.SIGKILL)
    nested = {done.value for done in each(lambda _: os.getpid(), [0, 1], workers=2)}
    return item * factor, nested == {os.getpid()} != {parent}

parent, report = os.getpid(), {}
try:
    with WorkerPool(work, Shared(), workers=2) as pool:
        report["rows"] = sorted((d.index, d.value, repr(d.error)) for d in pool.each(range(5)))
        family = [psutil.Process(), *psutil.Process().children(recursive=True)]
        report["hosts"] = list({c.laddr.ip for p in family for c in p.net_connections("tcp")})
        pool.deadline = time.monotonic() + 0.3
        report["late"] = list(pool.each(["sleep"]))
        pool.deadline, pool.waiting = float("inf"), lambda: os.kill(parent, signal.SIGINT)
        list(pool.each(["sleep"]))
except KeyboardInterrupt:
    report["left"] = len(psutil.Process().children(recursive=True))
print(json.dumps(report))
"""


def test_local_workers_from_a_plain_script(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    ended = subprocess.run(
        [sys.executable, "script.py"],
        cwd=tmp_path,
        env={**os.environ, "PYTHONPATH": ROOT},
        capture_output=True,
        text=True,
        timeout=240,
    )
    assert (ended.returncode, ended.stderr) == (0, "")
    *said, report = ended.stdout.splitlines()
    assert said == ["started", "sent"]
    rows = [[k, [10 * k, True], "None"] for k in range(5)]
    rows[2] = [2, None, "ValueError('two')"]
    assert json.loads(report) == {"rows": rows, "hosts": ["127.0.0.1"], "late": [], "left": 0}
    assert (tmp_path / "died").exists()


def test_a_failure_in_this_process_spoils_only_its_item():
    outcomes = list(each(divmod, [1, "x", 5], 2, workers=1))
    assert [done.value for done in outcomes] == [(0, 1), None, (2, 1)]
    with pytest.raises(TypeError):
        outcomes[1].result()


def test_items_know_the_deadline_and_none_starts_after_it():
    def wait_it_out(_):
        time.sleep(max(item_deadline() - time.monotonic(), 0))

    outcomes = each(wait_it_out, range(3), workers=1, deadline=time.monotonic() + 0.2)
    assert [(done.index, done.error) for done in outcomes] == [(0, None)]


def test_a_job_moves_to_workers_when_it_proves_long(monkeypatch):
    class Stand:
        def __init__(self, job, address, processes):
            self.close = lambda: None

        def each(self, left, deadline, waiting):
            yield from (index for index, _ in left)

    monkeypatch.setattr(cluster, "Cluster", Stand)
    outcomes = list(each(time.sleep, [0.02] * 1000, workers=2, seconds=1e-6))
    assert outcomes[2:] == list(range(2, 1000))


@pytest.mark.parametrize("workers", [0, -1, 1.5, "2"])
def test_a_bad_number_of_workers_is_refused(workers):
    with pytest.raises(acopf.InputError, match="workers must be a whole number"):
        WorkerPool(abs, workers=workers)


def test_an_unreachable_scheduler_is_one_error(monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        with pytest.raises(acopf.InputError, match=f"cannot reach a Dask scheduler at {address}"):
            list(each(abs, [1], scheduler=address))


@pytest.fixture
def scheduler(tmp_path):
    """A scheduler with two workers, each in a folder of its own, and nothing to restart them."""
    from distributed import LocalCluster

    quiet = {"dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    with LocalCluster(n_workers=0, host="127.0.0.1", protocol="tcp://", **quiet) as local:
        command = [sys.executable, "-m", "distributed.cli.dask_worker", local.scheduler_address]
        command += ["--no-nanny", "--no-dashboard", "--nthreads=1", "--host=127.0.0.1"]
        workers = {}
        try:
            for name in "ab":
                (tmp_path / name).mkdir()
                workers[name] = subprocess.Popen(
                    [*command, f"--name={name}", "--local-directory=."],
                    cwd=tmp_path / name,
                    env={**os.environ, "PYTHONPATH": ROOT},
                    stderr=subprocess.DEVNULL,
                )
            local.wait_for_workers(2, timeout=120)
            yield local, workers
        finally:
            for worker in workers.values():
                worker.kill()
                worker.wait()


def test_a_worker_killed_in_mid_run_loses_no_row(scheduler, tmp_path):
    local, workers = scheduler
    case, killed = acopf.load_case("case9"), []

    def kill_a_busy_worker(message):
        busy = [w.name for w in list(local.scheduler.workers.values()) if w.processing]
        if message.endswith("outages") and busy and not killed:
            killed.append(workers[busy[0]])
            killed[0].kill()

    address = local.scheduler_address
    table = screen(case, scheduler=address, out=tmp_path / "n1.csv", progress=kill_a_busy_worker)
    assert killed and killed[0].wait() < 0
    assert sorted(table.branch) == list(range(1, 10)) and "unknown" not in set(table.status)
    worst = table[table.status == "bounded"].iloc[0]
    assert worst.lower_bound == pytest.approx(acopf.bound(case, outage=worst.branch).lower_bound)

    # The worker that is left does a horizon, and the scheduler keeps nothing of either job.
    day = {"profile": paper_loads(case, 4), "ramp": 0.025}
    far = acopf.bound(case, scheduler=address, **day)
    assert far.lower_bound == pytest.approx(acopf.bound(case, method="tied", **day).lower_bound)
    assert not [name for name in local.scheduler.worker_plugins if name.startswith("acopf")]
