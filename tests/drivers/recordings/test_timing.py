"""Two radars' files, whose rays may fall between each other's."""

import numpy as np
import pytest

from dualwave.app.replay import open_recordings, replay_rays
from dualwave.processor.pipeline import Stages
from tests.drivers.reflectivity.cloud_files import SINCE, plain
from tests.processor.rig import gather, settings_of


def replay(folder, long, short, **chain):
    """Each band is its rays' length and first time. Both see Z swing by 4 dB every two minutes."""
    paths = []
    for name, (step_s, first_s) in {"long": long, "short": short}.items():
        seconds = np.arange(first_s, 600.0, step_s)
        z = 1 + 0.45 * np.sinc(step_s / 120) * np.sin(2 * np.pi * seconds / 120)
        field = "time range", 10 * np.log10(np.outer(z, np.ones(6))), {"units": "dBZ"}
        paths.append(str(plain(folder / f"{name}.nc", time=("time", seconds, SINCE), Ze=field)))
    exact = {"independent_samples": 1000}
    settings, recordings = open_recordings(paths, settings_of(chain=chain, long=exact, short=exact))
    return list(replay_rays(Stages(settings), recordings))


@pytest.mark.parametrize(
    ("long", "short", "chain"),
    [((2, 1), (10, 9), {}), ((3, 2.9), (2, 0.1), {}), ((10, 1), (10, 5), {"dwell_s": 20})],
)
def test_both_bands_are_averaged_over_the_same_time(tmp_path, long, short, chain):
    rays = replay(tmp_path, long, short, **chain)
    # Given whole to the dwell that holds their centres, these rays differ by 0.26 to 0.43 dB.
    assert np.abs(gather(rays)["dual_wavelength_ratio"][1:-1]).max() < 0.03
    assert "shared" in rays[0].provenance.notes["timing"]


@pytest.mark.parametrize("chain", [{}, {"dwell_s": 20}])
def test_rays_that_coincide_are_not_shared(tmp_path, chain):
    assert "timing" not in replay(tmp_path, (10, 9), (10, 29), **chain)[0].provenance.notes


@pytest.mark.parametrize(("late_s", "shared"), [(0, False), (1, True)])
def test_sharing_follows_the_rays_of_the_last_files_and_not_how_they_are_cut(
    tmp_path, late_s, shared
):
    def write(name, seconds):
        field = "time range", np.zeros((len(seconds), 6)), {"units": "dBZ"}
        plain(tmp_path / name, time=("time", seconds, SINCE), Ze=field)

    write("long.nc", 2.0 * np.arange(2400))
    write("short1.nc", 2.0 * np.arange(1200))
    write("short2.nc", 2.0 * np.arange(1200, 2400) + late_s)
    names = [str(tmp_path / "long.nc"), str(tmp_path / "short*")]
    recordings = open_recordings(names, settings_of(chain={"dwell_s": 20}))[1]
    assert [each.split_rays for each in recordings.values()] == [shared] * 2


@pytest.mark.parametrize("dwell_deg", [2.0, 3.1])
@pytest.mark.parametrize("rate_deg_s", [2, -2])
@pytest.mark.parametrize("axis", ["azimuth", "elevation"])
def test_both_bands_are_averaged_over_the_same_angles(tmp_path, axis, rate_deg_s, dwell_deg):
    seconds = np.arange(0, 25, 0.25)
    angle_deg = (40 if axis == "elevation" else 0) + 0.1 + rate_deg_s * (seconds - 12.5)
    paths = []
    for name, apart_deg in ("long", 0), ("short", 0.2):
        dbz = np.outer(angle_deg + apart_deg, np.full(6, 0.5))
        angles = {"elevation": ("time", 0 * seconds + 5, {}), axis: ("time", angle_deg % 360, {})}
        contents = {"time": ("time", seconds, SINCE), "Ze": ("time range", dbz, {"units": "dBZ"})}
        paths.append(str(plain(tmp_path / f"{name}.nc", **contents, **angles)))
    exact = {"independent_samples": 1000}
    short = exact | {f"{axis}_offset_deg": 0.2}
    settings = settings_of(chain={"dwell_deg": dwell_deg}, long=exact, short=short)
    settings, recordings = open_recordings(paths, settings)
    rays = gather(list(replay_rays(Stages(settings), recordings)))
    # Whole rays would leave 0.1 dB or more. The ends, and the short dwell at north, are partial.
    ratio_db = np.sort(np.abs(rays["dual_wavelength_ratio"][1:-1, 0]))
    assert len(ratio_db) > 12 and ratio_db[-3] < 0.01
