"""Every row and column of a table is used, or named in a message."""

import io
import random
import warnings

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from matpower_text import lossless
from test_generator_tables import feeder

import acopf_lib as acopf
from acopf_lib.readers.scenario import scenario
from acopf_lib.runtime.fingerprints import fingerprint

pytestmark = pytest.mark.filterwarnings("error::acopf_lib.InputWarning")

FLAT = pd.DataFrame({"factor": [1, 1]})
WIND = [(0, 200, 50, 1), (0, 80, 0, 1)]
NAMES = "mpc.gen_name = {'gas'; 'hill'};"
VALID = {
    "profile": [
        "period,factor\n0,1\n1,0.9\n",
        "hour,bus,pd_mw\n1,5,80\n2,5,70\n",
        "time,5\n0:00,80\n1:00,70\n",
    ],
    "storage": ["bus,power_mw,energy_mwh,initial_mwh\n5,20,40,10\n7,8,16,0\n"],
    "units": ["generator,min_up,min_down,initial_hours\n3,2,1,-4\n1,1,2,8\n"],
    "availability": [
        "period,2,3\n0,80,70\n1,60,50\n",
        "period,generator,pmax_mw\n0,2,80\n1,2,60\n",
    ],
}
TITLES = "|name|notes|in_service|start_costs|scale|year|month|Zeit|end_time|efficiency|hour|x (kW)"
CELLS = [
    "7",
    "0.5",
    "$200",
    "False",
    "yes",
    "4 h",
    "95%",
    "north",
    "2031-03-04 0{}:15",
    "n/a",
    "#2",
]


@pytest.fixture
def saved(tmp_path):
    def save(text, name="table.csv"):
        (path := tmp_path / name).write_text(text, encoding="utf-8")
        return path

    return save


def outcome(kind, source):
    """The problem's digest, or None if it was refused, and all that was said."""
    with warnings.catch_warnings(record=True, action="always") as said:
        try:
            horizon = scenario("case9", **{"profile": FLAT, kind: source})
        except acopf.InputError as error:
            return None, str(error)
    return fingerprint(horizon), " ".join(str(warning.message) for warning in said)


@pytest.mark.parametrize(("kind", "text"), [(k, text) for k in VALID for text in VALID[k]])
def test_an_added_row_or_column_changes_the_problem_or_is_named(saved, kind, text):
    plain, said = outcome(kind, saved(text))
    assert plain and not said
    rng, lines = random.Random(text), text.splitlines()
    for _ in range(40):
        title, cell, first = rng.choice(TITLES.split("|")), rng.choice(CELLS), rng.random() < 0.3
        column = [title, cell.format(0), cell.format(3)]
        rows = [
            f"{new},{old}" if first else f"{old},{new}"
            for old, new in zip(lines, column, strict=True)
        ]
        wider = "\n".join(rows)
        for source in (saved(wider), pd.read_csv(io.StringIO(wider), keep_default_na=False)):
            problem, said = outcome(kind, source)
            row_numbers = first and not title and cell == "7"
            named = problem is None or (title or "nnamed") in said or "untitled" in said
            assert problem != plain or named or row_numbers or "row 2" in said, wider
    for _ in range(40):
        row, place = rng.choice(lines[1:]).split(","), rng.randint(0, 3)
        row[0] = rng.choice(["#", "# ", "```", "", "Total ", "x"]) + rng.choice([row[0], "2"])
        longer = "\n".join([*lines[:place], ",".join(row), *lines[place:]])
        problem, said = outcome(kind, saved(longer))
        assert problem != plain or f"row {place + 1}" in said, longer


@pytest.mark.parametrize("cost", ["1.2005E+03", "$1200.50", '"$1,200.50"'])
def test_a_cost_may_be_spelled_as_a_spreadsheet_does(saved, cost):
    units = saved(f"generator,min_up,min_down,initial_hours,start_cost\n3,1,1,-5,{cost}\n")
    assert scenario("case9", units=units).fleet.units.start_cost.tolist() == [1200.5]


def test_rows_that_are_all_numbered_with_a_hash_are_data(saved):
    units = saved(
        "generator,min_up,min_down,initial_hours\n" + "".join(f"#{k},1,1,5\n" for k in "123")
    )
    with pytest.warns(acopf.InputWarning, match="row 2, row 3 and row 4: read as data"):
        result = acopf.bound("case9", profile=FLAT[:1] * 0.4, units=units, primal=True)
    assert result.lower_bound <= result.upper_bound == pytest.approx(1792.80, abs=0.01)


@pytest.mark.parametrize(
    ("kind", "text", "message"),
    [
        (
            "units",
            "generator,min_up,min_down,initial_hours,start_costs\n3,1,1,-5,$200",
            "'start_costs' is not understood",
        ),
        (
            "storage",
            "bus,power_mw,energy_mwh,initial_mwh,in_service\n5,1,2,2,1\n7,1,2,2,False",
            "row 3: .* switches this row off",
        ),
        (
            "storage",
            "bus,power,energy,initial\n,MW,h,MWh\n5,50,4,1",
            "row 2: 'energy' cannot be in h",
        ),
        (
            "units",
            "generator,min_up,min_down,initial_hours\n-,h,MW,h\n3,1,1,1",
            "'min_down' cannot be in MW",
        ),
        ("availability", "period,3\n,MWh\n0,50\n1,60", "'3' cannot be in MWh"),
        ("profile", "period,factor\n,MW\n0,1\n1,1", "'factor' cannot be in MW"),
        ("profile", "period,bus,Pd (%)\n0,5,90\n1,5,80", "pd_mw cannot be in %"),
    ],
)
def test_what_would_change_the_problem_and_is_not_understood_is_refused(saved, kind, text, message):
    with pytest.raises(acopf.InputError, match=message):
        scenario("case9", **{"profile": FLAT, kind: saved(text)})


@pytest.mark.parametrize(
    ("kind", "text", "message"),
    [
        ("availability", "period,3\n0,0.9\n1,0.5", "never over 1 MW for generator row 3"),
        ("availability", "period,3\n0,72000\n1,40000", "over twice Pmax for generator row 3"),
        ("profile", "period,5\n0,90000\n1,80000", "at most 90000 MW, where the case has 90 MW"),
        ("profile", "period,5\n0,0.9\n1,1.1", "not in kW or as shares"),
        (
            "profile",
            "All in kW\nperiod,5\n0,900\n1,800",
            "row 1: left out, since it is above the header",
        ),
        ("storage", "bus,power_mw,energy_mwh,initial_mwh", "there are no rows"),
        ("profile", "period,time,factor\n0,3:00,1\n1,never,1", "only the periods are used"),
    ],
)
def test_what_may_be_meant_otherwise_gets_a_warning(saved, kind, text, message):
    with pytest.warns(acopf.InputWarning, match=message):
        scenario("case9", **{"profile": FLAT, kind: saved(text)})


def test_time_stamps_give_the_length_of_a_period_under_any_title(saved):
    stamps = pd.date_range("2024-01-01", periods=2, freq="15min")
    table = pd.DataFrame({"period": [0, 1], "factor": 2.3})
    battery = pd.DataFrame({"bus": [9], "power_mw": 100, "energy_mwh": 50, "initial_mwh": 50})
    titled = table.assign(start_time=stamps).to_csv(index=False)
    for profile in (table.set_axis(stamps), saved(table.set_axis(stamps).to_csv(), "a.csv")):
        assert scenario("case9", profile=profile).loads.hours == 0.25
    result = acopf.bound("case9", profile=saved(titled), storage=battery, primal=True)
    assert result.upper_bound == pytest.approx(33410.37, abs=0.01)


@pytest.mark.parametrize(
    "text",
    [
        "Year,Month,Day,Period,hill\n2031,3,4,1,60\n2031,3,4,2,30",
        "snapshots,hill\n2031-03-04 00:00,60\n2031-03-04 01:00,30",
        ",hill\n2031-03-04 01:00,30\n2031-03-04 00:00,60",
        ",hill\n0,60\n1,30",
    ],
)
def test_the_times_of_public_data_are_read(tmp_path, saved, text):
    result = acopf.bound(lossless(tmp_path, WIND, more=NAMES), availability=saved(text))
    assert result.lower_bound == pytest.approx(50 * (40 + 70))


def test_periods_that_begin_again_each_day_follow_their_dates(saved):
    rows = [f"2031,2,{day},{t},{day + t / 100}" for day in (28, 27) for t in range(1, 97)]
    with pytest.warns(acopf.InputWarning, match="0.25 h apart|multiplies the loads"):
        loads = scenario(
            "case9", profile=saved("\n".join(["Year,Month,Day,Period,factor", *rows]))
        ).loads
    assert loads.hours == 0.25 and len(loads.mw) == 192 and (np.diff(loads.mw[:, 4]) > 0).all()


@pytest.mark.parametrize(
    ("of_load", "of_wind", "apart"),
    [
        ("time|2031-03-04T0{}:00Z", "time|2031-03-04T0{}:00+01:00", True),
        ("time_utc|2031-03-04 0{}:00", "time (CET)|2031-03-04 0{}:00", True),
        ("time|2031-03-04 0{}:00", "time|2031-03-05 0{}:00", True),
        ("hour|{}", "hour|1{}", True),
        ("time|2031-03-04T0{}:00Z", "time|2031-03-04T0{}:30+00:30", False),
        ("time|0{}:00", "time|04.03.2031 0{}:00", False),
        ("period|{}", "time|2031-03-04 1{}:00", False),
    ],
)
def test_tables_that_begin_at_different_times_are_paired_with_a_warning(
    saved, of_load, of_wind, apart
):
    def table(times, column, value):
        title, stamp = times.split("|")
        return saved(
            f"{title},{column}\n" + "".join(f"{stamp.format(t)},{value}\n" for t in (0, 1)), column
        )

    with warnings.catch_warnings(record=True, action="always") as said:
        scenario("case9", profile=table(of_load, "factor", 1), availability=table(of_wind, "3", 50))
    assert ["paired in order" in str(warning.message) for warning in said] == [True] * apart


def test_a_generator_that_is_out_of_service_comes_in_when_a_table_names_it(tmp_path):
    idle = lossless(
        tmp_path, [WIND[0], (0, 9, 1, 0), (0, 80, 0, 0)], more=NAMES.replace("';", "';'old';")
    )
    with pytest.warns(acopf.InputWarning, match="puts in service .* generator row 3"):
        result = acopf.bound(idle, availability=pd.DataFrame({"hill": [60, 30]}))
    assert (result.lower_bound, result.case.generators.id.tolist()) == (pytest.approx(5500), [1, 3])
    units = pd.DataFrame({"generator": ["hill"], "min_up": 1, "min_down": 1, "initial_hours": -3})
    started = acopf.bound(idle, units=units, primal=True, out=tmp_path / "out")
    assert started.upper_bound == pytest.approx(1000) and acopf.verify(idle, started, units=units)
    assert acopf.load_case(tmp_path / "out" / "solved.m").generators.id.tolist() == [1, 3]


def test_a_unit_that_cannot_stop_gives_what_is_available():
    scarce = pd.DataFrame({3: [5, 100]})
    for rule in ({"must_run": 1}, {"min_up": 6}):
        units = pd.DataFrame(
            {"generator": [3], "min_up": 1, "min_down": 1, "initial_hours": 5} | rule
        )
        result = acopf.bound("case9", availability=scarce, units=units, primal=True)
        assert result.generators.pg_mw[2] == pytest.approx(5, abs=1e-4)


def test_a_factor_says_that_it_leaves_dispatchable_loads(tmp_path):
    bids = lossless(tmp_path, [WIND[0], (-120, 0, 500, 1)], 0, "mpc.gen(2, 4:5) = 0;")
    with pytest.warns(acopf.InputWarning, match="not the dispatchable load of generator row 2"):
        scenario(bids, profile=FLAT / 2)


def test_the_output_of_an_sgen_that_is_not_controllable_is_not_curtailed():
    pp.create_sgen(net := feeder(soc_percent=0), 1, 1)
    net.ext_grid["min_p_mw"] = 0.0
    sun = pd.DataFrame({"sgen 0": [1, 4.5]})
    assert acopf.bound(net, availability=sun).status == "infeasible"
    net.sgen[["controllable", "min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar"]] = (
        True,
        0,
        5,
        0,
        0,
    )
    assert acopf.bound(net, availability=sun).lower_bound == pytest.approx(40 * 2)


def test_a_net_says_what_it_has_and_the_case_has_not(tmp_path):
    with pytest.warns(acopf.InputWarning, match="the efficiency_percent of storage 0 is not used"):
        scenario(feeder(soc_percent=50, efficiency_percent=90), profile=FLAT)
    net = feeder(soc_percent=0)
    pp.create_bus(net, 0.4, min_vm_pu=0.99, max_vm_pu=1.05)
    pp.create_transformer(net, 1, 2, "0.4 MVA 20/0.4 kV")
    pp.create_load(net, 2, 0.3, 0.15)
    pp.control.DiscreteTapControl(net, 0, 0.99, 1.03)
    pp.to_json(net, str(tmp_path / "net.json"))
    for source in (net, tmp_path / "net.json"):
        with pytest.warns(acopf.InputWarning, match="controller 0: it is not run"):
            assert "taps and switched shunts were held" in acopf.bound(source).reason


def test_a_net_with_no_costs_is_warned_of_that_only_when_costs_are_bounded():
    net = feeder(soc_percent=0)
    net.poly_cost = net.poly_cost[:0]
    assert acopf.bound(net, objective="losses").status == "bounded"
    with pytest.warns(acopf.InputWarning, match="use --objective losses"):
        acopf.bound(net)


def test_a_piece_of_a_cost_that_has_no_width_is_passed_over(tmp_path):
    net = feeder(soc_percent=0, controllable=False)
    net.poly_cost = net.poly_cost[:0]
    pp.create_pwl_cost(net, 0, "ext_grid", [[0, 2, 20], [2, 2, 30], [2, 6, 45]])
    text = "mpc.gencost = [1 0 0 4 0 0 50 500 50 500 200 5000];\nmpc.version = \"'2'\";"
    for case, cost in [(net, 85), (lossless(tmp_path, WIND[:1], more=text), 2000)]:
        assert acopf.bound(case).lower_bound == pytest.approx(cost)


def test_a_piecewise_cost_that_is_not_convex_gets_a_warning(tmp_path):
    case = lossless(tmp_path, WIND[:1], more="mpc.gencost = [1 0 0 3 0 0 50 2000 200 3500];")
    with pytest.warns(acopf.InputWarning, match="generator row 1 is not convex.* MATPOWER"):
        assert acopf.bound(case, primal=True).upper_bound == pytest.approx(2500)


@pytest.mark.parametrize(
    ("name", "content", "what"),
    [
        (
            "a.json",
            '{"bus": {"1": {"vmax": 1.1}}, "per_unit": true, "baseMVA": 100}',
            "PowerModels",
        ),
        ("a.rawx", '{"network": {"caseid": {}}}', "RAWX"),
        ("a.aux", "DATA (Bus, [BusNum])\n{\n1\n}", "PowerWorld"),
        ("a.sav", "FuP_pHyS\0\1", "binary PSS/E"),
    ],
)
def test_a_format_that_is_not_read_is_named(saved, name, content, what):
    with pytest.raises(acopf.InputError, match=f"{what}.* which is not read"):
        acopf.load_case(saved(content, name))
