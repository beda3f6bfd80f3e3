"""A site's radars and how they look: from the options, else the settings, else a recording."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dualwave.drivers.ancillary.watch import load_ancillary
from dualwave.drivers.recordings.discovery import Recording, open_bands
from dualwave.processor.blocks import Moments
from dualwave.processor.errors import InputError
from dualwave.processor.iq.front_end import FrontEnd
from dualwave.processor.propagation.conditions import Conditions
from dualwave.processor.radar import BANDS, Band, Gates, Radar, Site
from dualwave.processor.retrieval.water import is_cloud
from dualwave.processor.sensitivity.site import FARTHEST_M, Receiver, View
from dualwave.processor.settings import RadiometerSettings, Settings
from dualwave.processor.settings.processing import DEFAULT_DWELL_S

_RAYS_READ = 10
_CLEAR_SNR_DB = 10  # weaker echoes give poor spectrum widths
_ASSUMED = {  # by whether it is a cloud radar
    True: {"elevation_deg": 90.0, "width_m_s": 0.3},
    False: {"elevation_deg": 1.0, "width_m_s": 2.0},
}


@dataclass(frozen=True)
class Options:
    """What the settings do not hold. None is from the recording, or else assumed."""

    prf_hz: Sequence[float] = ()  # for both bands, or for each
    dwell_s: float | None = None
    elevation_deg: float | None = None
    width_m_s: float | None = None


def view_of(settings: Settings, inputs: Sequence[str], options: Options) -> tuple[View, list[str]]:
    """The view, and the names of what had to be assumed."""
    recordings = open_bands(inputs, settings) if inputs else {}
    seen = {band: _first_rays(band, each, settings) for band, each in recordings.items()}
    bands = _receivers(settings, seen, options.prf_hz)
    first = next(iter(seen.values()), None)
    own = getattr(settings, next(iter(bands)))
    elevation_deg = _median(first.elevation_deg) if first else None
    widths_m_s = filter(None, map(_width_m_s, seen.values()))  # aliasing narrows the lesser
    found = {
        "elevation_deg": _first(options.elevation_deg, elevation_deg, own.elevation_deg),
        "width_m_s": _first(options.width_m_s, max(widths_m_s, default=None)),
    }
    usual = _ASSUMED[is_cloud(settings, *(each.frequency_ghz for each in bands.values()))]
    looking = {name: usual[name] if value is None else value for name, value in found.items()}
    dwell_s = options.dwell_s or settings.chain.dwell_s or (first and _median(first.dwell_ns / 1e9))
    if settings.chain.dwell_deg and not dwell_s:
        raise InputError("chain.dwell_deg does not say how long a dwell lasts: give --dwell-s")

    unheard = settings.model_copy(update={"radiometer": RadiometerSettings()})
    time_ns = first.time_ns[:1] if first else None
    ancillary = load_ancillary(unheard)
    if time_ns is None:  # the newest sounding
        time_ns = np.array([max((each.time_ns or 0 for each in ancillary.soundings), default=0)])
    _, sounding = next(Conditions(unheard, ancillary).soundings(time_ns))
    ends_m = [max(float(each.radar.gates.range_m[-1]), 1.0) for each in seen.values()]
    farthest_m = min(ends_m, default=FARTHEST_M)
    view = View(
        settings,
        sounding,
        bands,
        dwell_s=dwell_s or DEFAULT_DWELL_S,
        farthest_m=farthest_m,
        **looking,
    )
    return view, [name for name, value in found.items() if value is None]


def _first_rays(band: Band, recording: Recording, settings: Settings) -> Moments:
    front, blocks = FrontEnd(band, settings), []
    made = (moments for block in recording for moments in front.push(block))
    for moments in itertools.chain(made, front.close()):
        blocks.append(moments)
        if sum(map(len, blocks)) >= _RAYS_READ:
            break
    if not blocks:
        raise InputError(f"{recording}: it holds no whole dwell")
    return Moments.join(list(itertools.takewhile(blocks[0].is_like, blocks)))


def _receivers(
    settings: Settings, seen: dict[Band, Moments], prf_hz: Sequence[float]
) -> dict[Band, Receiver]:
    """Each band that is recorded, or has a setting. Everything missing is named at once."""
    bands = [band for band in BANDS if band in seen or getattr(settings, band).model_fields_set]
    bands = bands or ["long"]
    if len(prf_hz) > len(bands):
        raise InputError("give --prf-hz once, or once for each band")
    receivers, missing = {}, []
    for band in bands:
        own, rays = getattr(settings, band), seen.get(band)
        radar = rays.radar if rays is not None else _stated(settings, band)
        measured = rays.fields.get("noise") if rays is not None else None
        rate_hz = prf_hz[min(bands.index(band), len(prf_hz) - 1)] if prf_hz else _prf_hz(rays)
        needs = {
            f"{band}.frequency_ghz": radar.frequency_ghz,
            f"{band}.noise_dbm": _first(own.noise_dbm, _median(measured), radar.noise_dbm),
            f"{band}.radar_constant_db": radar.radar_constant_db,
            "--prf-hz": rate_hz,
        }
        missing += [key for key, value in needs.items() if value is None]
        if len(bands) == 2 and rays is None and not own.gate_spacing_m:
            missing.append(f"{band}.gate_spacing_m")
        if not missing:
            ghz, noise_dbm, constant_db, rate_hz = (each or 0.0 for each in needs.values())
            noise_dbz = noise_dbm + constant_db + own.calibration_db
            receivers[band] = Receiver(radar, ghz, rate_hz, noise_dbz)
    if missing:
        other = "the recording does not give them" if seen else "or name a recording, or --paper"
        raise InputError(f"a plan needs {', '.join(dict.fromkeys(missing))}; {other}")
    return receivers


def _stated(settings: Settings, band: Band) -> Radar:
    own = getattr(settings, band)
    gates = Gates((own.first_gate_m or 0) + own.range_offset_m, own.gate_spacing_m or 1, 1)
    names = {"frequency_ghz", "noise_dbm", "radar_constant_db", "beam_width_deg", "pulse_width_us"}
    return Radar(gates, site=Site(**settings.site.model_dump()), **own.model_dump(include=names))


def _prf_hz(rays: Moments | None) -> float | None:
    if rays is None:
        return None
    return (
        1 / rays.radar.prt_s
        if rays.radar.prt_s
        else _median(rays.pulses / rays.dwell_ns * 1e9) or None
    )


def _width_m_s(rays: Moments) -> float | None:
    if not {"spectrum_width", "signal_to_noise"} <= rays.fields.keys():
        return None
    return (
        _median(rays.fields["spectrum_width"][rays.fields["signal_to_noise"] > _CLEAR_SNR_DB])
        or None
    )


def _median(values: np.ndarray | None) -> float | None:
    if values is None or not np.isfinite(values).any():
        return None
    return float(np.median(values[np.isfinite(values)]))


def _first(*values: float | None) -> float | None:
    return next((each for each in values if each is not None), None)
