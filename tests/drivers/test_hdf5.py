"""The heaps that we walk, in files that the netCDF library writes."""

import io

import netCDF4
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dualwave.drivers import hdf5, netcdf
from dualwave.processor import InputError


def made(texts):
    file = netCDF4.Dataset("made", "w", memory=0)
    for index, text in enumerate(texts):
        file.setncattr_string(f"text{index}", text)
    file.createDimension("x", 2)
    file.createVariable("v", "f4", "x")[:] = 1
    return bytearray(file.close())


@given(st.lists(st.integers(0, 9000), max_size=12))
def test_a_sound_file_passes_whatever_its_strings(lengths):
    data = made(["é" * (length // 2) + "a" * (length % 2) for length in lengths])
    assert b"GCOL" in data
    hdf5.check(io.BytesIO(data))


def test_a_heap_may_run_past_the_part_that_is_searched():
    data = made(["a" * (2 << 20)])
    assert data.index(b"GCOL") < 1 << 20
    hdf5.check(io.BytesIO(data))


# From the heap's start: its header, then "first" and "second", each with 16 bytes of header.
@pytest.mark.parametrize(
    ("at", "put"),
    [(25, b"\x01"), (28, b"\x01"), (40, b"\x01"), (40, bytes(512))],
    ids=["a size into free space", "a size past the end", "a number twice", "a blank sector"],
)
def test_a_damaged_heap_is_refused_before_the_library_sees_it(tmp_path, monkeypatch, at, put):
    data = made(["first", "second"])
    heap = data.index(b"GCOL")
    data[heap + at : heap + at + len(put)] = put
    (path := tmp_path / "a.nc").write_bytes(data)
    monkeypatch.delattr(netCDF4, "Dataset")  # it would hang on two of these
    message = rf"a\.nc: its HDF5 heap at byte {heap} is damaged"
    with pytest.raises(InputError, match=message), netcdf.opened(path):
        pass
