"""Moments of a known field, made without pulses so that many seeds are cheap."""

import numpy as np

from dualwave.processor.blocks import Moments
from dualwave.processor.calibration.align import align
from dualwave.processor.radar import Gates, Radar, Scan
from dualwave.processor.settings import Settings

GATES, RAYS, DWELL_S, SAMPLES = Gates(2000, 100, 120), 60, 0.25, 30
RATE_DEG_S = 4.0


def parked(time_s):
    return np.full_like(time_s, 5.0)


def one_way(time_s):
    return RATE_DEG_S * time_s


def to_and_fro(time_s):
    return 20 - np.abs(RATE_DEG_S * time_s % 40 - 20)


def band(
    seed, short, *, scan=parked, gates=GATES, rays=RAYS, offset_m=0, clock_s=0, squint_deg=0,
    gain_db=0, contrast_db=8.0, pattern=None,
):  # fmt: skip
    """Rain that attenuates the short band. Offsets are what must be added to be true."""
    waves = np.random.default_rng(seed if pattern is None else pattern).uniform(-1, 1, (30, 3))
    time_s = DWELL_S * (np.arange(rays) + 0.5)
    across = time_s if scan is parked else (scan(time_s) + squint_deg) / RATE_DEG_S
    range_m = np.arange(0, 18_000, 20.0)
    phases = (k * range_m / 130 + m * across[:, None] * 2 + np.pi * p for k, m, p in waves)
    dbz = 35 - 25 * np.exp(-((range_m / 6000) ** 4)) + contrast_db * sum(map(np.sin, phases)) / 4
    if not contrast_db:
        dbz[:] = 35
    db_km = 1.1e-4 * 10 ** (0.078 * np.minimum(dbz, 55)) * short
    seen = dbz + gain_db - 2 * 0.02 * (db_km.cumsum(axis=1) - db_km / 2)
    z = 10 ** (np.array([np.interp(gates.range_m + offset_m, range_m, ray) for ray in seen]) / 10)
    z *= np.random.default_rng([seed, short]).gamma(SAMPLES, 1 / SAMPLES, z.shape)
    return Moments(
        Radar(gates, 9.4 if short else 2.8),
        Scan("pointing" if scan is parked else "sector"),
        np.rint((time_s - clock_s) * 1e9).astype(np.int64) + 10**18,
        np.full(rays, DWELL_S * 1e9),
        (350 + scan(time_s)) % 360,  # through north
        np.ones(rays),
        z,
        np.full(z.shape, 1 / SAMPLES),
        np.zeros(z.shape),
    )


def aligned(long, short, **settings):
    """The short band's estimates, by name."""
    found = align(
        {"long": [long], "short": [short]}, Settings.of({"atmosphere.gas": "none", **settings})
    )
    return {key.removeprefix("short."): each for key, each in found.estimates.items()}


def pair(seed=0, scan=parked, **faults):
    return band(seed, False, scan=scan), band(seed, True, scan=scan, **faults)
