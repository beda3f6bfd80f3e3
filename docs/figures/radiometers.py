"""The tables of radiometers.md: the two papers' figures, and simulated days."""

from dataclasses import replace

import numpy as np

from docs.figures import runs
from docs.figures.tables import Rows, percent
from dualwave.processor.propagation.atmosphere import standard_atmosphere
from dualwave.processor.radiometry import gorelik_kalashnikov, rain, snider_hogg
from dualwave.processor.radiometry.series import STORE_S, Intervals, Remark
from dualwave.processor.radiometry.sky import Sky
from dualwave.simulators import Simulation, Stratus, radiometers
from dualwave.simulators.radiometers import BEACON_GHZ, PAIR_GHZ
from dualwave.simulators.scenes import Day, Nimbostratus

SKY = Sky(standard_atmosphere())
DAYS = 20
CENTIMETRE_PAIR_GHZ = 11.99, 9.37  # 2.5 and 3.2 cm
DOUBTFUL = Remark.RAIN | Remark.WET_ANTENNA


def system(ghz: tuple[float, float], rate_mm_h, cloud_k) -> tuple[np.ndarray, np.ndarray]:
    """γ of Marshall-Palmer rain at 10 °C as (rate, channel), and κ as (temperature, 1, channel)."""
    gamma = rain.from_rate(np.array(rate_mm_h, float), ghz, 283.15, SKY.liquid).attenuation_db_km
    return gamma, SKY.kappa(ghz, np.reshape(cloud_k, (-1, 1, 1)))


def span(values, form: str = ".0f") -> str:
    return f"{np.min(values):{form}} to {np.max(values):{form}}".replace("-", "−")


def beacon_paper() -> Rows:
    yield "Quantity", "The paper", "Ours"
    for model in "itu-p840", "liebe-1989":
        cold, warm = replace(SKY, liquid=model).kappa(29.98, [250, 290])
        quantity = f"κ at 1 cm, 250 and 290 K, dB/mm (`{model}`)"
        yield quantity, "1.034, 0.445", f"{cold:.2f}, {warm:.2f}"
    kappa = SKY.kappa(BEACON_GHZ, 274)
    yield "A wet reflector's 0.3 dB, as liquid at 274 K", "0.4 mm", f"{0.3 / kappa:.2f} mm"
    yield "Its brightness, at 288 K under a 28 K sky", "18 K", f"{260 * (1 - 10**-0.03):.0f} K"
    yield "Cloud at the 2 dB limit, at 274 K", "not stated", f"{2 / kappa:.1f} mm"
    gamma = system((BEACON_GHZ, BEACON_GHZ), [2, 3], 274)[0][:, 0]
    yield "Path through 2 to 3 mm/h that absorbs 2 dB", "not stated", f"{span(2 / gamma, '.1f')} km"
    rise_k = (274 - 28) * (1 - 10 ** (-0.05 * kappa))
    for name, clear_k in ("as printed", 0), ("with the clear sky's 28 K", 28):
        liquid_k = snider_hogg.liquid_temperature_k(0.5 * kappa, rise_k, clear_k)
        found = f"{liquid_k:.0f} K, {0.5 * kappa / SKY.kappa(BEACON_GHZ, liquid_k):.2f} mm"
        yield f"0.50 mm at 274 K by eq. 2 {name}", "not stated", found
    off_k = snider_hogg.liquid_temperature_k(0.5 * kappa + 0.01, rise_k, 28)
    yield "0.01 dB of error in that cloud's absorption", "not stated", f"{274 - off_k:.1f} K"
    shift = f"{0.04 / kappa:.2f} mm a day (sd, assumed)"
    yield "An unseen change in the beacon's level", "under 0.1 mm", shift


def pair_paper() -> Rows:
    yield "Quantity", "The paper", "Ours"
    change = SKY.kappa(PAIR_GHZ[0], 273.15) / SKY.kappa(PAIR_GHZ[0], 274.15) - 1
    yield "1 K in the cloud's temperature, in Q from 0.8 cm alone", "2 %", percent(change, 1)
    for name, ghz, most in ("0.8/1.35", PAIR_GHZ, 5), ("2.5/3.2", CENTIMETRE_PAIR_GHZ, 30):
        celsius = np.arange(-20, 21)
        gamma, kappa = system(ghz, np.geomspace(1, most, 20), 273.15 + celsius)
        kept = celsius[(gorelik_kalashnikov.determinant(gamma, kappa) > 0).all(axis=1)]
        quantity = f"{name} cm at 1 to {most} mm/h: the determinant keeps its sign for cloud at"
        yield quantity, "−20 to 20 °C", f"{span(kept)} °C"
        gamma, kappa = system(ghz, [1, 2, 5], 273.15)
        tau = 2 * gamma + 1.5 * kappa
        moved = [gorelik_kalashnikov.solve(tau * by, gamma, kappa)[0] for by in 1 + np.eye(2) / 10]
        shares = 100 * np.abs(np.array(moved) / 1.5 - 1)
        yield f"{name} cm: 10 % in one opacity, in Q", "15 to 25 %", f"{span(shares)} %"
    gamma, kappa = system(PAIR_GHZ, [1, 2, 5], 273.15)
    gas_db = np.array([SKY.gas_db(ghz).sum() for ghz in PAIR_GHZ])
    added = gorelik_kalashnikov.solve(gas_db + 0 * gamma, gamma, kappa[0])[0]
    yield "0.8/1.35 cm: gas, if left in, adds to Q", "not stated", f"{span(added, '.1f')} kg/m²"
    rates = np.arange(1.0, 100)
    for name, ghz, stated in ("0.8", PAIR_GHZ[0], "10"), ("1.35", PAIR_GHZ[1], "30 to 40"):
        gamma, kappa = system((ghz, ghz), rates, 273.15)
        total_db = (np.outer([2, 3], gamma[:, 0]) + 1.5 * kappa[0, 0, 0]) + SKY.gas_db(ghz).sum()
        limits = rates[(total_db > 10).argmax(axis=1)]
        yield f"{name} cm saturates (3 to 2 km of rain)", f"{stated} mm/h", f"{span(limits)} mm/h"


def compared(simulate, retrieve, scene, names, leave_out=0) -> dict[str, np.ndarray]:
    """For each name, (miss, stated error) at every minute of some days, each with its own seed."""
    found = {name: [] for name in names}
    for seed in range(DAYS if runs.MOST_RAYS > 64 else 1):
        record, truth = simulate(replace(Simulation.of("cloud", seed=seed), scene=scene))
        result, minutes = retrieve(record), Intervals(record.time_ns, STORE_S)
        kept = result.flags & (leave_out | Remark.GAP | Remark.SELF_CALIBRATION) == 0
        for name, error in names.items():
            miss = result.values[name] - minutes.mean(truth[name])
            found[name].append(np.array([miss, result.values[error]])[:, kept])
    return {name: np.hstack(each) for name, each in found.items()}


def scores(miss: np.ndarray, error: np.ndarray, form: str = ".0f") -> tuple[str, ...]:
    given = np.isfinite(miss)
    if not given.any():
        return percent(0), "", "", f"{np.nanmedian(error):{form}}", "", ""
    miss, error = miss[given], error[given]
    sizes = miss.mean(), np.sqrt(np.mean(miss**2)), np.sqrt(np.mean(error**2))
    within = (percent(np.mean(np.abs(miss) < n * error)) for n in (1, 2))
    return percent(given.mean()), *(f"{v:{form}}".replace("-", "−") for v in sizes), *within


SCORES = "Minutes given", "Bias", "Rms error", "Stated", "Within one", "Within two"


def beacon_truth() -> Rows:
    yield "Cloud", "Quantity", *SCORES
    names = {"lwp_g_m2": "lwp_error_g_m2", "liquid_temperature_k": "liquid_temperature_error_k"}
    for label, cloud in {
        "Stratus, 0.7 to 1.5 km": Stratus(),
        "Thin stratus": Stratus(cloud_g_m3=0.2),
        "Supercooled, 3 to 4 km": Stratus(3000, 4000, 0.5),
    }.items():
        found = compared(
            lambda sim: radiometers.beacon(sim, 86_400, 10),
            lambda record: snider_hogg.retrieve(record, SKY),
            Day(cloud, shower_h=13),
            names,
            DOUBTFUL,
        )
        yield label, "Path, g/m²", *scores(*found["lwp_g_m2"])
        if np.isfinite(found["liquid_temperature_k"]).any():
            yield "", "Temperature, K", *scores(*found["liquid_temperature_k"], ".1f")


def pair_truth() -> Rows:
    yield "Channels, and what is known of the vapour", "Quantity", *SCORES
    names = {
        "cloud_water_g_m2": "cloud_water_error_g_m2",
        "rain_depth_km": "rain_depth_error_km",
        "rain_water_g_m2": "rain_water_error_g_m2",
    }
    for label, ghz, error, measured in (
        ("0.8/1.35 cm, its path to 2 %", PAIR_GHZ, 0.02, True),
        ("0.8/1.35 cm, a sounding", PAIR_GHZ, 0.08, False),
        ("0.8/1.35 cm, nothing", PAIR_GHZ, 0.5, False),
        ("2.5/3.2 cm, its path to 2 %", CENTIMETRE_PAIR_GHZ, 0.02, True),
        ("0.8/3.2 cm, a sounding", (PAIR_GHZ[0], CENTIMETRE_PAIR_GHZ[1]), 0.08, False),
    ):
        sky = replace(SKY, humidity_error=error, scaled_humidity_error=error)
        found = compared(
            lambda sim, ghz=ghz: radiometers.pair(sim, 4 * 3600, frequency_ghz=ghz),
            lambda record, sky=sky, measured=measured: gorelik_kalashnikov.retrieve(
                record if measured else replace(record, vapour_kg_m2=None), sky
            ),
            Nimbostratus(),
            names,
        )
        yield label, "Cloud water, g/m²", *scores(*found["cloud_water_g_m2"])
        if error < 0.5:
            yield "", "Rain depth, km", *scores(*found["rain_depth_km"], ".2f")
            yield "", "Rain water, g/m²", *scores(*found["rain_water_g_m2"])
