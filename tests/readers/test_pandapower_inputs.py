"""Nets as people keep them: in other files, with their own columns, and with profiles by load."""

import gzip
import json
import pickle
import sqlite3
import warnings
import zipfile
from contextlib import closing

import numpy as np
import openpyxl
import pandapower as pp
import pandas as pd
import pytest
import test_pandapower as nets
from pandapower.io_utils import to_dict_of_dfs
from test_pandapower import assert_same, town
from test_pandapower_limits import feeder
from test_solved_net import solved

import acopf_lib as acopf
from acopf_lib.readers.profiles.loads import read_profile

pytestmark = pytest.mark.filterwarnings("ignore")


def workbook(net, path):
    """What pandapower.to_excel writes, which itself needs another package."""
    with pd.ExcelWriter(path, engine="openpyxl") as writer:
        for name, table in to_dict_of_dfs(net, include_empty_tables=False).items():
            table.to_excel(writer, sheet_name=name)
    return path


def test_a_workbook_gives_the_same_case_and_a_solved_net(tmp_path):
    net = town(nets.piecewise, nets.storage, nets.bus_switches, nets.open_winding, nets.dc_line)
    path = workbook(net, tmp_path / "net.xlsx")
    assert_same(acopf.load_case(path), acopf.load_case(net))
    solved(path)


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ("=1+1", "sheet load, row 2: a formula has no saved"),
        ("two", "load 0: p_mw is not a number"),
    ],
)
def test_a_cell_with_no_number_is_refused(tmp_path, value, message):
    book = openpyxl.load_workbook(path := workbook(feeder(), tmp_path / "net.xlsx"))
    book["load"].cell(2, [cell.value for cell in book["load"][1]].index("p_mw") + 1, value)
    book.save(path)
    with pytest.raises(acopf.InputError, match=message):
        acopf.load_case(path)


class Trap:
    def __reduce__(self):
        return pytest.fail, ("the pickle was opened",)


def database(path):
    with closing(sqlite3.connect(path)) as connection:
        connection.execute("create table bus (vn_kv)")


def archive(path):
    with zipfile.ZipFile(path, "w") as file:
        file.writestr("net.json", "{}")


@pytest.mark.parametrize(
    ("write", "message"),
    [
        (lambda path: path.write_bytes(pickle.dumps({"bus": Trap()})), "pickle.*from_pickle"),
        (lambda path: path.write_bytes(pickle.dumps({"bus": Trap()}, 0)), "pickle.*from_pickle"),
        (database, "SQLite.*from_sqlite"),
        (lambda path: path.write_bytes(gzip.compress(b"{}")), "compressed"),
        (archive, "ZIP archive"),
        (lambda path: path.write_bytes(b"PK\x03\x04 cut short"), "damaged workbook"),
        (lambda path: openpyxl.Workbook().save(path), "no sheet 'bus'"),
    ],
)
def test_another_format_is_named(tmp_path, write, message):
    write(tmp_path / "net.dat")
    with pytest.raises(acopf.InputError, match=rf"net\.dat: .*{message}"):
        acopf.load_case(tmp_path / "net.dat")


def saved_as(version, path, **settings):
    saved = json.loads(pp.to_json(feeder()))["_object"]
    del saved["format_version"], saved["sn_mva"]
    path.write_text(json.dumps(saved | {"version": version, **settings}))
    return path


@pytest.mark.parametrize("version", ["1.6.1", 1.4])
def test_a_file_from_before_pandapower_2_is_called_so(tmp_path, version):
    with pytest.raises(acopf.InputError, match="from before pandapower 2"):
        acopf.load_case(saved_as(version, tmp_path / "old.json", sn_kva=1000))


def test_a_version_may_be_a_number(tmp_path):
    case = acopf.load_case(saved_as(2.0, tmp_path / "net.json", sn_mva=1))
    assert_same(case, acopf.load_case(feeder()))


def test_a_users_own_columns_change_nothing(tmp_path):
    net = town(nets.equivalents, nets.impedance, nets.three_windings, nets.storage, nets.dc_line)
    expected = acopf.load_case(net)
    own = ["operated_at_kv", "const_year", "leakage_test", "length_km", "sn_mva", "peak_mw", "cost"]
    for table in (net[kind] for kind in pp.toolbox.pp_elements() | {"poly_cost"}):
        table[[column for column in own if column not in table]] = "20 kV"
    assert_same(acopf.load_case(net), expected)
    pp.to_json(net, str(tmp_path / "net.json"))
    assert_same(acopf.load_case(tmp_path / "net.json"), expected)


@pytest.mark.parametrize(
    ("kind", "flag"),
    [
        ("sgen", "reactive_capability_curve"),
        ("gen", "reactive_capability_curve"),
        ("trafo", "tap_dependency_table"),
        ("trafo", "tap_dependent_impedance"),
        ("trafo3w", "tap_dependency_table"),
        ("shunt", "step_dependency_table"),
    ],
)
def test_a_flag_that_points_to_nothing_changes_nothing(tmp_path, kind, flag):
    net = town(nets.static_generators, nets.equivalents, nets.three_windings)
    expected = acopf.load_case(net)
    net[kind][flag] = True
    pp.to_json(net, str(tmp_path / "net.json"))
    assert_same(acopf.load_case(tmp_path / "net.json"), expected)


def test_a_curve_in_a_file_is_read(tmp_path):
    pp.to_json(town(nets.capability_curve), str(tmp_path / "net.json"))
    gen = acopf.load_case(tmp_path / "net.json").generators
    (k,) = np.flatnonzero(np.isfinite(gen.capability).any(axis=(1, 2)))
    assert (gen.labels["element"][k], gen.labels["index"][k]) == ("gen", 5)
    assert gen.capability[k].tolist() == [[0, -4, 4], [12, -1, 1]]


def test_a_lone_reactive_constant_counts_with_a_warning():
    net = feeder()
    net.poly_cost["cq0_eur"] = 7.0
    with pytest.warns(acopf.InputWarning, match="ext_grid 0: its cq0_eur counts"):
        assert acopf.bound(net).lower_bound == pytest.approx(120.6147 + 7, abs=1e-3)


def test_each_storage_unit_whose_energy_is_ignored_is_named():
    day = pd.DataFrame({"period": [0, 1], "factor": [0.9, 1.0]})
    with_units, without = acopf.load_case(town(nets.storage)), acopf.load_case(feeder())
    ignored = pytest.warns(acopf.InputWarning, match="the energy of storage 0 is ignored")
    with pytest.warns(acopf.InputWarning, match="storage 1 starts empty"), ignored:
        acopf.bound(with_units, profile=day)
    with warnings.catch_warnings(action="error", category=acopf.InputWarning):
        acopf.bound(with_units)
        acopf.bound(without, profile=day)


@pytest.mark.parametrize(
    "text",
    [
        "time_step,load 0,load 1\n0,2.0,1.0\n1,2.0,1.0\n",
        "period;Load_1 (MW);load0 p_mw\n1;1;2\n2;1;2\n",
        "period,load,pd_mw\n0,0,2\n0,load 1,1\n1,1,1\n1,0,2\n",
    ],
)
def test_a_profile_may_name_loads(tmp_path, text):
    net = feeder()
    net.load["p_mw"] = 0.0, 9.0
    (tmp_path / "day.csv").write_text(text)
    result = acopf.bound(net, profile=tmp_path / "day.csv")
    assert result.lower_bound == pytest.approx(241.23, abs=0.005)


def test_a_named_load_is_set_as_in_the_net():
    net = town(nets.bus_switches, nets.equivalents)
    frame = pd.DataFrame({"load 0": [1.0, 2], "load 3": [3.0, 4], "load 0 (MVAr)": [0.5, 0.7]})
    frame["load 5"] = 8.0
    with pytest.warns(acopf.InputWarning, match="not supplied: load 5"):
        loads = read_profile(frame, acopf.load_case(net))
    net.load.loc[[0, 3], "p_mw"], net.load.loc[0, "q_mvar"] = [2, 4], 0.7
    buses = acopf.load_case(net).buses
    np.testing.assert_allclose([loads.mw[1], loads.mvar[1]], [buses.load_mw, buses.load_mvar])


def test_a_named_load_replaces_its_scaled_self():
    case = acopf.load_case(feeder()).with_scaled_loads(3)
    assert read_profile(pd.DataFrame({"load 0": [5.0]}), case).mw.tolist() == [[0, 5, 3]]


def test_bare_numbers_are_buses_with_a_warning_where_they_look_like_loads():
    case = acopf.load_case(feeder())
    with pytest.warns(acopf.InputWarning, match="look like loads.*'load 0'"):
        assert read_profile(pd.DataFrame([[2.0, 1.0]]), case).mw.tolist() == [[2, 1, 1]]
    with warnings.catch_warnings(action="error"):
        for columns in ([1, 2], ["bus 0", "bus 1"]):
            read_profile(pd.DataFrame([[2.0, 1.0]], columns=columns), case)
    with pytest.raises(acopf.InputError, match=r"bus 0 is not in .*'load 0'"):
        read_profile(pd.DataFrame([[1.0, 2.0, 3.0]]), acopf.load_case(town()))


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        (["load 9"], "load 9 is not in"),
        (["load 3"], "load 3 is controllable"),
        (["load 0", "Load 0 (MW)"], "load 0 has two columns"),
        (["load 0", "bus 7"], "name buses or loads"),
        (["sgen 0"], "sets only loads"),
        (["load 0", "load 1 (kW)"], "is not understood"),
    ],
)
def test_a_column_that_fits_no_load_is_refused(columns, message):
    case = acopf.load_case(town(nets.controllable_load))
    with pytest.raises(acopf.InputError, match=message):
        read_profile(pd.DataFrame(1.0, [0, 1], columns), case)


def test_a_matpower_case_has_no_loads_to_name():
    with pytest.raises(acopf.InputError, match="only a pandapower net has loads"):
        read_profile(pd.DataFrame({"load 5": [1.0]}), acopf.load_case("case9"))
