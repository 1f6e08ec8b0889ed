"""The files of availability, storage and units, and a net's own storage."""

import numpy as np
import pandapower as pp
import pandapower.networks
import pandas as pd
import pytest

import acopf_lib as acopf
from acopf_lib.cli import main
from acopf_lib.readers.scenario import scenario

STORAGE = "bus,power_mw,energy_mwh,initial_mwh,final_mwh,charge_efficiency\n"
STORAGE += "5,20,1250.5,10,,0.95\n7,8,16,0,4,\n"
UNITS = "generator,min_up,min_down,initial_hours,start_cost\n3,2.5,1,-4,\n1,1,2,8,70\n"
WIND = "period,generator,pmax_mw,pmin_mw\n0,2,80,\n1,2,5,\n1,3,90,20\n"
DAY = pd.DataFrame({"factor": [1, 0.9]})


@pytest.fixture
def read(tmp_path):
    def horizon(kind, text, encoding="utf-8", **more):
        (path := tmp_path / f"{kind}.csv").write_bytes(text.encode(encoding))
        return scenario("case9", **{kind: path}, **more)

    return horizon


SAVINGS = {
    "plain": lambda text: text,
    "semicolons": lambda text: text.replace(",", ";").replace(".", ","),
    "tabs and CRLF": lambda text: text.replace(",", "\t").replace("\n", "\r\n"),
    "title and blank rows": lambda text: f"\ufeffMy day\n\n{text}\n,,,\n",
    "capitals": lambda text: text.upper().replace("_", " "),
}


@pytest.mark.parametrize("saved", SAVINGS.values(), ids=SAVINGS)
def test_each_table_is_read_however_it_was_saved(read, saved):
    fleet = read("storage", saved(STORAGE), profile=DAY).fleet
    assert fleet.generators.bus[3:].tolist() == [4, 6]
    assert fleet.storage.emax_mwh.tolist() == [1250.5, 16]
    assert fleet.storage.final_mwh.tolist() == [0, 4]
    assert fleet.storage.charge_efficiency.tolist() == [0.95, 1]
    units = read("units", saved(UNITS), profile=DAY).fleet.units
    assert (units.generator.tolist(), units.min_up.tolist()) == ([2, 0], [2.5, 1])
    assert units.start_cost.tolist() == [3000, 70]  # the first is case9's own
    fleet = read("availability", saved(WIND), profile=DAY).fleet
    assert fleet.pmax_mw.tolist() == [[250, 80, 270], [250, 5, 90]]
    assert fleet.pmin_mw.tolist() == [[10, 10, 10], [10, 5, 20]]


def test_a_workbook_and_percentages_are_read(tmp_path, read):
    table = pd.DataFrame({"Bus": [5], "Power (MW)": 20, "Energy (MWh)": 40, "Initial (MWh)": 0})
    table.assign(**{"Charge efficiency (%)": 95}).to_excel(path := tmp_path / "a.xlsx", index=False)
    assert scenario("case9", storage=path).fleet.storage.charge_efficiency.tolist() == [0.95]
    assert read("units", UNITS.replace("70", "$70")).fleet.units.start_cost[1] == 70
    in_cell = read("storage", STORAGE.replace("0.95", "95%"))
    assert in_cell.fleet.storage.charge_efficiency.tolist() == [0.95, 1]


def test_availability_alone_gives_the_periods_and_their_length(read):
    with pytest.warns(acopf.InputWarning, match="0.5 h apart"):
        horizon = read("availability", "time,generator 2,3\n06:00,80,70\n06:30,60,50\n")
    assert horizon.fleet.pmax_mw[:, 1:].tolist() == [[80, 70], [60, 50]]
    assert (horizon.loads.mw.sum(axis=1).tolist(), horizon.loads.hours) == ([315, 315], 0.5)


def test_a_table_with_no_rows_adds_nothing(read):
    assert read("storage", STORAGE.partition("\n")[0]).fleet is None
    assert read("units", UNITS.partition("\n")[0]).fleet is None


@pytest.mark.parametrize(
    ("kind", "old", "new", "message"),
    [
        ("storage", "7,8", "77,8", "row 3: bus 77 is not in case9"),
        ("storage", "8,16", "8,-16", "row 3: energy_mwh is negative"),
        ("storage", "16,0", "16,17", "row 3: initial_mwh is above energy_mwh"),
        ("storage", "0.95", "95", "row 2: charge_efficiency must be over 0 and at most 1"),
        ("storage", "5,20", "5,", "row 2: under 'power_mw', the cell is empty"),
        ("storage", "power_mw", "power_kw", "row 1: there is no column 'power_mw'"),
        ("storage", "charge_efficiency", "efficiency", "row 1: column 'efficiency' is not underst"),
        ("units", "\n1,", "\n4,", "row 3: generator row 4 is not in case9, or is out of service"),
        ("units", "\n1,", "\n0,", "row 3: '0' is no generator of case9; give its row in the case"),
        ("units", "\n1,", "\n3,", "row 3: its generator came before, in row 2"),
        ("units", "-4", "0", "row 2: initial_hours is 0"),
        ("units", "2.5", "-2", "row 2: min_up is negative"),
        (
            "units",
            "start_cost\n3,2.5,1,-4,\n1,1,2,8,70",
            "initial_mw\n1,1,2,8,700",
            "row 2: initial_mw is outside",
        ),
        ("availability", "1,3,90", "1,9,90", "row 4: generator row 9 is not in case9"),
        ("availability", "90,20", "10,20", "row 4: pmin_mw is above pmax_mw"),
        ("availability", "2,5,", "2,-5,", "row 3: a limit of -5 MW is negative"),
        ("availability", "1,3,90", "1,2,90", "row 4: its period and generator came before"),
        ("availability", "1,3,90", "2,3,90", "it has 3 periods, but the profile has 2"),
    ],
)
def test_a_wrong_row_is_named(read, kind, old, new, message):
    text = {"storage": STORAGE, "units": UNITS, "availability": WIND}[kind]
    with pytest.raises(acopf.InputError, match=message):
        read(kind, text.replace(old, new), profile=DAY)


@pytest.mark.filterwarnings("ignore::acopf_lib.InputWarning")
@pytest.mark.parametrize(
    ("columns", "hours"),
    [
        ({"period": [1, 2, 3]}, 1),
        ({"time": pd.date_range("2024-03-01", periods=3, freq="15min")}, 0.25),
        ({"period": [0, 1, 2], "time": ["00:00", "00:30", "01:00"]}, 0.5),
        ({"time (h)": [0, 0.25, 0.5]}, 0.25),
        ({"time": 1.7e9 + np.array([0, 900, 1800])}, 0.25),
        ({"time": 45000 + np.array([0, 0.0417, 0.0833])}, 1),
        ({"time": [0, 15, 30]}, None),
    ],
)
def test_a_period_lasts_as_long_as_the_times_say(read, columns, hours):
    profile = pd.DataFrame(columns).assign(factor=1)
    if hours is None:
        with pytest.raises(acopf.InputError, match="give --period-hours"):
            read("units", UNITS, profile=profile)
        assert read("units", UNITS, profile=profile, period_hours=0.25).loads.hours == 0.25
    else:
        assert read("units", UNITS, profile=profile).loads.hours == hours


def feeder(**battery):
    """A lossless feeder, on which a MWh costs 40 and the load is 3 MW."""
    net = pp.create_empty_network()
    a, b = pp.create_buses(net, 2, 20, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_line_from_parameters(net, a, b, 1, 0, 0.1, 0, 10)
    pp.create_poly_cost(net, pp.create_ext_grid(net, a), "ext_grid", 40)
    pp.create_load(net, b, 3)
    limits = {"min_p_mw": -1, "max_p_mw": 1, "min_q_mvar": 0, "max_q_mvar": 0}
    pp.create_storage(net, b, 0, **{"max_e_mwh": 4, "controllable": True} | limits | battery)
    return net


FLAT = pd.DataFrame({"factor": np.ones(6)})


@pytest.mark.parametrize(
    ("battery", "given_mwh"),
    [
        ({"soc_percent": 0}, 0),
        ({"soc_percent": 75}, 3),
        ({"soc_percent": 75, "min_e_mwh": 1}, 0.75 * (4 - 1)),
        ({"soc_percent": 100, "min_p_mw": np.nan, "max_p_mw": np.nan}, 4),
    ],
)
def test_a_net_s_storage_gives_only_what_it_holds(battery, given_mwh):
    result = acopf.bound(feeder(**battery), profile=FLAT, primal=True, progress=False)
    assert [result.lower_bound, result.upper_bound] == pytest.approx([40 * (18 - given_mwh)] * 2)
    assert result.storage.power_mw.sum() == pytest.approx(given_mwh, abs=1e-5)
    assert acopf.dcopf(feeder(**battery), profile=FLAT).cost == pytest.approx(result.upper_bound)
    assert result.solved_net(2).storage.p_mw[0] == pytest.approx(-result.storage.power_mw[2])


def test_one_period_of_a_net_ignores_its_energy_as_runopp_does():
    assert acopf.bound(feeder(soc_percent=0), progress=False).lower_bound == pytest.approx(80)


def test_a_net_s_storage_needs_a_start_within_its_limits():
    with pytest.warns(acopf.InputWarning, match="with no soc_percent, storage 0 starts empty"):
        assert scenario(feeder(), profile=FLAT).storage.initial_mwh.tolist() == [0]
    with pytest.raises(acopf.InputError, match="storage 0: soc_percent is outside its limits"):
        scenario(feeder(soc_percent=110, min_e_mwh=1), profile=FLAT)


def test_a_net_s_generators_may_be_named_as_the_net_names_them():
    pp.create_sgen(net := feeder(soc_percent=0), 1, 2, name="Roof")
    for name in ("sgen 0", "roof", 2):
        result = acopf.bound(net, availability=pd.DataFrame({name: [2, 0.5]}), progress=False)
        assert result.lower_bound == pytest.approx(40 * 3.5)


def test_a_name_that_could_mean_two_generators_is_refused():
    net = pandapower.networks.case9()
    for names in (["Gen 1", "Gen 2"], ["Generator 1", "Generator 2"]):
        net.gen["name"] = names
        with pytest.raises(acopf.InputError, match=r"may mean generator row [12] or [23]"):
            scenario(net, availability=pd.DataFrame({names[0]: [50]}))
    net.gen["name"] = ["Generator 2", "Generator 3"]
    assert scenario(net, availability=pd.DataFrame({"Generator 3": [50]})).fleet.pmax_mw[0, 2] == 50


def test_a_unit_that_would_hold_its_bus_s_voltage_while_off_is_refused():
    net = pandapower.networks.case9()
    units = pd.DataFrame({"generator": [2, 1], "min_up": 1, "min_down": 1, "initial_hours": 1})
    with pytest.raises(acopf.InputError, match="row 1: it sets a limit on its bus's voltage"):
        scenario(net, units=units)
    assert scenario(net, units=units.assign(must_run=[0, 1])).has_units
    net.ext_grid["controllable"] = True
    assert scenario(net, units=units).has_units


@pytest.mark.filterwarnings("ignore::acopf_lib.InputWarning")
def test_availability_never_gives_a_length_in_silence(read):
    units = pd.DataFrame({"generator": [2], "min_up": 1, "min_down": 1, "initial_hours": 1})
    with pytest.raises(acopf.InputError, match="times do not show it; give --period-hours"):
        read("availability", "time,3\n0,50\n15,60\n", units=units)
    quarters = "time,3\n00:00,50\n00:15,60\n"
    with pytest.raises(acopf.InputError, match=r"last 0\.25 h, but the profile's 1 h"):
        read("availability", quarters, profile=DAY)
    assert read("availability", quarters, profile=DAY, period_hours=0.5).loads.hours == 0.5


def test_the_command_writes_the_schedule_and_verifies_it(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    flags = []
    for kind, text in [("storage", STORAGE), ("units", UNITS), ("availability", WIND)]:
        (tmp_path / f"my_{kind}.csv").write_text(text)
        flags += [f"--{kind}", f"my_{kind}.csv"]
    assert main(["bound", "case9", *flags, "--primal", "--out", "out", "--save", "day.npz"]) == 0
    assert main(["verify", "case9", "day.npz", *flags]) == 0
    generators, storage = (pd.read_csv(f"out/{name}.csv") for name in ("generators", "storage"))
    assert (len(generators), generators.on.dtype, set(generators.on) <= {0, 1}) == (6, int, True)
    assert storage.energy_mwh[3] == pytest.approx(4, abs=1e-3)
    (tmp_path / "storage.csv").write_text(STORAGE)
    assert main(["bound", "case9", "--storage", "storage.csv", "--out", "."]) == 2
    assert (tmp_path / "storage.csv").read_text() == STORAGE


def test_one_period_s_solved_case_has_its_idle_units_out_and_its_storage_as_load(tmp_path):
    units = pd.DataFrame({"generator": [3], "min_up": 1, "min_down": 1, "initial_hours": -1})
    full = pd.DataFrame({"bus": [5], "power_mw": 20, "energy_mwh": 50, "initial_mwh": 50})
    result = acopf.bound("case9", units=units, storage=full, primal=True, out=tmp_path)
    again = acopf.bound(tmp_path / "solved.m", primal=True)
    assert (again.case.generators.id.tolist(), again.case.summary()["load_mw"]) == (
        [1, 2],
        pytest.approx(295),
    )
    assert again.upper_bound == pytest.approx(result.upper_bound)


def test_generators_that_a_program_put_in_keep_their_names():
    """The file has generators out of service, in rows that are nothing to these."""
    grid = acopf.load_case("case_RTS_GMLC")
    own = grid.generators[[70, 5]].replace(id=[1, 2], labels={"name": np.array(["wind", "coal"])})
    wind = pd.DataFrame({"period": [0], "generator": ["wind"], "pmax_mw": [400]})
    case = grid.replace(generators=own)
    assert scenario(case, availability=wind).case.generators.id.tolist() == [1, 2]
    with pytest.raises(acopf.InputError, match="row 100 is not in"):
        scenario(case, availability=wind.assign(generator=100))
