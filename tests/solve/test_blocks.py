"""A base case and its outages, stated as blocks with links."""

import numpy as np
import pytest

import acopf_lib as acopf
from acopf_lib.grid.blocks import Block
from acopf_lib.grid.horizon import Horizon
from acopf_lib.grid.links import Links

CASE = acopf.load_case("pglib_opf_case5_pjm")


def surviving(*outages):
    """After each outage the voltages and outputs stay, but for those at the reference bus."""
    gen, bus, count = CASE.generators, CASE.buses, 1 + len(outages)
    links = Links.between(count, CASE, voltages=np.unique(gen.bus, return_index=True)[1])
    held, after = np.flatnonzero(~bus.reference[gen.bus]), np.arange(count)[:, None] > 0
    for name, g, x in [
        ("held_output", held, links.columns(held)),
        ("held_voltage", links.voltages, links.voltage_columns),
    ]:
        links.require(name, g, [(1, x), (-1, x[[0] * count])], where=after, equality=True)
    loads = acopf.Loads(*(np.tile(load, (count, 1)) for load in (bus.load_mw, bus.load_mvar)))
    blocks = Block(), *(Block(branches=(row,), has_cost=False) for row in outages)
    return Horizon(CASE, loads, blocks=blocks, given_links=links)


@pytest.mark.parametrize("options", [{}, {"method": "cuts"}, {"relaxation": "nodal"}])
def test_a_base_case_and_two_outages_get_a_verified_bound(options, tmp_path):
    result = acopf.bound(surviving(1, 2), primal=True, save=tmp_path / "a.npz", **options)
    assert 1.1 * acopf.bound(CASE).lower_bound < result.lower_bound <= result.upper_bound
    assert acopf.verify(surviving(1, 2), tmp_path / "a.npz")
    assert not acopf.verify(surviving(4, 5), tmp_path / "a.npz")
    warm = acopf.bound(surviving(1, 2), warm=result, rounds=0)
    assert warm.lower_bound == pytest.approx(result.lower_bound, rel=1e-6)


def test_all_outages_give_what_one_program_gave_by_other_solvers():
    result = acopf.bound(surviving(1, 2, 3, 4, 5, 6), primal=True)
    assert result.lower_bound == pytest.approx(22392.80, rel=1e-6)  # by QOCO
    assert result.upper_bound == pytest.approx(22917.13, rel=1e-6)  # by Ipopt
