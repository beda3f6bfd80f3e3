import dataclasses
import shutil
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from dualwave.drivers.iq.iwrf import Recorder
from dualwave.drivers.recordings.discovery import open_bands
from dualwave.processor import Settings
from dualwave.processor.blocks import Pulses
from dualwave.processor.pipeline import Pipeline
from dualwave.processor.radar import BANDS, Gates, Radar, Scan, Site
from tests.drivers.disks import full_after
from tests.drivers.iq.blocks import RADAR, assert_same, block


def record(folder, *blocks, rotate_s=None, limit_gb=None):
    recorder = Recorder(folder, rotate_s, limit_gb)
    for pulses in blocks:
        recorder.write("long", pulses)
    recorder.close()
    return sorted((folder / "long").iterdir())


def replayed(path, settings=None):
    [recording] = open_bands([str(path)], settings or Settings()).values()
    return list(recording)


def numbers(path):
    return [number for pulses in replayed(path) for number in pulses.number.tolist()]


def test_files_rotate_by_data_time_and_each_stands_alone(tmp_path):
    sent = block()
    paths = record(tmp_path, sent[:1], sent[1:1], sent[1:8], sent[8:], rotate_s=1)
    for path, first in zip(paths, (0, 4, 8), strict=True):
        assert_same(replayed(path), sent[first : first + 4])


def test_stray_times_start_no_files(tmp_path):
    sent = block(count=100)
    sent.time_ns[::5], sent.time_ns[2::5] = 4 * 10**18, -4 * 10**18
    (path,) = record(tmp_path, sent)
    assert_same(replayed(path), sent)


def test_replay_keeps_the_order_written_across_restarts_and_clock_steps(tmp_path):
    sent = block()
    for pulses in sent[5:], sent, sent:
        record(tmp_path, pulses)
    assert_same(replayed(tmp_path), sent[np.r_[5:10, :10, :10]])


@pytest.mark.parametrize("numbers", [(1, 2, 1, 2), (1, 3, 5, 7, 2, 4, 6, 8)])
def test_runs_from_emptied_folders_replay_in_order_of_time(tmp_path, numbers):
    sent = block(count=4 * len(numbers))
    for path, number in zip(record(tmp_path, sent, rotate_s=1), numbers, strict=True):
        path.rename(path.with_name(f"dualwave_long_{number:09d}{path.name[23:]}"))
    assert_same(replayed(tmp_path), sent)


@pytest.mark.parametrize("name", [".", "short", "short/*"])
def test_a_recording_of_the_short_band_alone_is_the_short_band(tmp_path, name):
    recorder = Recorder(tmp_path, None, None)
    recorder.write("short", block())
    recorder.close()
    settings = Settings.of({"short.calibration_db": 3})
    [(band, recording)] = open_bands([str(tmp_path / name)], settings).items()
    assert (band, recording.settings.calibration_db) == ("short", 3)


def test_replay_takes_the_settings_that_chose_the_echo(tmp_path):
    record(tmp_path, block())
    settings = Settings.of({"long.radar_id": 3, "long.channel": 1, "long.polarisation": "v"})
    assert_same(replayed(tmp_path, settings), block())


def test_a_file_cut_anywhere_replays_with_the_next_run(tmp_path):
    sent = block(radar=replace(RADAR, gates=Gates(0, 30, 100)), count=4)
    record(tmp_path, sent)
    first, _ = record(tmp_path, sent)
    data, size = first.read_bytes(), 256 + 400
    for cut in [*range(0, 2 * size, 16), *range(2 * size, len(data), 401), len(data)]:
        first.write_bytes(data[: len(data) - cut])
        assert_same(replayed(tmp_path), sent[np.r_[: max(0, 4 + -cut // size), :4]])


def test_the_cap_deletes_only_our_oldest_files(tmp_path):
    (earlier,) = record(tmp_path, block())
    foreign = tmp_path / "long" / "radar.iwrf_ts"
    foreign.write_bytes(bytes(2 * 10**6))
    link = earlier.with_name(earlier.name.replace("000000001", "000000002"))
    link.symlink_to(foreign)
    recorder = Recorder(tmp_path, None, 0.001)
    recorder.write("short", block())  # stays open, and so is spared
    sent = block(radar=replace(RADAR, gates=Gates(0, 30, 1000)), count=600)
    for first in range(0, 600, 50):
        recorder.write("long", sent[first : first + 50])
        sizes = [path.stat().st_size for path in set(tmp_path.glob("*/*")) - {foreign, link}]
        assert max(sizes) <= 10**5
        assert sum(sizes) <= 10**6
    recorder.close()
    assert sum(sizes) > 9 * 10**5
    assert recorder.written == {"long": 600, "short": 10}
    assert (earlier.exists(), link.stat().st_size) == (False, 2 * 10**6)
    link.unlink(), foreign.unlink()
    assert_same(replayed(tmp_path / "short"), block())
    kept = numbers(tmp_path / "long")
    assert kept == sent.number[-len(kept) :].tolist()


def test_recording_goes_on_after_a_full_disk_or_a_removed_folder(tmp_path):
    sent, recorder = block(), Recorder(tmp_path / "raw", None, None)
    recorder.write("long", sent)
    shutil.rmtree(tmp_path / "raw")
    with pytest.raises(OSError, match="Removed"):
        recorder.sync()
    recorder.write("long", sent[:2])
    for room in (300, 0, 100):
        with full_after(room), pytest.raises(OSError, match="No space"):
            recorder.write("long", sent[2:])
    recorder.write("long", sent[2:])
    recorder.sync()
    recorder.close()
    assert (recorder.written["long"], len(list(tmp_path.glob("raw/long/*")))) == (20, 2)
    assert_same(replayed(tmp_path / "raw"), sent)


ODD = Radar(
    Gates(1e3 / 7, 29.9792458, 200), 2.8 + 1 / 300, 1 / 1203, -77 - 1 / 3, 61 + 1 / 7, 0.2 / 3,
    1 / 3, 0.9 + 1 / 70, "S", Site("Hill", 100 / 3, -100 / 7, 1e3 / 3),
)  # fmt: skip


def flat(radar):
    values = dataclasses.asdict(radar)
    gates, site = values.pop("gates"), values.pop("site")
    return {k: v for k, v in (values | gates | site).items() if isinstance(v, int | float)}


def test_each_description_comes_back_to_float32_precision(tmp_path):
    unknowns = "prt_s", "noise_dbm", "radar_constant_db", "frequency_ghz", "pulse_width_us"
    radars = [ODD, *(replace(ODD, **{name: None}) for name in unknowns), Radar(Gates(0, 7, 3)), ODD]
    modes = "ppi", "sector", "rhi", "vertical", "pointing", "ppi", "rhi", "rhi"
    scans = [Scan(mode, n, None if n % 3 else 0.1 * n) for n, mode in enumerate(modes)]
    sent = [block(np.float32, *each) for each in zip(radars, scans, strict=True)]
    sent[0].samples[:2] = np.nan, np.inf
    record(tmp_path, *sent)
    for got, pulses in zip(replayed(tmp_path), sent, strict=True):
        assert flat(got.radar) == pytest.approx(flat(pulses.radar), rel=2e-7)
        assert (got.scan.mode, got.scan.sweep) == (pulses.scan.mode, pulses.scan.sweep)
        fixed_deg = pulses.scan.fixed_angle_deg
        assert got.scan.fixed_angle_deg == (fixed_deg and pytest.approx(fixed_deg, rel=2e-7))
        assert_array_equal(got.stored(), pulses.stored() * pulses.scale[:, None, None])


@pytest.mark.parametrize("dtype", [np.int16, np.float32])
def test_a_replay_gives_the_rays_that_the_pulses_gave_live(tmp_path, dtype):
    rng, count = np.random.default_rng(0), 600
    time_ns = 1_700_000_000 * 10**9 + np.rint(np.arange(count) * ODD.prt_s * 1e9).astype(int)
    recorder, live = Recorder(tmp_path, None, 0.004), {}
    for band, ghz in zip(BANDS, (ODD.frequency_ghz, 9.4 + 1 / 300), strict=True):
        iq = rng.normal(0, 3000, (count, 200, 2)).astype(dtype)
        radar = replace(ODD, frequency_ghz=ghz)
        live[band] = [Pulses.from_iq(radar, iq, time_ns, -5.0, 1.0, scale=1e-4 / 3)]
        recorder.write(band, *live[band])
    recorder.close()

    def rays(bands):
        pipeline = Pipeline(Settings.of({"chain.dwell_s": 0.1}))
        blocks = [r for band in BANDS for p in bands[band] for r in pipeline.push(band, p)]
        blocks += pipeline.finish()
        rows = [{"time": b.time_ns - time_ns[0], "az": b.azimuth_deg, **b.fields} for b in blocks]
        return {name: np.concatenate([row[name] for row in rows]) for name in rows[0]}

    wanted, got = rays(live), rays(open_bands([str(tmp_path)], Settings()))
    assert np.isfinite(wanted["specific_attenuation"]).sum() > 50
    for name, values in wanted.items():
        # float32 rounds 50 dB by 4e-6 in each of a few steps; the water path sums 6000 m of that.
        tolerance = 0.03 if name.startswith("liquid_water_path") else 1e-4
        assert_allclose(got[name], values, atol=tolerance, err_msg=name)
