"""Pictures of the grid: what is drawn is what the result says, and the layout holds still."""

import itertools

import numpy as np
import pytest

import acopf_lib as acopf
from acopf_lib.grid.elements import Branches, Buses
from acopf_lib.grid.origin import Origin
from acopf_lib.report.layout import bus_points, source_ends
from acopf_lib.report.network_plot import draw_network

plt = pytest.importorskip("matplotlib.pyplot")
CASE30 = "pglib_opf_case30_ieee"


@pytest.fixture(autouse=True)
def no_windows():
    plt.switch_backend("agg")
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def congested():
    return acopf.bound(CASE30, method="cuts", primal=True, progress=False)


@pytest.fixture(scope="module")
def overloaded():
    return acopf.bound(CASE30, outage=1, progress=False)


def drawn(ax, case):
    """The value on each branch, found by where its line lies."""
    (lines,) = [c for c in ax.collections if c.get_gid() == "branches"]
    found = np.array([path[1] for path in lines.get_segments()]) @ [1, 1j]
    return np.asarray(lines.get_array())[abs(middles(case)[:, None] - found).argmin(axis=1)]


def middles(case):
    points = bus_points(case)
    return (points[case.branches.from_bus] + points[case.branches.to_bus]) / 2


def marked(ax, case, label):
    (marks,) = [line.get_xydata() @ [1, 1j] for line in ax.lines if line.get_label() == label]
    return set(case.branches.id[abs(marks[:, None] - middles(case)).argmin(axis=1)])


def grid(count, pairs):
    one, other = np.array(pairs, int).reshape(-1, 2).T
    case = acopf.load_case("case9")
    return case.replace(
        buses=Buses(id=np.arange(count) + 1, vmin=0.9, vmax=1.1),
        branches=Branches(id=np.arange(len(one)) + 1, from_bus=one, to_bus=other, r=0.01, x=0.1),
        generators=case.generators[:1],
        origin=Origin(),
    )


def test_prices_loading_and_binding_limits_are_those_of_the_dispatch(congested):
    ax, case, table = congested.plot_network(), congested.case, congested.branches
    assert drawn(ax, case) == pytest.approx(100 * table["loading"].to_numpy())
    assert marked(ax, case, "Binding limit") == set(table["branch"][table["loading"] > 0.9999])
    price = congested.buses["ac_price"]
    assert ax.child_axes[0].get_xlim() == pytest.approx((price.min(), price.max()))
    assert [bar.get_xlabel() for bar in ax.child_axes] == [
        r"Price (\$/MWh)",
        "Loading (% of limit)",
    ]


def test_every_cut_is_drawn_and_the_thermal_ones_are_marked():
    """The second round holds a thermal cut for each overload of the first, and none is dropped."""
    first, second = (acopf.bound(CASE30, method="cuts", rounds=n, progress=False) for n in (1, 2))
    overloads = set(first.branches["branch"][first.branches["loading"] > 1.0001])
    assert 0 < len(overloads) < len(first.case.branches)
    ax = second.plot_network("cuts")
    assert drawn(ax, second.case).sum() == second.cuts
    assert marked(ax, second.case, "Thermal cut") == overloads


def test_excess_losses_are_the_tables_losses_less_the_physical_ones():
    result = acopf.bound("case14", method="cuts", rounds=2, progress=False)
    branch, table = result.case.branches, result.branches
    u = (result.buses["vm_pu"].to_numpy()[branch.from_bus] / branch.tap) ** 2
    series = (table["p_from_mw"] + 1j * table["q_from_mvar"]) / 100 + 1j * branch.b_from * u
    excess = (table["loss_mw"] - 100 * branch.r * abs(series) ** 2 / u).to_numpy()
    ax = result.plot_network("excess_losses")
    assert drawn(ax, result.case) == pytest.approx(excess, abs=1e-6)
    assert branch.id[excess.argmin()] in marked(ax, result.case, "Power from nothing")


def test_an_infeasible_result_shows_its_conflict_and_the_branch_that_is_out(overloaded):
    ax = overloaded.plot_network()
    assert marked(ax, overloaded.case, "Branch limit") == {4}
    (out,) = [c for c in ax.collections if c.get_label() == "Out of service"]
    assert out.get_segments()[0][[0, -1]] @ [1, 1j] == pytest.approx(
        bus_points(overloaded.case)[:2]
    )


def test_the_conflict_is_found_in_its_own_period():
    bus = acopf.load_case("case9").buses
    loads = acopf.Loads(np.outer([1, 5], bus.load_mw), np.outer([1, 5], bus.load_mvar))
    result = acopf.bound("case9", profile=loads, progress=False)
    assert "period 1" in result.plot_network().get_title(loc="left")


def test_what_cannot_be_drawn_is_refused_before_a_figure_is_made(congested, overloaded):
    for call, words in [
        (lambda: congested.plot_network("conflict"), "bounded result has no conflict"),
        (lambda: overloaded.plot_network("prices"), "infeasible result has no prices"),
        (lambda: overloaded.plot_network("excess_losses"), "no solution of the relaxation"),
        (lambda: overloaded.plot_network("cuts"), "no cuts"),
        (lambda: congested.plot_network("price"), "choose from prices"),
        (lambda: congested.plot_network(period=1), "no period 1"),
        (lambda: congested.plot_network(positions={99: (0, 0)}), "any of its bus numbers"),
        (lambda: congested.plot_network(positions={1: "here"}), "bus 1 is at 'here'"),
        (lambda: draw_network(congested.case, [1, 2]), "each of its 30 buses"),
    ]:
        with pytest.raises(acopf.InputError, match=words):
            call()
    assert not plt.get_fignums()


def test_no_text_overlaps_in_two_panels(congested, overloaded):
    figure, axes = plt.subplots(1, 2, figsize=(10, 4.5), layout="constrained")
    congested.plot_network(ax=axes[0])
    overloaded.plot_network(ax=axes[1])
    figure.canvas.draw()
    assert len(axes[0].texts) == 30
    assert all(ax.get_tightbbox().y1 <= figure.bbox.y1 for ax in axes)
    parts = [part for ax in axes for part in [*ax.texts, ax.get_legend(), *ax.child_axes]]
    for one, other in itertools.combinations([part.get_tightbbox() for part in parts], 2):
        assert not one.overlaps(other)


def test_the_users_text_stays_literal():
    case, text = acopf.load_case("case9"), r"$\oops{$"
    marks = {text: np.ones(9, bool)}
    ax = draw_network(case.replace(name=text), np.ones(9), bus_label=text, bus_marks=marks)
    ax.figure.canvas.draw()
    assert ax.get_title(loc="left") == r"\$\oops{\$"


def test_no_outage_or_load_moves_a_bus():
    case = acopf.load_case("case14")
    for row in case.branches.id:
        changed = case.without_branch(row).with_scaled_loads(2)
        assert np.array_equal(bus_points(changed), bus_points(case))


@pytest.mark.parametrize(
    ("count", "pairs"),
    [
        (1, []),
        (2, [(0, 1), (1, 0)]),
        (7, [(0, 1), (2, 3), (3, 4)]),
        (9, [(0, k) for k in range(1, 9)]),
        (80, [(k, k + 1) for k in range(79)]),
    ],
    ids=["one bus", "parallel", "islands", "star", "feeder"],
)
def test_buses_and_branches_lie_apart(count, pairs):
    case = grid(count, pairs)
    points = bus_points(case)
    assert (abs(points[:, None] - points) + np.eye(count)).min() > 0.3
    ax = draw_network(case, np.zeros(count))
    ax.figure.canvas.draw()
    assert len({tuple(path[1]) for path in ax.collections[0].get_segments()}) == len(pairs)


def test_a_bus_without_a_position_lies_between_its_neighbours():
    points = bus_points(grid(3, [(0, 1), (1, 2)]), {1: (0, 0), 3: (10, 0), 77: (5, 5)})
    assert points[[0, 2]].tolist() == [0, 10]
    assert abs(points[1] - 5) < 2


@pytest.mark.filterwarnings("ignore")
def test_a_net_has_its_own_coordinates_and_its_own_order_of_branches():
    networks = pytest.importorskip("pandapower.networks")
    net = networks.example_multivoltage()
    net.switch["closed"] = True
    net.bus["geo"] = [f'{{"coordinates": [{k}, {k % 7}], "type": "Point"}}' for k in net.bus.index]
    case = acopf.load_case(net)
    points, own, branch = bus_points(case), ~case.buses.internal, case.branches
    assert np.isfinite(points).all()
    assert points[own].tolist() == [complex(k, k % 7) for k in case.buses.id[own]]
    ends = np.sort([branch.from_bus, branch.to_bus], axis=0)
    assert np.array_equal(np.sort(source_ends(case)[:, branch.id - 1], axis=0), ends)
    net.bus["geo"] = None
    net.switch.loc[net.switch.index[net.switch["et"] == "l"][-1], "closed"] = False
    case = acopf.load_case(net)
    for row in [1, *case.branches.id[case.buses.internal[case.branches.to_bus]]]:
        assert np.array_equal(
            bus_points(case.without_branch(row))[: own.sum()], bus_points(case)[: own.sum()]
        )
