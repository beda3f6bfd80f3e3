"""Under NUMBA_DISABLE_JIT=1 the kernels run as plain Python, for a debugger."""

import os
import pickle
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

from dualwave.processor import Gates, Pulses, Radar
from tests.processor.rig import GHZ, MS, START_NS, fading, feed, gather, ramp

GATES = Gates(1000, 125, 24)
PULSES = 128
SCRIPT = """
import pickle, sys
from tests.processor.compile.test_without_jit import results
sys.stdout.buffer.write(pickle.dumps(results()))
"""


def rain_pulses(band):
    """Rain with clutter, interference and a DC offset. One band is float32, and the other int16."""
    db_km = {"long": 0, "short": 2}[band]
    iq = 100 * fading(PULSES, GATES.count) * 10 ** (-db_km * GATES.range_m / 1e4) + 3
    iq[:, 20:] = fading(PULSES, 4, seed=1) + 3
    iq[:, 5] += 2000
    iq[40] += 3000 * fading(1, GATES.count, seed=2)[0]
    if band == "short":
        iq = np.stack([iq.real, iq.imag], axis=-1).round().astype(np.int16)
    radar = Radar(GATES, GHZ[band], prt_s=1e-3, noise_dbm=0.0, radar_constant_db=-5.0)
    return Pulses.from_iq(radar, iq, START_NS + MS * np.arange(PULSES))


def results():
    out = {}
    blocks = [(band, rain_pulses(band)) for band in GHZ]
    filters = {"clutter": True, "interference": True}
    for estimator in "eccles-mueller", "guided":
        chain = {"dwell_s": 0.064, "estimator": estimator}
        out[estimator] = gather(feed(blocks, chain=chain, clean=filters))

    # Reflectivity files of a scan, whose beams and gates differ.
    long, short = ramp(1, rays=8, azimuth_deg=0.2 * np.arange(8), beam_width_deg=1.0)
    radar = replace(short.radar, beam_width_deg=0.5, gates=short.radar.gates.shifted(30))
    blocks = [("long", long), ("short", replace(short, radar=radar))]
    out["files"] = gather(feed(blocks, chain={"dwell_s": 0.2}))
    return out


def test_the_interpreted_processor_agrees_with_the_compiled_one():
    output = subprocess.check_output(
        [sys.executable, "-W", "error::RuntimeWarning", "-c", SCRIPT],
        env=os.environ | {"NUMBA_DISABLE_JIT": "1"},
        cwd=Path(__file__).parents[3],
    )
    interpreted = pickle.loads(output)
    for case, compiled in results().items():
        assert np.isfinite(compiled["specific_attenuation"]).any()
        assert interpreted[case].keys() == compiled.keys()
        np.testing.assert_array_equal(interpreted[case]["flags"], compiled["flags"], err_msg=case)
        for name, values in compiled.items():
            # Both work in single precision, but round differently, by a few parts in 10⁶.
            np.testing.assert_allclose(
                interpreted[case][name], values, rtol=1e-4, atol=1e-4, err_msg=f"{case}: {name}"
            )
