import netCDF4
import numpy as np
import pytest

from dualwave.drivers.ancillary.disdrometer import read_dsd
from dualwave.processor.errors import InputError

EDGES = np.array([0.25, 0.5, 0.75, 1.25, 1.75, 2.75])
CENTRES, WIDTHS = (EDGES[1:] + EDGES[:-1]) / 2, np.diff(EDGES)
N = np.array([[812.5, 400.25, 90.5, 12.5, 0], [50.5, 31.5, 0, 2.5, 0.75]])
TIMES = "2020-01-01T00:00", "2020-01-01T00:01"
TIME_NS = (1577836800 + np.array([0, 60])) * 10**9
UNIT = "# N(D) in m^-3 mm^-1; a row a minute\n"
LOGS = np.log10(N, out=np.full_like(N, -9.999), where=N > 0)
NUMBERED = [f"N{i + 1}" for i in range(5)]


def listed(name, values):
    return f"# {name}: {','.join(map(str, values))}\n"


def wide(heading="N_{c}", notes=UNIT, values=N):
    if isinstance(heading, str):
        classes = zip(CENTRES, EDGES[:-1], EDGES[1:], strict=True)
        heading = [heading.format(c=c, um=c * 1e3, low=low, high=high) for c, low, high in classes]
    rows = [
        ["time", "rain_rate_mm_h", *heading],
        *([t, 1.5, *n] for t, n in zip(TIMES, values, strict=False)),
    ]
    return notes + "".join(",".join(map(str, row)) + "\n" for row in rows)


def long(heading="N(D) (m-3 mm-1)", values=N):
    rows = [f"{TIMES[t]},{CENTRES[d]},{WIDTHS[d]},{values[t, d]}\n" for t, d in np.argwhere(N)]
    return f"time,diameter (mm),width (mm),{heading}\n" + "".join(rows)


def read(tmp_path, text, unit=""):
    (tmp_path / "drops.csv").write_text(text)
    return read_dsd(tmp_path / "drops.csv", unit)


def assert_is_the_record(dsd):
    np.testing.assert_array_equal(dsd.time_ns, TIME_NS)
    for actual, expected in zip(dsd[1:], (N, CENTRES, WIDTHS), strict=True):
        np.testing.assert_allclose(actual, expected)


SPELLINGS = {
    "listed": wide(notes=UNIT + listed("centre_mm", CENTRES) + listed("width_mm", WIDTHS)),
    "bare": wide("{c}"),
    "edges": wide("{low}-{high} mm"),
    "micrometres": wide("D{um:.0f}um"),
    "brackets": wide("N({c} mm) [1/(m^3 mm)]", ""),
    "numbered": wide(NUMBERED, UNIT + listed("edges (mm)", EDGES)),
    "falling": wide([f"N_{c}" for c in CENTRES[::-1]], values=N[:, ::-1]),
    "si": wide("N_{c} (m-4)", "", N * 1e3),
    "per class": wide(notes="# concentration in m-3\n", values=N * WIDTHS),
    "log heading": wide("log10_N_{c}", values=LOGS),
    "log note": wide(notes="# log10 N(D) in m-3 mm-1\n", values=LOGS),
    "commas": wide(notes=UNIT + listed("width_mm", WIDTHS)).replace(",", ";").replace(".", ","),
    "long": long(),
    "long in square brackets": long("N [m⁻³ mm⁻¹]"),
    "long log": long("log10(N) [m-3 mm-1]", LOGS),
    "long log unit": long("N (log10(m-3 mm-1))", LOGS),
    "long noted": UNIT + long("N(D)"),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_each_spelling_gives_the_same_dsd(tmp_path, spelling):
    assert_is_the_record(read(tmp_path, SPELLINGS[spelling]))


def test_a_given_unit_serves_only_where_the_file_has_none(tmp_path):
    assert_is_the_record(read(tmp_path, wide(notes="", values=LOGS), "log10(m-3 mm-1)"))
    assert_is_the_record(read(tmp_path, wide(), "m-4"))


def test_only_guessed_widths_are_warned_of(tmp_path, caplog):
    read(tmp_path, SPELLINGS["edges"])
    assert not caplog.text
    read(tmp_path, wide())
    assert "no widths given" in caplog.text


REFUSALS = {
    "has no unit": wide(notes=""),
    "not a unit like": wide(notes="# N(D) in m-3 s-1\n"),
    "'log.m.-3": wide("log_N_{c}", values=LOGS),
    "is negative": wide(values=LOGS),
    "too large": wide("log10_N_{c}"),
    "a note says": wide(notes=UNIT + "# values are log10\n", values=abs(LOGS)),
    "raw counts": wide("count_{c}"),
    "look like counts": wide(values=[[1, 14, 9, 2, 0], [3, 8, 1, 0, 0]]),
    "number the classes": wide(NUMBERED),
    "check the diameters' unit": wide("N_{um}"),
    "4 widths for 5": wide(notes=UNIT + listed("width_mm", WIDTHS[1:])),
    "not those in its headings": wide(notes=UNIT + listed("centre_mm", CENTRES * 2)),
    "widths do not suit": wide("N_{low}", UNIT + listed("width_mm", WIDTHS)),
    "among the classes": wide().replace("N_1.0", "N_1.O"),
    "line 10: a second value": long() + f"{TIMES[0]},0.375,0.25,3.5\n",
    "no drop size distributions": "time,lwp\n2020-01-01T00:00,1.5\n",
}


@pytest.mark.parametrize("cause", REFUSALS)
def test_what_might_be_misread_is_refused(tmp_path, cause):
    with pytest.raises(InputError, match=f"drops.csv.*{cause}"):
        read(tmp_path, REFUSALS[cause])


def test_logarithms_called_concentrations_are_refused(tmp_path):
    header, *rows = wide(values=LOGS.clip(0)).splitlines(keepends=True)[1:]
    with pytest.raises(InputError, match="log10 N, not"):
        read(tmp_path, UNIT + header + "".join(rows * 20))


def write_netcdf(path, density, diameter, width, unit, methods=()):
    with netCDF4.Dataset(path, "w") as dataset:

        def add(name, dimensions, values, units):
            for dimension, size in zip(dimensions, np.shape(values), strict=True):
                if dimension not in dataset.dimensions:
                    dataset.createDimension(dimension, size)
            dataset.createVariable(name, "f8", dimensions).units = units
            dataset[name][:] = values

        add("time", ["time"], [0, 60], "seconds since 2020-01-01 00:00:00 0:00")
        add(diameter, ["size"], CENTRES, "mm")
        add(width, ["size"], WIDTHS, "mm")
        if methods:
            add(density, ["velocity_method", "size", "time"], [2 * N.T, N.T], unit)
            names = dataset.createVariable("velocity_method", str, ["velocity_method"])
            names[:] = np.array(methods, object)
        else:
            add(density, ["time", "size"], N, unit)
    return path


DISDRODB = "drop_number_concentration", "diameter_bin_center", "diameter_bin_width", "m-3 mm-1"


@pytest.mark.parametrize(
    "layout",
    [
        (*DISDRODB, ("measured_velocity", "theoretical_velocity")),
        ("number_density_drops", "particle_size", "class_size_width", "1/(m^3 mm)"),
        ("nd", "mean_diam_drop_class", "delta_diam", "1/(m^3-mm)"),
    ],
)
def test_netcdf_layouts_give_the_same_dsd(tmp_path, layout):
    assert_is_the_record(read_dsd(write_netcdf(tmp_path / "drops.nc", *layout)))


@pytest.mark.parametrize("name", ["number_density_drops", "raw_drop_number"])
def test_counts_in_netcdf_are_refused(tmp_path, name):
    path = write_netcdf(tmp_path / "drops.nc", name, "particle_size", "class_size_width", "count")
    with pytest.raises(InputError, match=r"drops\.nc.*raw counts"):
        read_dsd(path)


def test_parsivels_empty_class_is_empty_in_single_precision(tmp_path):
    path = write_netcdf(tmp_path / "drops.nc", *DISDRODB[:3], "log10(m-3 mm-1)")
    with netCDF4.Dataset(path, "a") as dataset:
        dataset[DISDRODB[0]][:] = LOGS.astype(np.float32)
    np.testing.assert_allclose(read_dsd(path).density_m3_mm, N, rtol=1e-6)
