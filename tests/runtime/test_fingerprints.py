"""Saved work keeps its key when the library's classes gain fields."""

import dataclasses

import acopf_lib as acopf
from acopf_lib.base.arrays import default
from acopf_lib.grid.elements import Buses
from acopf_lib.runtime.fingerprints import fingerprint


def test_a_stock_case_has_the_digest_that_format_1_gave_it():
    assert fingerprint(acopf.load_case("case14"))[:16] == "2e318ca544e0c613"


def test_a_new_column_counts_only_where_it_is_used():
    fields = [("fault_mva", "Floats", default(0.0))]
    later = dataclasses.make_dataclass("Buses", fields, bases=(Buses,), frozen=True, kw_only=True)
    later.__module__ = Buses.__module__
    columns = {"id": [1, 2], "vmin": 0.9, "vmax": 1.1}
    assert fingerprint(later(**columns)) == fingerprint(Buses(**columns))
    assert fingerprint(later(**columns, fault_mva=[0, 5])) != fingerprint(Buses(**columns))
