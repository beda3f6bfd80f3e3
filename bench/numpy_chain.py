"""The default S/X chain in vectorised NumPy, from IWRF files to netCDF: the peer for short dwells.

It takes its tables and constants from dualwave's plan. It leaves out the checks of
packets and times, the noise measurement, the filters, pairing and matching, classification, the
consistency test, the error from large drops, the LWP at the echo's edges, and CfRadial's metadata.
That is in its favour.
"""

from pathlib import Path

import netCDF4
import numpy as np
from scipy.ndimage import correlate1d, uniform_filter1d
from scipy.optimize import isotonic_regression

from dualwave.processor import Flag, Radar
from dualwave.processor.attenuation.window import Window
from dualwave.processor.plan import Plan
from dualwave.processor.propagation.tables import Beam
from dualwave.processor.radar import BANDS

RAYS_A_BLOCK = 128  # the fastest of 16 to 128
DB = 10 / float(np.log(10))  # a neper
NAN = np.float32(np.nan)

Fields = dict[str, np.ndarray]


def sums(iq: np.ndarray, scale: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Power and lag-1 sums as (dwell, gate), from (dwell, pulse, 2 × gate), a dwell at a time."""
    shape = len(iq), iq.shape[2] // 2
    power, lag = np.empty(shape, np.float32), np.empty(shape, np.complex64)
    for d, factors in enumerate(scale.reshape(len(iq), -1, 1)):
        values = iq[d].astype(np.float32)
        values *= factors
        squares = np.einsum("pg,pg->g", values, values)
        power[d] = squares[::2] + squares[1::2]
        pulses = values.view(np.complex64)
        products = pulses[:-1].conj()
        products *= pulses[1:]  # faster than a complex einsum
        lag[d] = products.sum(axis=0)
    return power, lag


def weigh(values: np.ndarray, weights: np.ndarray, beyond: float = np.nan) -> np.ndarray:
    return correlate1d(values, weights, mode="constant", cval=beyond)


def moments(packets: np.ndarray, radar: Radar) -> Fields:
    """One band's fields, with its linear `z` and that echo's relative `variance`."""
    count, noise = packets.shape[1], radar.noise_mw
    total, lag = sums(packets["iq"], packets["scale"])
    ends = np.square(packets["iq"][:, [0, -1]] * packets["scale"][:, [0, -1], None]).sum(axis=1)
    lag *= 1 / (total - (ends[:, ::2] + ends[:, 1::2]) / 2)
    power, spread = total / count, 1 / (3 * count**0.5)
    signal = power - noise
    signal[signal <= noise * max((1 - spread**2 + 4.265 * spread) ** 3 - 1, 0.1)] = NAN

    share, coherence, chance = signal / power, lag.real**2 + lag.imag**2, 1 / (count - 1)
    terms = np.array([coherence - (1 - coherence) ** 2 * chance, share**2, (1 - share) ** 2])
    np.copyto(terms, 0, where=np.isnan(signal))
    seen, most, noise_term = uniform_filter1d(terms, 15, mode="constant")
    highest = 1 - np.sqrt(np.abs(noise_term) * (chance / 15)) / most
    rho2 = np.maximum(np.minimum(seen / most, highest), 0)
    endless = count**2 * (1 - rho2) / (1 + rho2 * (3 + (np.pi - 4) * rho2))
    independent = np.minimum(np.sqrt(endless + (1 - 1 / np.pi) ** 2) + 1 / np.pi, count)

    snr, per_radian = signal / noise, radar.wavelength_m / (4 * np.pi * radar.prt_s)
    width = per_radian * np.sqrt(np.clip(-np.log(coherence / share**2), 0, np.pi**2 / 3))
    gain = 10 ** (radar.radar_constant_db / 10) * (radar.gates.range_m / 1e3) ** 2
    z = signal * gain.astype(np.float32)
    return {
        "z": z,
        "variance": 1 / independent + (2 + 1 / snr) / (snr * count),
        "reflectivity": DB * np.log(z),
        "velocity": np.where(np.isnan(signal), NAN, -per_radian * np.angle(lag)),
        "spectrum_width": width,
        "signal_to_noise": DB * np.log(snr),
        "noise": np.full(len(z), radar.noise_dbm, np.float32),
    }


def hail_signal(ratio: np.ndarray, variance: np.ndarray, block: int) -> np.ndarray:
    """The ratio above the closest never-falling curve. Only the regression goes ray by ray."""
    gate, missing = np.arange(ratio.shape[1], dtype=np.float32), np.isnan(ratio)
    weight = np.where(missing, 0, 1 / (variance + 1e-4))
    terms = weight, np.where(missing, 0, weight * ratio), weight * gate
    ends = range(0, len(gate) + block - 1, block)
    padded = np.pad(terms, ((0, 0), (0, 0), (0, ends[-1] - len(gate))))
    weights, totals, places = padded.reshape(3, len(ratio), -1, block) @ np.ones(block, np.float32)
    signal = ratio.copy()
    for r, used in enumerate(weights > 0):
        each = weights[r, used]
        fit = isotonic_regression(totals[r, used] / each, weights=each).x
        signal[r] -= np.interp(gate, places[r, used] / each, fit)
    return signal


def path(ratio: np.ndarray, variance: np.ndarray, window: Window) -> tuple[np.ndarray, np.ndarray]:
    """The smoothed ratio's rise from the first gate, and its variance."""
    length, reach = window.length, window.accumulate // 2
    first = (4 * length - 2 - 6 * np.arange(length, dtype=np.float32)) / (length * (length + 1))
    total, spread, count = ratio.copy(), variance.copy(), np.ones_like(ratio)
    for n in range(1, reach + 1):
        both = ratio[:, : -2 * n] + ratio[:, 2 * n :]
        given = ~np.isnan(both)
        pairs = (total, both), (spread, variance[:, : -2 * n] + variance[:, 2 * n :]), (count, 2)
        for target, term in pairs:
            np.add(target[:, n:-n], term, out=target[:, n:-n], where=given)
    near = np.arange(length + reach)
    shared = first[:, None] * (abs(near[:length, None] - near) <= np.minimum(near, reach))
    spread[:, near] -= 2 * count[:, near] * (variance[:, :length] @ shared)
    origin, origin_variance = ratio[:, :length] @ first, variance[:, :length] @ first**2
    return total / count - origin[:, None], np.abs(spread / count**2 + origin_variance[:, None])


def attenuation(long: Fields, short: Fields, plan: Plan, beam: Beam) -> tuple[Fields, np.ndarray]:
    """The fields of the 1971 diagram, and the ratio's variance."""
    window, a, b = plan.estimator, long["variance"], short["variance"]
    measured = long["reflectivity"] - short["reflectivity"]
    ratio = measured + DB * (a - b) * (1 / 2 + (a + b) / 12) - beam.air_db
    variance = DB**2 * (a * (1 + a * (1 / 2 + a / 6)) + b * (1 + b * (1 / 2 + b / 6)))
    path_db, path_variance = path(ratio, variance, window)
    gas = beam.gas_error_db_km
    gas_path = 2 * window.gate_km * (gas.cumsum(axis=1) - gas)
    return {
        "dual_wavelength_ratio": measured,
        "hail_signal": hail_signal(ratio, variance, round(0.45 / window.gate_km)),
        "specific_attenuation": weigh(ratio, window.weights),
        "specific_attenuation_error": np.sqrt(weigh(variance, window.weights**2) + gas**2),
        "path_integrated_attenuation": path_db,
        "path_integrated_attenuation_error": np.sqrt(path_variance + gas_path**2),
    }, variance


def water(found: Fields, variance: np.ndarray, plan: Plan, beam: Beam) -> Fields:
    def law(values: np.ndarray, k: float, b: float) -> np.ndarray:
        return np.copysign(k * np.abs(values) ** b, values)

    db_km, error = found["specific_attenuation"], found["specific_attenuation_error"]
    rain, gate_m = plan.relation, plan.provenance.gates.spacing_m
    content = law(db_km, rain.k, rain.b)
    slope = (law(db_km + error, rain.k, rain.b) - law(db_km - error, rain.k, rain.b)) / (2 * error)
    known = np.where(np.isnan(slope), 0, slope)
    effect = weigh(known, plan.estimator.weights[::-1], beyond=0)
    total = np.nansum(content, axis=1)
    path_variance = np.nansum(effect**2 * variance, axis=1) + (rain.scatter * total) ** 2
    path_variance += (known * beam.gas_error_db_km).sum(axis=1) ** 2
    return {
        "liquid_water_content": content,
        "liquid_water_content_error": np.sqrt((slope * error) ** 2 + (rain.scatter * content) ** 2),
        "liquid_water_content_upper_bound": db_km / beam.kappa,
        "liquid_water_path": gate_m * total,
        "liquid_water_path_error": gate_m * np.sqrt(path_variance),
        "rain_rate": law(db_km, rain.rate_k, rain.rate_b),
    }


def drop_sizes(long: Fields, found: Fields, weak: np.ndarray, plan: Plan, beam: Beam) -> Fields:
    window, content = plan.estimator, np.where(weak, NAN, found["liquid_water_content"])
    loss_db = beam.long_loss_db + plan.relation.long_share * found["path_integrated_attenuation"]
    log_z = np.log(weigh(long["z"], window.response)) + loss_db / DB
    log_m = np.log(content / (np.pi * 1e-3))
    log_slope = (float(np.log(720)) + log_m - log_z) / 3
    diameter, intercept = 3.67 * np.exp(-log_slope), np.exp(log_m + 4 * log_slope)
    of_m = (found["liquid_water_content_error"] / content) ** 2
    of_z = long["variance"] * window.response_gain + (plan.calibration_error_db / DB) ** 2
    return {
        "median_volume_diameter": diameter,
        "median_volume_diameter_error": diameter * np.sinh(np.sqrt(of_m + of_z) / 3),
        "drop_intercept": intercept,
        "drop_intercept_error": intercept * np.sinh(np.sqrt(49 * of_m + 16 * of_z) / 3),
    }


def products(long: Fields, short: Fields, plan: Plan, beam: Beam) -> Fields:
    found, variance = attenuation(long, short, plan, beam)
    db_km, dbz = found["specific_attenuation"], long["reflectivity"] + beam.long_loss_db
    weak, missing = db_km < 5**0.5 * found["specific_attenuation_error"], np.isnan(db_km)
    found |= water(found, variance, plan, beam)
    found |= drop_sizes(long, found, weak, plan, beam)
    marks = {
        Flag.NO_ECHO_LONG: np.isnan(dbz),
        Flag.NO_ECHO_SHORT: np.isnan(short["z"]),
        Flag.WINDOW_INCOMPLETE: missing,
        Flag.BELOW_DETECTION: weak,
        Flag.DRIZZLE: (dbz > -13) & (dbz < 10),
        Flag.NON_RAYLEIGH: dbz > plan.criteria.rayleigh_dbz,
    }
    found["flags"] = sum(marked * np.int32(flag) for flag, marked in marks.items())
    reached = sum((db_km >= float(level)).view(np.int8) for level in plan.levels)
    found["contour_level"] = np.where(missing, NAN, reached * ~weak)
    found["liquid_water_path_coverage"] = np.isfinite(dbz + short["z"]).sum(axis=1) / (
        ~np.isnan(dbz)
    ).sum(axis=1)
    found["water_vapour_path"] = np.full(len(dbz), plan.vapour_kg_m2)
    for name, band in zip(BANDS, (long, short), strict=True):
        found |= {f"{key}_{name}": band[key] for key in band if key not in ("z", "variance")}
    return found


@np.errstate(all="ignore")
def replay(bands: list[np.ndarray], radars: list[Radar], plan: Plan, beam: Beam, out: Path) -> None:
    """`bands` are each band's packets, as (dwell, pulse)."""
    with netCDF4.Dataset(out, "w", format="NETCDF4") as file:  # several times netCDF-3's speed
        file.set_fill_off()
        file.createDimension("time", len(bands[0]))
        file.createDimension("range", radars[0].gates.count)
        for first in range(0, len(bands[0]), RAYS_A_BLOCK):
            rows = slice(first, first + RAYS_A_BLOCK)
            long, short = (moments(b[rows], radar) for b, radar in zip(bands, radars, strict=True))
            fields, middle = (
                products(long, short, plan, beam),
                bands[0][rows, bands[0].shape[1] // 2],
            )
            fields["time"] = middle["seconds"] + middle["nanoseconds"] / 1e9
            fields |= {name: middle[f"{name}_deg"] for name in ("azimuth", "elevation")}
            if not first:
                for name, values in fields.items():
                    dtype = {"flags": "i4", "time": "f8"}.get(name, "f4")
                    file.createVariable(name, dtype, ("time", "range")[: values.ndim])
                file.set_auto_maskandscale(False)
            for name, values in fields.items():
                file[name][rows] = values
