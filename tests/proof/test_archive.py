"""Saved files keep their meaning, and damaged ones are refused or prove nothing false."""

import io
import json
import random
import warnings
import zipfile
from pathlib import Path

import numpy as np
import pytest
from networks import random_network

import acopf_lib as acopf
from acopf_lib.base.errors import InputError
from acopf_lib.proof import archive

FIXTURES = Path(__file__).parents[1] / "fixtures"
CASE, POINT = random_network(2)
ODD_ARRAYS = [
    *(np.zeros(shape, kind) for shape in [(), 0, (0, 4), (7, 1)] for kind in "Bqd"),
    *(np.full(7, value) for value in [np.nan, np.inf, -1, 2**62, "text", None, True]),
]
ODD_VALUES = [None, True, -1, 0, 2, 0.5, 10**400, np.nan, np.inf, "", "infeasible", [], [1], {}]


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    acopf.bound(CASE, save=(path := tmp_path_factory.mktemp("saved") / "saved.npz"))
    return path.read_bytes()


@pytest.fixture
def verify(tmp_path):
    def verify_bytes(content):
        (tmp_path / "given.npz").write_bytes(content)
        with warnings.catch_warnings(action="error"):
            return acopf.verify(CASE, tmp_path / "given.npz")

    return verify_bytes


def arrays_of(content):
    with np.load(io.BytesIO(content), allow_pickle=False) as arrays:
        return dict(arrays)


def packed(arrays, save=np.savez):
    save(file := io.BytesIO(), **arrays)
    return file.getvalue()


def with_header(content, **changes):
    arrays = arrays_of(content)
    header = json.loads(arrays["header"].tobytes()) | changes
    return packed(arrays | {"header": np.frombuffer(json.dumps(header).encode(), np.uint8)})


def test_a_file_of_format_1_verifies_for_ever():
    """It has two periods, ramps that bind, and clique cuts. Never write it again."""
    case, path = acopf.load_case("pglib_opf_case5_pjm__sad"), FIXTURES / "format_1.npz"
    loads = acopf.Loads(
        *(np.outer([0.9, 1], v) for v in (case.buses.load_mw, case.buses.load_mvar))
    )
    verdict = acopf.verify(case, path, profile=loads, ramp=0.2, ramp_pmax=0.15)
    assert verdict.verified and verdict.lower_bound == pytest.approx(48899.718, abs=1e-3)
    assert not acopf.verify(case, path, profile=loads)


def test_a_file_packed_again_by_numpy_still_verifies(saved, verify):
    arrays = {k: v.astype(v.dtype.newbyteorder(">")) for k, v in arrays_of(saved).items()}
    again = verify(packed(arrays, np.savez_compressed))
    assert again.verified and again == verify(saved)


def test_a_file_cut_short_is_refused(saved, verify):
    for size in range(0, len(saved), len(saved) // 40):
        with pytest.raises(InputError, match=r"given\.npz: not a certificate"):
            verify(saved[:size])


def test_a_later_version_asks_for_a_later_library(saved, verify):
    with pytest.raises(InputError, match="version 99 needs a newer"):
        verify(with_header(saved, version=99))


def test_a_pickle_is_never_loaded(saved, verify, tmp_path):
    class Touch:
        def __reduce__(self):
            return Path.touch, (tmp_path / "loaded",)

    with pytest.raises(InputError, match="wrong type"):
        verify(packed(arrays_of(saved) | {"multipliers/0/drop": np.array([Touch()])}))
    assert not (tmp_path / "loaded").exists()


def test_oversized_files_are_refused_unread(saved, verify, monkeypatch):
    zeros = arrays_of(saved) | {"cuts/branch": np.zeros(2**22, int)}
    with pytest.raises(InputError, match="too many for a certificate"):
        verify(packed(zeros, np.savez_compressed))
    with pytest.raises(InputError, match="periods"):
        verify(with_header(saved, periods=10**12))
    monkeypatch.setattr(archive, "MAX_UNPACKED_BYTES", 1000)
    with pytest.raises(InputError, match="too many for a certificate"):
        verify(saved)


def test_an_array_that_overstates_its_size_is_refused(saved, verify):
    file = io.BytesIO(packed({k: v for k, v in arrays_of(saved).items() if k != "cuts/branch"}))
    with zipfile.ZipFile(file, "a") as zipped, zipped.open("cuts/branch.npy", "w") as member:
        header = {"descr": "<i8", "fortran_order": False, "shape": (10**15,)}
        np.lib.format.write_array_header_1_0(member, header)
    with pytest.raises(InputError, match="damaged"):
        verify(file.getvalue())


def other_bytes(saved, rng):
    data = bytearray(saved)
    for _ in range(rng.randint(1, 3)):
        # The zip's directory is at the end, and no checksum covers it.
        data[-rng.randint(1, rng.choice([2000, len(data)]))] = rng.choice([0, 8, 12, 14, 255])
    return bytes(data)


def other_member(saved, rng):
    arrays = arrays_of(saved)
    name = rng.choice(list(arrays))
    values = arrays.pop(name)
    renamed = rng.choice([name] * 6 + [name.replace("/0/", t) for t in ("/1/", "/-1/", "/")])
    return packed(
        arrays | {renamed: rng.choice([*ODD_ARRAYS, values[1:], values[::-1], ~values.view("B")])}
    )


def other_header(saved, rng):
    key = rng.choice(["format", "version", "status", "lower_bound", "periods", "about"])
    return with_header(saved, **{key: rng.choice(ODD_VALUES)})


@pytest.mark.parametrize("damaged", [other_bytes, other_member, other_header])
def test_damage_gives_an_input_error_or_a_true_verdict(saved, verify, damaged):
    refused = 0
    for seed in range(80):
        try:
            verdict = verify(damaged(saved, random.Random(seed)))
        except InputError as error:
            assert "given.npz" in str(error)
            refused += 1
        else:
            assert verdict.status != "infeasible" and (verdict.lower_bound or 0) <= POINT.cost
    assert 20 < refused < 80
