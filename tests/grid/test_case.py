"""A Case never changes, and never holds what cannot be modelled."""

import dataclasses
import pickle

import numpy as np
import pytest
from matpower_text import TRIANGLE, content, load_text
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from acopf_lib.base.errors import InputError
from acopf_lib.base.graphs import components
from acopf_lib.grid.elements import Costs
from acopf_lib.readers.scenario import scenario


@pytest.fixture
def case(tmp_path):
    return load_text(tmp_path, TRIANGLE)


def test_nothing_can_be_written_even_after_pickling(case):
    for each in (case, pickle.loads(pickle.dumps(case))):
        assert content(each) == content(case)
        with pytest.raises(dataclasses.FrozenInstanceError):
            each.base_mva = 1
        for column in (
            each.buses.load_mw,
            each.generators.p_cost.points,
            each.buses.labels["name"],
        ):
            with pytest.raises(ValueError, match="read-only"):
                column[0] = 1


def test_new_loads_are_copied(case):
    loads = np.array([1.0, 2.0, 3.0])
    changed = case.with_loads(loads)
    loads[:] = 0
    assert changed.buses.load_mw.tolist() == [1, 2, 3]
    assert case.with_scaled_loads(2).buses.load_mvar.tolist() == [0, 20, 60]
    assert case.buses.load_mw.tolist() == [0, 40, 90]
    with pytest.raises(InputError, match="each bus"):
        case.with_loads([1, 2])


def test_outages_go_by_the_rows_of_the_file(case):
    cut = case.without_branch(1).without_branch(3)
    assert (cut.branches.id.tolist(), cut.idle_branches) == ([2], (1, 3))
    assert cut.buses.id[cut.reference_buses].tolist() == [30, 7]
    assert len(case.branches) == 3
    with pytest.raises(InputError, match="already out of service"):
        cut.without_branch(3)
    for row in (0, 4):
        with pytest.raises(InputError, match="from 1 to 3"):
            cut.without_branch(row)


@pytest.mark.parametrize(
    ("table", "columns", "message"),
    [
        ("buses", {"id": [5, 6, 5]}, "bus 5: its number is repeated"),
        ("buses", {"vmin": [1, 2, 1]}, "bus 7: Vmin is above Vmax"),
        ("buses", {"load_mw": [0, 0, np.inf]}, "bus 12: .* finite"),
        ("branches", {"to_bus": [1, 3, 0]}, "branch row 2: its bus is not in the case"),
        ("branches", {"to_bus": [1, 1, 0]}, "branch row 2: both ends"),
        ("branches", {"tap": [1, 1, -1]}, "branch row 3: its tap"),
        ("branches", {"angle_min_deg": 25}, "branch row 1: ANGMIN is above ANGMAX"),
        ("generators", {"qmax_mvar": [1, np.nan]}, "generator row 2: Qmax"),
        (
            "generators",
            {"pmax_mw": np.inf, "p_cost": Costs(linear=[1, 1], quadratic=[0, -1])},
            "generator row 2: a concave cost",
        ),
    ],
)
def test_checks_name_the_element(case, table, columns, message):
    with pytest.raises(InputError, match=message):
        case.replace(**{table: getattr(case, table).replace(**columns)})


def test_name_stays_text_in_html(case):
    assert "&lt;b&gt;" in case.replace(name="<b>")._repr_html_()


@pytest.mark.parametrize("edges", [0, 150, 300, 900])
def test_components_are_those_of_scipy(edges):
    ends = np.random.default_rng(edges).integers(300, size=(2, edges))
    graph = coo_array((np.ones(edges), tuple(ends)), shape=(300, 300))
    assert components(*ends, 300).tolist() == connected_components(graph, False)[1].tolist()


@pytest.mark.parametrize(
    "given", ["17", " 17 ", 17.0, np.int64(17), ["17"], np.array([17]), "17,17"]
)
def test_an_outage_is_a_row_however_it_is_written(given):
    assert scenario("case118", given).case.idle_branches == (17,)


@pytest.mark.parametrize("given", ["line 17", 1.5, True, b"17", [3, "x"], np.nan])
def test_an_outage_that_is_no_row_is_refused(given):
    with pytest.raises(InputError, match="outages are rows of the branch table"):
        scenario("case118", given)


def test_a_remote_corner_does_not_round_a_cost_away():
    cost = Costs(linear=[0], points=[[(-1e30, -2e31), (0, 0), (1e30, 3e31)]])
    assert [cost.at(np.array([mw]))[0] for mw in (-45.0, 10.0)] == pytest.approx([-900, 300])
