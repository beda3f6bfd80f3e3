"""Our header beside the netCDF library's."""

import io

import netCDF4
import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from dualwave.drivers import netcdf3
from dualwave.drivers.archive.netcdf3_header import Definition, empty_file

SIZES = {"time": 0, "x": 3, "text": 8}
VALUES = st.one_of(
    st.text(st.characters(codec="utf-8", min_codepoint=1)),
    st.integers(-(2**31), 2**31 - 1),
    st.floats(width=32).map(np.float32),
    st.lists(st.floats(), min_size=1, max_size=4).map(tuple),
)
ATTRIBUTES = st.dictionaries(st.sampled_from(["a", "bc", "def", "ghij", "units"]), VALUES)
KINDS = st.sampled_from(
    [
        ("f8", ("time",), None),
        ("f4", ("time", "x"), None),
        ("i4", ("time", "x"), None),
        ("f4", ("x",), [1.5, 2, np.nan]),
        ("f8", (), -0.25),
        ("i4", (), 7),
        ("S1", ("text",), np.frombuffer(b"sector\0\0", "S1")),
    ]
)


def by_the_library(attributes, variables):
    file = netCDF4.Dataset("made", "w", format="NETCDF3_64BIT_OFFSET", memory=0)
    file.setncatts(attributes)
    for name, size in SIZES.items():
        file.createDimension(name, size or None)
    for name, each in variables.items():
        file.createVariable(name, each.dtype, each.dimensions).setncatts(each.attributes)
    for name, each in variables.items():
        if each.value is not None:
            file[name][...] = each.value
    data = bytes(file.close())
    return data[: netcdf3.read_layout(io.BytesIO(data)).variables["time"].offset]


@given(ATTRIBUTES, st.lists(st.tuples(KINDS, ATTRIBUTES), max_size=6))
def test_it_is_the_librarys_file_byte_for_byte(attributes, drawn):
    variables = {"time": Definition("f8", ("time",), {})}
    for n, ((dtype, axes, value), own) in enumerate(drawn):
        variables["v" * (n + 1)] = Definition(dtype, axes, own, value)
    assert empty_file(SIZES, attributes, variables) == by_the_library(attributes, variables)


def test_text_that_is_not_unicode_is_escaped():
    name = b"sonde\xe9.csv".decode(errors="surrogateescape")
    data = empty_file(SIZES, {"source": name}, {"x": Definition("i4", (), {}, 1)})
    with netCDF4.Dataset("made", memory=data) as file:
        assert file.source == r"sonde\udce9.csv"
