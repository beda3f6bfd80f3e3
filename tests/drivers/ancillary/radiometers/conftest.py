import struct

import netCDF4
import numpy as np
import pytest

from dualwave.drivers.ancillary.radiometers import read_paths
from tests.drivers.ancillary.radiometers.readings import (
    LWP_FLOAT,
    RPG_NOON_S,
)


@pytest.fixture
def from_text(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "site.csv").write_bytes(text.encode(encoding))
        return read_paths(tmp_path / "site.csv")

    return read


@pytest.fixture
def from_netcdf(tmp_path):
    def read(**variables):
        """Each is its values and its attributes."""
        with netCDF4.Dataset(tmp_path / "site.nc", "w") as file:
            file.createDimension("time", None)
            for name, (values, attributes) in variables.items():
                variable = file.createVariable(name, "f8", ("time",) * np.ndim(values))
                variable.setncatts(attributes)
                variable[...] = values
        return read_paths(tmp_path / "site.nc")

    return read


@pytest.fixture
def from_rpg(tmp_path):
    def read(code, records, utc=1, end=None):
        """A record is its seconds after noon, flag, path and packed angles."""
        layout = "<iBff" if code == LWP_FLOAT else "<iBfi"
        data = struct.pack("<iiffii", code, len(records), 0, 0, utc, 2)
        data += b"".join(struct.pack(layout, RPG_NOON_S + s, *rest) for s, *rest in records)
        (tmp_path / "site.bin").write_bytes(data[:end])
        return read_paths(tmp_path / "site.bin")

    return read
