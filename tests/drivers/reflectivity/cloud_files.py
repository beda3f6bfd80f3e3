"""Small look-alikes of the files that cloud radars write."""

import netCDF4
import numpy as np

START_S = 1_577_836_800  # 2020-01-01
RANGE_M = 200 + 30.0 * np.arange(6)
DBZ = np.arange(24.0).reshape(4, 6) - 30
LINEAR = 10 ** (DBZ / 10)
SECONDS = 2.0 * np.arange(4)
SINCE = {"units": "seconds since 2020-01-01"}


def write(path, attributes=None, kind="NETCDF4", **variables):
    """Each variable is (dimensions, values, attributes), or None to omit it."""
    with netCDF4.Dataset(path, "w", format=kind) as file:
        file.setncatts(attributes or {})
        for name, (dimensions, values, said) in (v for v in variables.items() if v[1]):
            values = np.asarray(values)
            for dimension, size in zip(dimensions.split(), values.shape, strict=True):
                if dimension not in file.dimensions:
                    file.createDimension(dimension, size)
            variable = file.createVariable(name, values.dtype, dimensions.split())
            variable[...] = values
            variable.setncatts(said)
    return path


def plain(path, **changes):
    variables = {
        "time": ("time", SECONDS, SINCE),
        "range": ("range", RANGE_M, {"units": "m"}),
        "Ze": ("time range", DBZ, {"units": "dBZ"}),
    }
    return write(path, **variables | changes)


def arm(path):
    return write(
        path,
        {"radar_operating_frequency": "34.830000 GHz"},
        base_time=("", START_S, {"units": "seconds since 1970-1-1 0:00:00 0:00"}),
        time_offset=("time", SECONDS, {"units": "seconds since 2020-01-01 00:00:00 0:00"}),
        range=("range", RANGE_M, {"units": "m"}),
        reflectivity_copol=("time range", DBZ, {"units": "dBZ"}),
        reflectivity_xpol=("time range", DBZ - 20, {"units": "dBZ"}),
        alt=("", 300.0, {"units": "m"}),
    )


def cloudnet(path):
    """A categorize file: heights above the sea, and Z with the attenuation added back."""
    gas_db = np.broadcast_to(0.1 * np.arange(6), DBZ.shape)
    return write(
        path,
        {"year": "2020", "month": "01", "day": "01"},
        time=("time", SECONDS / 3600, {"units": "decimal hours since midnight"}),
        height=("height", RANGE_M + 300, {"units": "m", "long_name": "Height above sea level"}),
        Z=("time height", DBZ + gas_db, {"units": "dBZ"}),
        Z_error=("time height", np.ones(DBZ.shape), {"units": "dB"}),
        radar_gas_atten=("time height", gas_db, {"units": "dB"}),
        radar_frequency=("", 34.83, {"units": "GHz"}),
        altitude=("", 300.0, {"units": "m"}),
    )


def rpg(path):
    """Two chirp sequences, each with variables of its own."""
    chirps = {}
    for name, gates in (("C1", slice(2)), ("C2", slice(2, 6))):
        chirps[f"{name}Range"] = (f"{name}Range", RANGE_M[gates], {"Units": "m"})
        for field, values, units in (("ZE", LINEAR, "mm^6/m^3"), ("SpecWidth", DBZ**0, "m/s")):
            chirps[name + field] = (f"Time {name}Range", values[:, gates], {"Units": units})
    since_2001 = (START_S - 978_307_200 + SECONDS).astype("u4")
    said = {"Name": "Time", "Units": "Number of seconds since 1/1/2001 00:00:00 [UTC]"}
    return write(
        path,
        Time=("Time", since_2001, said),
        Freq=("", 34.83, {"Units": "GHz"}),
        AvgNum=("Chirp", [4000, 2000], {}),
        SeqIntTime=("Chirp", [0.2, 0.8], {}),
        MSL=("", 300.0, {}),
        **chirps,
    )


def mira(path):
    said = {"units": "Seconds", "long_name": "Seconds since 01.01.1970 00:00 UTC"}
    return write(
        path,
        {"Altitude": "300 m"},
        time=("time", (START_S + SECONDS).astype("i4"), said),
        range=("range", RANGE_M, {"units": "m"}),
        Zg=("time range", LINEAR, {"units": "Z"}),
        Z=("time range", 2 * LINEAR, {"units": "Z"}),
        SNRg=("time range", np.full(DBZ.shape, 100.0), {"units": " "}),
        elv=("time", np.full(4, 810.0), {"units": "deg"}),
        **{"lambda": ("", 0.299792458 / 34.83, {"units": "m"})},
    )
