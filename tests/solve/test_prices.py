"""Nodal prices are the slopes of the bound."""

import numpy as np
import pytest
from networks import random_network

import acopf_lib as acopf


def assert_prices_are_slopes(case, bus, step, **options):
    price = acopf.bound(case, **options).relaxed.price[0, bus]
    for column, slope in [("mw", price.real), ("mvar", price.imag)]:
        load, more = getattr(case.buses, f"load_{column}"), np.eye(len(case.buses))[bus] * step
        up, down = (
            acopf.bound(case.with_loads(**{column: load + change}), **options).lower_bound
            for change in (more, -more)
        )
        assert (up - down) / (2 * step) == pytest.approx(slope, abs=2e-3 * abs(price))


@pytest.mark.parametrize(
    ("name", "bus", "relaxation"),
    [
        ("case14", 13, "jabr"),
        ("pglib_opf_case30_ieee", 7, "i2"),
        ("pglib_opf_case24_ieee_rts__sad", 5, "strong"),
        ("case30pwl", 29, "strong"),
    ],
)
def test_prices_agree_with_finite_differences(name, bus, relaxation):
    assert_prices_are_slopes(acopf.load_case(name), bus, 0.1, relaxation=relaxation)


def test_prices_are_per_mwh_on_any_base():
    case, _ = random_network(3)
    assert case.base_mva == 37
    assert_prices_are_slopes(case, 2, 0.05)
