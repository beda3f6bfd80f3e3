from dataclasses import dataclass, replace

import numpy as np
import pytest

from dualwave.processor import Gates
from dualwave.simulators import Antenna, Simulation
from dualwave.simulators.scattering import Water

MICROSECOND_M = 149.896


@dataclass(frozen=True)
class Slope:
    """Reflectivity that grows by a factor of e in each 100 m along one axis."""

    axis: str
    from_m: float = 0.0
    step_m = 50.0

    def water(self, at):
        echo = 1e8 * np.exp((getattr(at, self.axis) - self.from_m) / 100)
        return Water(np.zeros_like(echo), np.zeros_like(echo), echo)


def iq_of(sim, **changes):
    sim = replace(sim, long=replace(sim.long, **changes))
    return np.concatenate([block.iq() for block in sim.pulses("long", 0.25)])


def gain_from_smoothing(scene, antenna, **radar):
    """At 10 km. The fading is the same with and without, so it cancels."""
    sim = replace(Simulation.of("uniform"), scene=scene, antenna=antenna)
    smooth, sharp = (
        iq_of(sim, gates=Gates(10_000, 125, 1), smoothing=on, **radar) for on in (True, False)
    )
    return np.sum(abs(smooth) ** 2) / np.sum(abs(sharp) ** 2)


@pytest.mark.parametrize("width_deg", [0.5, 2.0])
@pytest.mark.parametrize(
    ("axis", "mode"),
    [
        ("east_m", "pointing"),
        ("height_m", "pointing"),
        ("east_m", "vertical"),
        ("north_m", "vertical"),
    ],
)
def test_a_beam_averages_a_slope_as_a_gaussian_does(axis, mode, width_deg):
    gain = gain_from_smoothing(Slope(axis), Antenna(mode, 0, 0), beam_width_deg=width_deg)
    sd_m = 10_000 * np.radians(width_deg) / np.sqrt(16 * np.log(2))
    assert gain == pytest.approx(np.exp((sd_m / 100) ** 2 / 2), rel=1e-3)


@pytest.mark.parametrize("width_us", [0.5, 3.0])
def test_a_pulse_averages_a_slope_as_a_box_does(width_us):
    scene, antenna = Slope("height_m", 10_000), Antenna("vertical")
    gain = gain_from_smoothing(scene, antenna, pulse_width_us=width_us, beam_width_deg=0.1)
    half = width_us * MICROSECOND_M / 2 * (1 / 100 - 2 / 10_000)  # less the inverse square's slope
    assert gain == pytest.approx(np.sinh(half) / half, rel=1e-3)


@pytest.mark.parametrize("noise_dbm", [-100, 60])
def test_gates_share_echo_and_noise_as_far_as_their_pulses_overlap(noise_dbm):
    sim = Simulation.of("uniform")
    iq = iq_of(sim, pulse_width_us=2.5 * 125 / MICROSECOND_M, noise_dbm=noise_dbm)
    iq /= np.sqrt(np.mean(abs(iq_of(sim, noise_dbm=noise_dbm)) ** 2, axis=0))
    for lag, expected in enumerate([1, 0.6, 0.2, 0]):
        found = np.mean(iq[:, lag:] * iq[:, : 128 - lag].conj())
        # A product's sd is 1, and one in 2.5 is independent; the scale adds as much again.
        assert abs(found - expected) < 4 * np.sqrt(2 * 2.5 / iq.size)
