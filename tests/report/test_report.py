"""A result's tables, reasons and plots say what independent calculations say."""

import csv
import dataclasses
import functools
import pickle
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from matpower_text import TRIANGLE, load_text
from networks import end_currents, random_network

import acopf_lib as acopf
from acopf_lib.base.display import rounded_down, rounded_up
from acopf_lib.report.files import write_csv

pytestmark = pytest.mark.filterwarnings("ignore::acopf_lib.base.errors.InputWarning")


@functools.cache
def solved(name, **options):
    return acopf.bound(name, **options)


def scaled(case, *factors):
    bus = case.buses
    return acopf.Loads(np.outer(factors, bus.load_mw), np.outer(factors, bus.load_mvar))


def power(table, end):
    return (table[f"p_{end}_mw"] + 1j * table[f"q_{end}_mvar"]).to_numpy()


@pytest.mark.parametrize("primal", [False, True])
@pytest.mark.parametrize("seed", [0, 2, 4])
def test_the_tables_balance_at_every_bus(seed, primal):
    case, _ = random_network(seed)
    result = acopf.bound(case, primal=primal)
    bus, gen = result.buses.set_index("bus"), result.generators
    assert set(gen.source) == {"ac" if primal else "relaxation"}
    shunt = (case.buses.shunt_mw - 1j * case.buses.shunt_mvar) * bus.vm_pu**2
    surplus = (-bus.load_mw - 1j * bus.load_mvar - shunt).to_numpy(copy=True)
    np.add.at(surplus, bus.index.get_indexer(gen.bus), (gen.pg_mw + 1j * gen.qg_mvar).to_numpy())
    for table in (result.branches, result.dc_lines):
        for end in ("from", "to"):
            np.subtract.at(surplus, bus.index.get_indexer(table[f"{end}_bus"]), power(table, end))
        assert table.loss_mw.to_numpy() == pytest.approx(table.p_from_mw + table.p_to_mw)
    assert abs(surplus).max() < 1e-3


def test_flows_and_loading_follow_from_the_voltages():
    case, _ = random_network(2)
    result, branch = acopf.bound(case, primal=True), case.branches
    bus, table = result.buses, result.branches
    voltage = (bus.vm_pu * np.exp(1j * np.radians(bus.va_deg))).to_numpy()
    current = case.base_mva * np.array(end_currents(branch, voltage))
    flow = voltage[[branch.from_bus, branch.to_bus]] * current.conj()
    assert np.array([power(table, "from"), power(table, "to")]) == pytest.approx(flow)
    shares = np.r_[abs(flow) / branch.rating_mva, abs(current) / branch.current_mva].max(axis=0)
    assert table.loading.fillna(0).to_numpy() == pytest.approx(shares)
    assert list(table.loading.isna()) == list(shares == 0)
    costs = result.generators.cost.sum() + 0.7 * result.dc_lines.p_from_mw.sum()
    assert costs == pytest.approx(result.upper_bound)


def test_the_tables_match_pypower_under_the_files_own_numbers():
    from pypower.api import case30, ppoption, runopf

    data = case30()
    for table, columns in [("bus", [0]), ("gen", [0]), ("branch", [0, 1])]:
        data[table][:, columns] = 500 - 7 * data[table][:, columns]
    data["bus"][0, 8], data["branch"][2, 10], data["gen"][3, 9] = 10, 0, 45
    ours = acopf.bound(data, primal=True)
    theirs = runopf(data, ppoption(VERBOSE=0, OUT_ALL=0, PDIPM_COSTTOL=1e-9, PDIPM_COMPTOL=1e-9))
    assert theirs["success"]
    bus, gen, branch = theirs["bus"], theirs["gen"], np.delete(theirs["branch"], 2, axis=0)
    assert list(ours.branches.branch) == [1, 2, *range(4, 42)]
    for table, names, matrix, columns in [
        (ours.buses, "bus vm_pu va_deg ac_price ac_reactive_price", bus, [0, 7, 8, 13, 14]),
        (ours.generators, "bus pg_mw qg_mvar", gen, [0, 1, 2]),
        (ours.branches, "from_bus to_bus p_from_mw q_from_mvar", branch, [0, 1, 13, 14]),
        (ours.branches, "p_to_mw q_to_mvar", branch, [15, 16]),
    ]:
        assert table[names.split()].to_numpy() == pytest.approx(matrix[:, columns], abs=5e-3)
    for table, limit, multiplier in [
        (ours.buses, "vmax", bus[:, 15]),
        (ours.generators, "pmin", gen[:, 22]),
        (ours.branches, "rating", branch[:, 17] + branch[:, 18]),
    ]:
        assert (multiplier > 1e-3).any()
        assert list(table.binding.str.contains(limit)) == list(multiplier > 1e-3)


def test_the_tables_match_pandapower_under_the_nets_own_indices():
    import pandapower as pp

    net = pp.create_empty_network(sn_mva=10)
    for index, kv in [(50, 110), (3, 20), (11, 20), (8, 20), (20, 10)]:
        pp.create_bus(net, kv, index=index, name=f"b{index}", min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_ext_grid(net, 50)
    pp.create_transformer3w(net, 50, 3, 20, "63/25/38 MVA 110/20/10 kV", index=2)
    pp.create_line(net, 3, 11, 4, "NA2XS2Y 1x240 RM/25 12/20 kV", index=9, max_loading_percent=40)
    pp.create_switch(net, 11, 8, "b")
    pp.create_loads(net, [8, 20], [9, 2], [1, 0.5])
    limits = {"min_p_mw": 0, "max_p_mw": 8, "min_q_mvar": 0, "max_q_mvar": 0.5}
    pp.create_sgen(net, 11, 1, index=6, name="=farm", controllable=True, **limits)
    pp.create_poly_cost(net, 0, "ext_grid", 20)
    pp.create_poly_cost(net, 6, "sgen", 50)
    ours = acopf.bound(net, primal=True)
    pp.runopp(net, numba=False)

    bus = ours.buses.set_index("bus")
    assert sorted(bus.index) == sorted(net.bus.index)
    for column, theirs in [("vm_pu", "vm_pu"), ("va_deg", "va_degree"), ("ac_price", "lam_p")]:
        assert bus[column][net.bus.index].to_numpy() == pytest.approx(net.res_bus[theirs], abs=1e-2)
    gen = ours.generators.set_index(["element", "index"])
    assert gen.pg_mw["sgen", 6] == pytest.approx(net.res_sgen.p_mw[6], abs=1e-2)
    assert gen.pg_mw["ext_grid", 0] == pytest.approx(net.res_ext_grid.p_mw[0], abs=1e-2)
    line, *windings = ours.branches.to_dict("records")
    assert (line["element"], line["index"], line["binding"]) == ("line", 9, "current")
    assert line["loss_mw"] == pytest.approx(net.res_line.pl_mw[9], abs=1e-4)
    assert 40 * line["loading"] == pytest.approx(net.res_line.loading_percent[9], abs=0.05)
    assert [winding["to_bus"] for winding in windings] == [None, 3, 20]


def test_a_price_is_the_slope_of_the_bound():
    result = solved("pglib_opf_case14_ieee__api")
    case, step = result.case, 0.05 * (np.arange(14) == 8)
    up, down = (acopf.bound(case.with_loads(case.buses.load_mw + s)) for s in (step, -step))
    assert result.buses.price[8] == pytest.approx((up.lower_bound - down.lower_bound) / 0.1, 1e-3)


def test_periods_count_from_zero_and_a_ramp_that_binds_is_named():
    case = acopf.load_case("case9")
    result = acopf.bound(case, profile=scaled(case, 1, 1.2), ramp_pmax=0.085, primal=True)
    assert list(result.buses.period) == [0] * 9 + [1] * 9
    assert result.buses.groupby("period").load_mw.sum().tolist() == pytest.approx([315, 378])
    output = result.generators.pivot(index="period", columns="generator", values="pg_mw")
    full = np.isclose(output.diff().loc[1], 0.085 * case.generators.pmax_mw, atol=1e-3)
    assert 0 < full.sum() < 3
    assert list(result.generators.binding.str.contains("ramp")) == [False] * 3 + list(full)


def test_a_bound_with_no_solve_has_prices_and_no_flows():
    base = solved("case14")
    result = acopf.bound("case14", warm=base, rounds=0)
    assert result.buses.price.to_numpy() == pytest.approx(base.buses.price)
    assert result.branches.p_from_mw.isna().all() and result.generators.pg_mw.isna().all()
    assert result.history.empty and "bound" in result.history


def test_an_unfinished_solve_is_not_shown_as_a_solution():
    result = acopf.bound("case118", time_limit=0)
    assert result.status == "bounded"
    assert result.generators.pg_mw.isna().all() and set(result.generators.source) == {""}


def changed(name, table, **columns):
    case = acopf.load_case(name)
    return case.replace(**{table: getattr(case, table).replace(**columns)})


@pytest.mark.parametrize(
    ("case", "scenario", "says"),
    [
        ("case14", {"outage": [17, 20]}, "islanding: the island of bus 14 has 14.9 MW of load"),
        ("case9", {"outage": 1}, "islanding: the island of bus 1 has 0 MW of load and at least 10"),
        ("case33bw", {"outage": 1}, "islanding: the island of bus 2, bus 3, bus 4 and 29 more"),
        (
            ("case9", "generators", {"qmin_mvar": 5, "pmin_mw": 0}),
            {"outage": 1},
            "islanding: the island of bus 1 fails at the qmin",
        ),
        (  # the generator that is cut off can stand still, and branch 7 cannot bring in enough
            ("case9", "generators", {"pmin_mw": 0, "pmax_mw": np.array([250, 300, 20])}),
            {"outage": 1},
            "overload: rating of branch row 7 (250 MVA)",
        ),
        ("pglib_opf_case14_ieee", {"outage": 1}, "overload: rating of branch row 2 (128 MVA)"),
        (("case9", "branches", {"current_mva": 50}), {}, "overload: current limit of branch row"),
        (("case33bw", "buses", {"vmin": 0.95}), {}, "voltage: vmax of bus 1 (1 p.u.), vmin of bus"),
        (("case9", "generators", {"pmax_mw": 100}), {}, "shortage: 315 MW of load and at most 300"),
        (
            ("case9", "generators", {"pmax_mw": 105.1}),
            {},
            "shortage: 315 MW of load, its losses",
        ),
        (
            ("case9", "branches", {"angle_min_deg": -1, "angle_max_deg": 1}),
            {},
            "angle: angle limit",
        ),
        ("case9", {"profile": (1, 1, 1.5), "ramp_pmax": 0.01}, "ramp: ramp limit of generator row"),
    ],
)
def test_the_reason_names_what_was_made_impossible(case, scenario, says):
    case = acopf.load_case(case) if isinstance(case, str) else changed(*case[:2], **case[2])
    if "profile" in scenario:
        scenario = scenario | {"profile": scaled(case, *scenario["profile"])}
    result = acopf.bound(case, **scenario)
    assert result.status == "infeasible"
    assert result.reason.startswith(says)
    assert result.reason in repr(result)


def test_the_conflict_is_the_one_line_that_feeds_the_load():
    rating = np.where(np.arange(32) == 22, 0.5, 20.0)  # buses 24 and 25 draw 0.84 MW through it
    result = acopf.bound(changed("case33bw", "branches", rating_mva=rating))
    conflict = result.conflict
    loads, limits = conflict[conflict.limit == "load"], conflict[conflict.limit != "load"]
    assert set(loads.id) == {24, 25}
    first = limits.iloc[0]
    assert (first.table, first.id, first.limit, first.value) == ("branch", 23, "rating", 0.5)
    assert first.share > 0.95
    assert result.shed_mw == pytest.approx(0.84 - 0.5 * np.cos(np.arctan(0.4 / 0.84)), abs=5e-3)


def test_an_island_blames_its_load_and_no_limit():
    conflict = acopf.bound("case14", outage=[17, 20]).conflict
    assert conflict[["element", "limit", "value"]].to_numpy().tolist() == [["bus 14", "load", 14.9]]


def test_a_folder_holds_no_table_of_an_earlier_run(tmp_path):
    acopf.bound("case14", outage=[17, 20], out=tmp_path)
    assert len(pd.read_csv(tmp_path / "conflict.csv")) == 1
    assert pd.read_csv(tmp_path / "buses.csv").price.isna().all()
    solved("case14").write_tables(tmp_path)
    assert pd.read_csv(tmp_path / "conflict.csv").empty
    written = pd.read_csv(tmp_path / "buses.csv", float_precision="round_trip")
    assert list(written.price) == list(solved("case14").buses.price)


def test_text_stays_text_in_a_csv_file(tmp_path):
    texts = ["=1+1", " @x", "+A1", "-2+3", "-0.5", 'a,"b"', "one\r=two", "Pré", "\udce9"]
    write_csv(pd.DataFrame({"=name": texts, "mw": -1.5}), tmp_path / "t.csv")
    with (tmp_path / "t.csv").open(encoding="utf-8", newline="") as file:
        first, second = zip(*csv.reader(file), strict=True)
    assert first[:5] == ("'=name", "'=1+1", "' @x", "'+A1", "'-2+3")
    assert first[5:] == ("-0.5", 'a,"b"', "one\n=two", "Pré", r"\udce9")
    assert set(second[1:]) == {"-1.5"}


def test_names_reach_the_tables_and_stay_text_on_screen(tmp_path):
    case = load_text(tmp_path, TRIANGLE).replace(name="<b>$x^$\x1b[2J")
    result = acopf.bound(case)
    assert dict(zip(result.buses.bus, result.buses.name, strict=True))[12] == "Pré"
    assert "<b>" not in result._repr_html_() and "\x1b" not in repr(result)


def test_printed_bounds_are_still_bounds():
    rng = np.random.default_rng(0)
    for value in [0.0, 999999.999, *rng.normal(size=500) * 10.0 ** rng.integers(-12, 20, 500)]:
        low, high = Fraction(rounded_down(value)), Fraction(rounded_up(value))
        assert low <= Fraction(value) <= high <= low + Fraction(abs(value)) / 10**6
    result = dataclasses.replace(solved("case14"), lower_bound=123456.789999)
    assert "123456.78 $/h" in repr(result) and "123456.78 " in result._repr_html_()


def test_a_result_is_immutable_and_travels():
    result = solved("case14")
    table = result.buses
    table.loc[0, "price"] = -1
    assert result.buses.price[0] > 0
    with pytest.raises(AttributeError):
        result.lower_bound = 0
    assert pickle.loads(pickle.dumps(result)).branches.equals(result.branches)


def test_the_plots_draw_the_tables():
    import matplotlib
    from matplotlib.figure import Figure

    result = solved("pglib_opf_case14_ieee__api", method="cuts", rounds=3, primal=True)
    result = dataclasses.replace(
        result, horizon=dataclasses.replace(result.horizon, case=result.case.replace(name="$x^$"))
    )
    before, figure = matplotlib.rcParams["axes.grid"], Figure()
    rounds, prices, loading = figure.subplots(3)
    bound, upper = result.plot_bound(rounds).lines
    assert list(bound.get_ydata()) == list(result.history.bound)
    assert upper.get_ydata()[0] == result.upper_bound
    relaxed, ac = result.plot_prices(prices).lines
    shown = result.buses.set_index("bus").loc[[int(t.get_text()) for t in prices.get_xticklabels()]]
    assert [list(relaxed.get_ydata()), list(ac.get_ydata())] == [[*shown.price], [*shown.ac_price]]
    bars = sorted(result.plot_loading(loading).patches, key=lambda bar: bar.get_y())
    assert [bar.get_width() for bar in bars] == pytest.approx(
        100 * result.branches.loading.nlargest(15)
    )
    figure.draw_without_rendering()  # a name that was taken for a formula would fail here
    assert matplotlib.rcParams["axes.grid"] == before


def test_a_plot_of_nothing_says_so():
    result = acopf.bound("case14", outage=[17, 20])
    for plot in (result.plot_bound, result.plot_prices, result.plot_loading):
        with pytest.raises(acopf.InputError, match=r"case14: .*no"):
            plot()
