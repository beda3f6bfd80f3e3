"""The integrator and a whole replay, on more samples than the caches hold.

The integrator and both yardsticks use one thread. Replay uses one a band, one for the chain and
one for the archive. NumPy sums power alone; dualwave also makes the lag-1 sum for its errors.
"""

import shutil

import numpy as np
import pytest

from dualwave.app.load import Load
from dualwave.app.replay import archiving, replayed
from dualwave.drivers.products.archive import Archive
from dualwave.drivers.radar.iwrf import IwrfEncoder
from dualwave.drivers.radar.recordings import open_bands
from dualwave.processor import Flag, Gates, Radar, Settings
from dualwave.processor.front.integrate import Integrator
from dualwave.processor.pipeline import Stages

GATES, DWELLS, PULSES_A_DWELL, DELAY_GATES = 1024, 512, 64, 7
SETTINGS = Settings.of({"chain.dwell_s": PULSES_A_DWELL / 1000})
CONTENDERS = ["dualwave", "numpy", "memory"]


def pulses(frequency_ghz, dtype):
    radar = Radar(Gates(1000, 150, GATES), frequency_ghz, prt_s=1e-3)
    return list(Load(radar, dtype, round(frequency_ghz)).pulses(DWELLS * PULSES_A_DWELL / 1000))


def read_memory(arrays):
    """The cheapest pass that NumPy can make over every byte."""
    return [array.reshape(-1).view(np.uint32).max() for array in arrays]


def numpy_power(iq):
    """Mean power as (dwell, gate), a dwell at a time so that temporaries stay in the cache."""
    means = []
    for dwell in iq.reshape(-1, PULSES_A_DWELL, 2 * GATES):
        samples = dwell.astype(np.float32, copy=False)
        squares = np.einsum("pg,pg->g", samples, samples)
        means.append((squares[::2] + squares[1::2]) / PULSES_A_DWELL)
    return np.array(means)


@pytest.fixture(scope="module", params=["int16", "float32"])
def blocks(request):
    return pulses(2.8, request.param)


@pytest.mark.parametrize("contender", CONTENDERS)
def test_integrator(measure, blocks, contender):
    arrays = [block.samples for block in blocks]

    def ours():
        integrator = Integrator(SETTINGS.chain)
        done = [sums for block in blocks for sums in integrator.push(block)]
        return [sums.power for sums in (*done, *integrator.close())]

    work = {
        "dualwave": ours,
        "numpy": lambda: [numpy_power(array) for array in arrays],
        "memory": lambda: read_memory(arrays),
    }[contender]
    size_bytes = sum(array.nbytes for array in arrays)
    result = measure(f"integrator, {arrays[0].dtype}", contender, work, size_bytes)
    if contender != "memory":
        scale = blocks[0].scale[0] ** 2 if contender == "dualwave" else 1
        assert np.concatenate(result).mean() / scale == pytest.approx(2 * 3000**2, rel=0.01)


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    """Both bands' samples in memory, and the same as IWRF files."""
    folder, arrays = tmp_path_factory.mktemp("recorded"), []
    for name, frequency_ghz in (("long", 2.8), ("short", 9.4)):
        blocks = pulses(frequency_ghz, "int16")
        with (folder / name).open("wb") as file:
            file.writelines(map(IwrfEncoder().encode, blocks))
        arrays.append([block.samples for block in blocks])
    yield folder, *arrays
    shutil.rmtree(folder)


@pytest.mark.parametrize("contender", CONTENDERS)
def test_replay(measure, recorded, contender):
    """Ours goes from files to the archive. NumPy goes only from memory to attenuation."""
    folder, long, short = recorded

    def ours():
        bands, count = open_bands([str(folder / "long"), str(folder / "short")], SETTINGS), 0
        with archiving(Archive(folder / "rays", SETTINGS, [])) as archive:
            for rays in replayed(Stages(SETTINGS), bands):
                archive.put(rays)
                count += len(rays)
        return count

    def plain():
        powers = (np.concatenate([numpy_power(iq) for iq in band]) for band in (long, short))
        ratio_db = 10 * np.log10(np.divide(*powers))
        slope = (ratio_db[:, DELAY_GATES:] - ratio_db[:, :-DELAY_GATES]) / (0.3 * DELAY_GATES)
        total = slope.cumsum(axis=1)
        return len((total[:, DELAY_GATES:] - total[:, :-DELAY_GATES]) / DELAY_GATES)

    work = {"dualwave": ours, "numpy": plain, "memory": lambda: read_memory(long + short)}
    size_bytes = sum(array.nbytes for array in long + short)
    result = measure("replay, int16", contender, work[contender], size_bytes)
    if contender != "memory":
        assert DWELLS <= result <= DWELLS + 1  # the last pulse opens a dwell of its own


def test_both_filters(benchmark):
    """1,000 gates of S and X at 1 kHz, with clutter and interference. The aim is 20 × real time."""
    settings, seconds = Settings.of({"clean.clutter": True, "clean.interference": True}), 8
    loads = {
        band: Load(Radar(Gates(1000, 150, 1000), ghz, 1e-3), "int16", round(ghz), settings.clean)
        for band, ghz in (("long", 2.8), ("short", 9.4))
    }

    def ours():
        bands = {band: load.pulses(seconds) for band, load in loads.items()}
        return np.concatenate([rays.fields["flags"] for rays in replayed(Stages(settings), bands)])

    benchmark.group = f"both filters, {seconds} s of pulses"
    flags = benchmark.pedantic(ours, rounds=5, warmup_rounds=1)
    if benchmark.stats:
        benchmark.extra_info["times_real_time"] = seconds / benchmark.stats["min"]
    assert np.mean(flags & Flag.CLUTTER > 0) == pytest.approx(0.2, abs=0.02)
    assert np.mean(flags & Flag.INTERFERENCE > 0) > 0.5
