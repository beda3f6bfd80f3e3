"""Noise from the DWR, on files whose two bands share weather far rougher than their noise."""

import json
import pickle

import numpy as np
import pytest
from scipy.ndimage import uniform_filter1d

from dualwave.app.commands.inspect import inspect
from dualwave.app.replay import open_recordings
from dualwave.drivers.recordings import noise
from dualwave.processor.blocks import Moments
from dualwave.processor.settings import Settings
from tests.drivers.reflectivity.cloud_files import SINCE, plain

RAYS, GATES = 240, 80
RANGE_M = 1000 + 30.0 * np.arange(GATES)
# 18,000 overlapping differences give a variance to 2 %, and the note rounds to two figures.
CLOSE = 0.1


def write(path, ghz, linear, seconds=None, range_m=RANGE_M, pulses=None):
    seconds = np.arange(len(linear), dtype=float) if seconds is None else seconds
    stated = {}
    if pulses:
        stated = {
            "n_samples": ("time", np.full(len(linear), pulses), {}),
            "azimuth": ("time", np.zeros(len(linear)), {}),
            "elevation": ("time", np.full(len(linear), 90.0), {}),
        }
    plain(
        path,
        time=("time", seconds, SINCE),
        range=("range", range_m, {}),
        Ze=("time range", 10 * np.log10(linear), {"units": "dBZ"}),
        frequency=("", ghz * 1e9, {}),
        **stated,
    )
    return str(path)


def weather(rng, rays=RAYS):
    """Both bands' echo: 3 dB of texture, and attenuation that changes from ray to ray."""
    long = 10 ** (rng.normal(0, 0.3, (rays, GATES)))
    return long, long * 10 ** (-rng.uniform(0, 0.5, (rays, 1)) * RANGE_M / 1e3)


def faded(rng, linear, samples):
    return linear * rng.gamma(samples, 1 / samples, linear.shape)


def pair(tmp_path, samples=(400, 400), pulses=(None, None)):
    rng = np.random.default_rng(1)
    return [
        write(tmp_path / f"{ghz}.nc", ghz, faded(rng, echo, count), pulses=stated)
        for ghz, echo, count, stated in zip((35, 94), weather(rng), samples, pulses, strict=True)
    ]


def read(paths, settings=None):
    _, recordings = open_recordings(paths, Settings.of(settings or {}))
    return [Moments.join(list(each)) for each in recordings.values()]


def samples_of(moments):
    return 1 / np.nanmedian(moments.variance)


def note_of(moments):
    return moments.metadata.remarks["independent_samples"]


@pytest.mark.parametrize("samples", [8, 400])
def test_texture_that_both_bands_share_is_not_noise(tmp_path, samples):
    paths = pair(tmp_path, (samples, samples))
    for band in read(paths):
        assert samples_of(band) == pytest.approx(samples, rel=CLOSE)
        assert np.ptp(band.variance) == 0 and band.radar.correlated_m is None
        rounded = float(f"{samples_of(band):.2g}")
        assert f"scatter of the DWR (typically {rounded:g})" in note_of(band)
    (alone,) = read(paths[:1])
    assert samples_of(alone) < 3 and "scatter of the data" in note_of(alone)


@pytest.mark.parametrize(("pulse_gates", "shared_rays"), [(4, 1), (8, 1), (4, 2)])
def test_noise_that_neighbours_share_is_found_whole(tmp_path, pulse_gates, shared_rays):
    rng = np.random.default_rng(2)
    paths = []
    for ghz, echo in zip((35, 94), weather(rng), strict=True):
        volts = uniform_filter1d(rng.normal(size=(2 * 20, RAYS, GATES)), pulse_gates, mode="wrap")
        fading = uniform_filter1d((volts**2).mean(axis=0), shared_rays, axis=0)
        paths.append(write(tmp_path / f"{ghz}.nc", ghz, echo * fading))
    for band in read(paths):
        # Correlation leaves a few thousand independent differences, and two unknowns to fit.
        assert samples_of(band) == pytest.approx(20 * shared_rays, rel=0.2)
        assert band.radar.correlated_m == pytest.approx(30 * pulse_gates, rel=0.2)


def test_bands_with_different_gates_and_ray_times_are_matched_first(tmp_path):
    rng = np.random.default_rng(3)
    rays, gates = 3 * RAYS, 2 * GATES
    echo = 10 ** uniform_filter1d(uniform_filter1d(rng.normal(0, 2, (rays, gates)), 12), 6, axis=0)
    coarse = echo.reshape(RAYS, 3, GATES, 2).mean(axis=(1, 3))
    fine_m = RANGE_M[0] - 7.5 + 15.0 * np.arange(gates)
    paths = [
        write(tmp_path / "a.nc", 35, faded(rng, coarse, 300), 1 + 3.0 * np.arange(RAYS)),
        write(tmp_path / "b.nc", 94, faded(rng, echo, 50), 7.0 + np.arange(rays), fine_m + 90),
    ]
    long, short = read(paths, {"short.clock_offset_s": -7, "short.range_offset_m": -90})
    # Only the sum shows in the DWR. Six of the short band's gates make one of the long band's.
    dwr_variance = 1 / samples_of(long) + 1 / (6 * samples_of(short))
    assert dwr_variance == pytest.approx(2 / 300, rel=0.25)


def test_weak_echo_gets_the_larger_error_that_it_shows(tmp_path):
    rng = np.random.default_rng(4)
    snr = 10 ** np.linspace(2, -1, RAYS)[:, None] * np.ones(GATES)
    echo = snr * (RANGE_M / 1e3) ** 2
    echo[:, -8:] = np.nan  # or it would be taken for unmasked noise
    short_samples = 1 / (1 / 400 + (2 / snr + 1 / snr**2) / 2000)
    long, short = read(
        [
            write(tmp_path / "a.nc", 35, faded(rng, echo, 400)),
            write(tmp_path / "b.nc", 94, faded(rng, echo, short_samples)),
        ]
    )
    stated_over_true = (long.variance + short.variance) / (1 / 400 + 1 / short_samples)
    # The true variance changes 12-fold, and each class spans a factor of up to 1.6.
    assert np.allclose(np.nanmedian(stated_over_true.reshape(8, -1), axis=1), 1, atol=0.25)
    assert "fewer in weak echo" in note_of(long) + note_of(short)


def test_a_stated_count_that_the_dwr_bears_out_stands(tmp_path, caplog):
    long, short = read(pair(tmp_path, (400, 100), pulses=(400, 100)))
    assert (samples_of(long), samples_of(short)) == pytest.approx((400, 100))
    assert "scatters" not in caplog.text


@pytest.mark.parametrize("pulses", [40, 4000])
def test_a_stated_count_that_the_dwr_contradicts_is_corrected(tmp_path, caplog, pulses):
    for band in read(pair(tmp_path, pulses=(pulses, pulses))):
        assert samples_of(band) == pytest.approx(400, rel=CLOSE)
        assert "contradicts the file's pulse count" in note_of(band)
    assert "is expected from the short band's pulse count" in caplog.text


def test_smooth_attenuation_without_noise_does_not_contradict_a_count(tmp_path):
    rng = np.random.default_rng(8)
    long, _ = weather(rng)
    pia_db = np.cumsum(uniform_filter1d(rng.uniform(0, 0.5, long.shape), 6), axis=1)
    short = long * 10 ** (-pia_db / 10)
    paths = [
        write(tmp_path / "a.nc", 35, long, pulses=20),
        write(tmp_path / "b.nc", 94, short, pulses=20),
    ]
    assert [samples_of(band) for band in read(paths)] == pytest.approx([20, 20])


def test_a_band_with_no_count_gets_what_the_other_leaves(tmp_path):
    long, short = read(pair(tmp_path, (400, 100), pulses=(400, None)))
    assert samples_of(long) == pytest.approx(400)
    assert samples_of(short) == pytest.approx(100, rel=CLOSE)


def test_the_users_count_stands_with_a_warning(tmp_path, caplog):
    settings = {"long.independent_samples": 20, "short.independent_samples": 20}
    for band in read(pair(tmp_path), settings):
        assert samples_of(band) == pytest.approx(20)
    assert "long.independent_samples; the setting stands" in caplog.text


def test_bands_that_never_overlap_keep_their_own_estimates(tmp_path):
    long, short = weather(np.random.default_rng(5))
    paths = [
        write(tmp_path / "a.nc", 35, long),
        write(tmp_path / "b.nc", 94, short, 1000.0 + np.arange(RAYS)),
    ]
    assert all("scatter of the data" in note_of(band) for band in read(paths))


def test_a_long_recording_is_sampled_once_for_all_its_pieces(tmp_path, monkeypatch):
    rng = np.random.default_rng(6)
    for index in range(8):
        for ghz, echo in zip((35, 94), weather(rng, 40), strict=True):
            seconds = 40.0 * index + np.arange(40)
            write(tmp_path / f"{ghz}_{index}.nc", ghz, faded(rng, echo, 400), seconds)
    opened = []
    sample_file = noise.sample_file
    monkeypatch.setattr(noise, "_SAMPLED_FILES", 3)
    monkeypatch.setattr(noise, "sample_file", lambda *a: opened.append(a) or sample_file(*a))
    _, recordings = open_recordings([f"{tmp_path}/35_*", f"{tmp_path}/94_*"], Settings())
    *_, serial = recordings["short"]
    worker = pickle.loads(pickle.dumps(recordings["short"]))
    (piece,) = worker.since(worker.file_starts_ns[-1])
    assert len(opened) == 6
    assert piece.is_like(serial) and np.array_equal(piece.variance, serial.variance)
    assert samples_of(piece) == pytest.approx(400, rel=CLOSE)


def test_noise_that_changes_between_files_is_followed(tmp_path):
    rng = np.random.default_rng(7)
    for index, samples in enumerate((50, 800)):
        for ghz, echo in zip((35, 94), weather(rng), strict=True):
            seconds = RAYS * index + np.arange(RAYS, dtype=float)
            write(tmp_path / f"{ghz}_{index}.nc", ghz, faded(rng, echo, samples), seconds)
    for band in read([f"{tmp_path}/35_*", f"{tmp_path}/94_*"]):
        assert samples_of(band[:RAYS]) == pytest.approx(50, rel=CLOSE)
        assert samples_of(band[RAYS:]) == pytest.approx(800, rel=CLOSE)


def test_inspect_shows_the_count_and_its_source(tmp_path, capsys):
    paths = pair(tmp_path)
    inspect(paths[::-1], as_json=True)
    for inventory in json.loads(capsys.readouterr().out):
        samples = inventory["independent_samples"]
        assert samples["median"] == pytest.approx(400, rel=CLOSE)
        assert "scatter of the DWR" in samples["sources"][0]
    inspect(paths[:1], overrides=["long.independent_samples=64"])
    text = capsys.readouterr().out
    assert "64 independent samples a gate" in text and "`independent_samples` setting" in text
