"""No output replaces an input, or a file of another kind."""

import shutil
import zipfile
from pathlib import Path

import numpy as np
import pytest

import acopf_lib as acopf
from acopf_lib.cli import main
from acopf_lib.readers.stock import stock_path


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """A user's folder. Whatever a test does, a file that was there keeps its content."""
    monkeypatch.chdir(tmp_path)
    for name in ["in.m", "other.m", "case.lp", "case.mps"]:
        shutil.copy(stock_path("case9"), name)
    Path("d").mkdir()
    Path("d/buses.csv").write_text("period,bus,load_mw\n0,5,80\n1,5,95\n")
    Path("e").mkdir()
    Path("e/generators.csv").write_text("unit,owner\n1,me\n")
    np.savez("arrays.npz", header=np.arange(3))
    Path("link.npz").symlink_to("in.m")
    before = {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}
    yield
    assert {path: path.read_bytes() for path in before} == before


@pytest.mark.parametrize(
    "call, cause",
    [
        (lambda: acopf.bound("in.m", profile="d/buses.csv", out="d"), "overwrite the input"),
        (lambda: acopf.bound("in.m", profile="d/buses.csv", save="d/buses.csv"), "the input"),
        (lambda: acopf.bound("in.m", out="d"), "not a result's table of buses"),
        (lambda: acopf.bound("in.m", out="e"), "not a result's table of generators"),
        (lambda: acopf.bound(acopf.load_case("in.m"), save="in.m"), "overwrite the input"),
        (lambda: acopf.bound("in.m", save="link.npz"), "overwrite the input"),
        (lambda: acopf.bound("in.m", save="other.m"), "not a certificate"),
        (lambda: acopf.bound("in.m", save="arrays.npz"), "not a certificate"),
        (lambda: acopf.bound("in.m", save="new/buses.csv", out="new"), "writes there too"),
        (lambda: acopf.export(acopf.load_case("case.lp"), "case.lp"), "overwrite the input"),
        (lambda: acopf.export("in.m", "case.mps"), "not an MPS or LP model"),
        (lambda: acopf.screen(acopf.load_case("in.m"), out="in.m"), "overwrite the input"),
        (lambda: acopf.screen("in.m", out="other.m"), "something else"),
    ],
)
def test_python_refuses_before_the_work(call, cause, monkeypatch):
    monkeypatch.setattr("acopf_lib.solve.run.Run.__init__", None)
    with pytest.raises(acopf.InputError, match=cause):
        call()


def test_a_result_and_a_model_refuse_too():
    result = acopf.bound("in.m")
    for write, path in [
        (result.save, "in.m"),
        (result.save, "other.m"),
        (result.write_tables, "e"),
        (acopf.export("in.m").write, "case.lp"),
    ]:
        with pytest.raises(acopf.InputError, match="cannot write"):
            write(path)
    assert [path.name for path in Path("e").iterdir()] == ["generators.csv"]


@pytest.mark.parametrize(
    "command",
    ["bound in.m --save other.m", "bound in.m --out e", "export in.m case.lp"],
)
def test_the_command_refuses_with_one_line(command, capsys):
    assert main(command.split()) == 2
    out, err = capsys.readouterr()
    assert (out, err.count("\n")) == ("", 1)


def test_our_own_table_is_kept_while_it_serves_as_the_profile():
    acopf.bound("in.m", out="first")
    case = acopf.load_case("in.m")
    case = case.replace(origin=case.origin.with_file("first/buses.csv"))
    with pytest.raises(acopf.InputError, match="overwrite the input"):
        acopf.bound(case).write_tables("first")


def test_an_output_replaces_an_empty_file_and_one_of_its_own_kind():
    Path("a.npz").touch()
    for outage in [(), 2]:
        result = acopf.bound("in.m", outage=outage, save="a.npz", out="results")
        acopf.export("in.m", "a.mps", outage=outage), acopf.export("in.m", "a.lp", outage=outage)
    with (
        zipfile.ZipFile("a.npz") as old,
        zipfile.ZipFile("b.npz", "w", zipfile.ZIP_DEFLATED) as new,
    ):
        for name in old.namelist():
            new.writestr(name, old.read(name))
    result.save("b.npz")
    assert acopf.verify("in.m", "b.npz", outage=2).lower_bound == result.lower_bound
    assert len(Path("results/branches.csv").read_text().splitlines()) == 1 + 8


def test_a_dispatch_is_written_as_a_case_with_the_same_voltages_and_outage():
    result = acopf.bound("in.m", outage=2, primal=True, out="results")
    solved = acopf.load_case("results/solved.m")
    assert solved.idle_branches == (2,)
    assert solved.buses.vm == pytest.approx(result.buses.vm_pu.to_numpy(), abs=1e-12)
    assert solved.buses.va_deg == pytest.approx(result.buses.va_deg.to_numpy(), abs=1e-9)


def test_a_solved_case_is_kept_as_an_input_and_goes_when_it_is_stale():
    acopf.bound("in.m", primal=True, out="results")
    with pytest.raises(acopf.InputError, match=r"overwrite the input solved\.m"):
        acopf.bound("results/solved.m", primal=True, out="results")
    acopf.bound("results/solved.m", out="results")
    assert Path("results/solved.m").exists()
    acopf.bound("in.m", outage=2, out="results")
    assert not Path("results/solved.m").exists()


def test_a_users_own_solved_case_is_never_touched():
    Path("results").mkdir()
    shutil.copy("in.m", "results/solved.m")
    with pytest.raises(acopf.InputError, match="not a case that acopf solved"):
        acopf.bound("in.m", primal=True, out="results")
    acopf.bound("in.m", out="results")
    assert Path("results/solved.m").read_bytes() == Path("in.m").read_bytes()


def test_a_pandapower_file_gets_its_net_back_solved():
    pp = pytest.importorskip("pandapower")
    pp.to_json(pytest.importorskip("pandapower.networks").case9(), "net.json")
    for _ in range(2):
        result = acopf.bound("net.json", primal=True, out="results")
    for net in [pp.from_json("results/solved.json"), result.solved_net()]:
        pp.runpp(net, numba=False)
        assert net.res_bus.vm_pu.tolist() == pytest.approx(result.buses.vm_pu.tolist(), abs=1e-6)
    assert acopf.bound("results/solved.json").status == "bounded"
    with pytest.raises(acopf.InputError, match="no period 1"):
        result.solved_net(1)
    with pytest.raises(acopf.InputError, match="no AC dispatch"):
        acopf.bound("net.json").solved_net()
