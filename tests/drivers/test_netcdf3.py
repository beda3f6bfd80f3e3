"""The layout that we read from a header, beside the files that the netCDF library writes."""

import io

import netCDF4
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dualwave.drivers import netcdf, netcdf3
from dualwave.processor import InputError

KINDS = "NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA"
SHAPES = (), ("x",), ("x", "y"), ("time",), ("time", "x"), ("time", "y", "x")
SIZES = {"time": 4, "x": 3, "y": 5}
USUAL = [("f4", ("x",)), ("i2", ("time", "x")), ("f8", ("time",))]


def made(kind, variables=USUAL):
    """A file's bytes up to its last value, none of which ends in a zero, and those values."""
    file, values = netCDF4.Dataset("made", "w", format=kind, memory=0), {}
    for name, size in SIZES.items():
        file.createDimension(name, None if name == "time" else size)
    file.title = "Ångström"
    for index, (dtype, axes) in enumerate(variables):
        variable = file.createVariable(f"v{index}", dtype, axes)
        variable.limits = np.arange(index + 1, dtype=dtype)
        shape = [SIZES[axis] for axis in axes]
        data = bytes(range(1, np.prod(shape, dtype=int) + 1))
        values[variable.name] = np.frombuffer(data, "u1").repeat(int(dtype[1])).view(f">{dtype}")
    for name, flat in values.items():
        file[name][...] = flat.reshape([SIZES[axis] for axis in file[name].dimensions])
    data = bytes(file.close())
    return data[: netcdf3.read_layout(io.BytesIO(data)).end], values


def read(path):
    with netcdf.opened(path) as file, netcdf.reading(path):
        return {name: each[...].ravel() for name, each in file.variables.items()}


@given(
    st.sampled_from(KINDS),
    st.lists(
        st.tuples(st.sampled_from(["i1", "i2", "i4", "f4", "f8"]), st.sampled_from(SHAPES)),
        min_size=1,
        max_size=5,
    ),
)
def test_every_value_is_where_the_layout_says(kind, variables):
    data, values = made(kind, variables)
    layout, ends = netcdf3.read_layout(io.BytesIO(data)), []
    for name, each in layout.variables.items():
        records = range(layout.record_count if each.in_records else 1)
        starts = [each.offset + record * layout.record_bytes for record in records]
        assert b"".join(data[at : at + each.size] for at in starts) == values[name].tobytes()
        ends.append(starts[-1] + each.size)
    assert list(layout.variables) == list(values) and layout.packed and max(ends) == layout.end


@pytest.mark.parametrize("kind", KINDS)
def test_a_file_that_lacks_even_one_byte_is_refused(tmp_path, kind):
    (path := tmp_path / "a.nc").write_bytes(data := made(kind)[0])
    np.testing.assert_equal(read(path), made(kind)[1])
    for size in range(4, len(data)):
        path.write_bytes(data[:size])
        with pytest.raises(InputError, match=r"a\.nc: cut short"):
            read(path)


@pytest.mark.parametrize(
    ("mark", "at", "cause"),
    [
        (b"title", 12, "from byte 76, its header runs past its end"),
        (b"title", 11, "damaged at byte 72: there is no type 66"),
        (b"title", -2, "damaged at byte 60: a name of 16389 bytes"),
        (b"title", -9, "a list of the wrong kind"),
        (b"v0", 4, "a variable of 1073741825 dimensions"),
        (b"v0", 11, "there is no dimension 65"),
        (b"CDF", 4, "cut short: 380 bytes of at least"),
    ],
)
def test_a_damaged_header_is_refused_before_the_library_trusts_it(tmp_path, mark, at, cause):
    data = bytearray(made(KINDS[0])[0])
    data[data.index(mark) + at] ^= 64
    (tmp_path / "a.nc").write_bytes(data)
    with pytest.raises(InputError, match=rf"a\.nc: .*{cause}"):
        read(tmp_path / "a.nc")
