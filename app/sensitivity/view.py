"""Gathers a site's radar parameters for `dualwave plan`, from options, settings and recordings."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dualwave.drivers.ancillary.watch import load_ancillary
from dualwave.drivers.recordings.discovery import Recording, open_bands
from dualwave.processor.blocks import Moments
from dualwave.processor.errors import InputError
from dualwave.processor.iq.front_end import FrontEnd
from dualwave.processor.propagation.atmosphere import Sounding
from dualwave.processor.propagation.conditions import Conditions
from dualwave.processor.radar import BANDS, Band, Gates, Radar, Site
from dualwave.processor.retrieval.relations import is_cloud
from dualwave.processor.sensitivity.site import FARTHEST_M, Receiver, View
from dualwave.processor.settings import RadiometerSettings, Settings
from dualwave.processor.settings.processing import DEFAULT_DWELL_S

_RAYS_READ = 10
_MIN_WIDTH_SNR_DB = 10  # weaker echoes give poor spectrum widths
# Typical values, assumed where nothing else gives them.
_CLOUD_DEFAULTS = {"elevation_deg": 90.0, "width_m_s": 0.3}
_RAIN_DEFAULTS = {"elevation_deg": 1.0, "width_m_s": 2.0}


@dataclass(frozen=True)
class Options:
    """The command's options that are not settings. None is taken from a recording, or assumed."""

    prf_hz: Sequence[float] = ()  # one for both bands, or one for each
    dwell_s: float | None = None
    elevation_deg: float | None = None
    width_m_s: float | None = None


def view_of(settings: Settings, inputs: Sequence[str], options: Options) -> tuple[View, list[str]]:
    """Describes a site. Options come first, then the settings and the recordings' first rays.

    Args:
        settings: The site's settings.
        inputs: No recording, or one or two.
        options: The command's options.

    Returns:
        The site, and the names of the options whose values had to be assumed.

    Raises:
        InputError: Names every parameter that is needed and that nothing gives.
    """
    recordings = open_bands(inputs, settings) if inputs else {}
    moments = {band: _first_rays(band, each, settings) for band, each in recordings.items()}
    receivers = _receivers(settings, moments, options.prf_hz)
    first_rays = next(iter(moments.values()), None)

    recorded_elevation_deg = _median(first_rays.elevation_deg) if first_rays else None
    fixed_elevation_deg = getattr(settings, next(iter(receivers))).elevation_deg
    # The wider of the bands' spectra is used, because aliasing narrows an estimate of the width.
    recorded_width_m_s = max(filter(None, map(_width_m_s, moments.values())), default=None)
    stated_values = {
        "elevation_deg": _first(options.elevation_deg, recorded_elevation_deg, fixed_elevation_deg),
        "width_m_s": _first(options.width_m_s, recorded_width_m_s),
    }
    frequencies_ghz = [receiver.frequency_ghz for receiver in receivers.values()]
    defaults = _CLOUD_DEFAULTS if is_cloud(settings, *frequencies_ghz) else _RAIN_DEFAULTS
    values = defaults | {name: value for name, value in stated_values.items() if value is not None}

    dwell_s = options.dwell_s or settings.chain.dwell_s
    if not dwell_s and first_rays:
        dwell_s = _median(first_rays.dwell_ns / 1e9)
    if settings.chain.dwell_deg and not dwell_s:
        raise InputError("chain.dwell_deg does not say how long a dwell lasts: give --dwell-s")

    last_gates_m = [max(float(rays.radar.gates.range_m[-1]), 1.0) for rays in moments.values()]
    view = View(
        settings,
        _sounding(settings, first_rays),
        receivers,
        dwell_s=dwell_s or DEFAULT_DWELL_S,
        farthest_m=min(last_gates_m, default=FARTHEST_M),
        elevation_deg=values["elevation_deg"],
        width_m_s=values["width_m_s"],
    )
    return view, [name for name, value in stated_values.items() if value is None]


def _sounding(settings: Settings, rays: Moments | None) -> Sounding:
    """The sounding for the recording's start, or else the newest. No radiometer is read."""
    settings = settings.model_copy(update={"radiometer": RadiometerSettings()})
    ancillary = load_ancillary(settings)
    if rays:
        time_ns = rays.time_ns[:1]
    else:
        time_ns = np.array([max((each.time_ns or 0 for each in ancillary.soundings), default=0)])
    _, sounding = next(Conditions(settings, ancillary).soundings(time_ns))
    return sounding


def _first_rays(band: Band, recording: Recording, settings: Settings) -> Moments:
    """The moments of a recording's first few dwells, up to any change of configuration."""
    front_end = FrontEnd(band, settings)
    blocks = []
    moment_blocks = (moments for block in recording for moments in front_end.push(block))
    for moments in itertools.chain(moment_blocks, front_end.close()):
        blocks.append(moments)
        if sum(map(len, blocks)) >= _RAYS_READ:
            break
    if not blocks:
        raise InputError(f"{recording}: it holds no whole dwell")
    return Moments.join(list(itertools.takewhile(blocks[0].is_like, blocks)))


def _receivers(
    settings: Settings, moments: dict[Band, Moments], prfs_hz: Sequence[float]
) -> dict[Band, Receiver]:
    """A receiver for each band that is recorded or has a setting."""
    bands = [band for band in BANDS if band in moments or getattr(settings, band).model_fields_set]
    bands = bands or ["long"]
    if len(prfs_hz) > len(bands):
        raise InputError("give --prf-hz once, or once for each band")
    receivers = {}
    missing_names = []
    for index, band in enumerate(bands):
        band_settings = getattr(settings, band)
        rays = moments.get(band)
        if rays is None:
            radar = _radar_from_settings(settings, band)
            measured_noise_dbm = None
            prf_hz = None
        else:
            radar = rays.radar
            measured_noise_dbm = _median(rays.fields.get("noise"))
            prf_hz = _prf_hz(rays)
        if prfs_hz:
            prf_hz = prfs_hz[min(index, len(prfs_hz) - 1)]
        noise_dbm = _first(band_settings.noise_dbm, measured_noise_dbm, radar.noise_dbm)

        parameters = {
            f"{band}.frequency_ghz": radar.frequency_ghz,
            f"{band}.noise_dbm": noise_dbm,
            f"{band}.radar_constant_db": radar.radar_constant_db,
            "--prf-hz": prf_hz,
        }
        missing_names += [name for name, value in parameters.items() if value is None]
        if len(bands) == 2 and rays is None and not band_settings.gate_spacing_m:
            missing_names.append(f"{band}.gate_spacing_m")
        if not missing_names:
            constant_db = radar.radar_constant_db or 0.0
            noise_dbz = (noise_dbm or 0.0) + constant_db + band_settings.calibration_db
            receivers[band] = Receiver(radar, radar.frequency_ghz or 0.0, prf_hz or 0.0, noise_dbz)
    if missing_names:
        hint = "or name a recording, or --paper"
        if moments:
            hint = "the recording does not give them"
        raise InputError(f"a plan needs {', '.join(dict.fromkeys(missing_names))}; {hint}")
    return receivers


def _radar_from_settings(settings: Settings, band: Band) -> Radar:
    band_settings = getattr(settings, band)
    first_gate_m = (band_settings.first_gate_m or 0) + band_settings.range_offset_m
    gates = Gates(first_gate_m, band_settings.gate_spacing_m or 1, 1)
    names = {"frequency_ghz", "noise_dbm", "radar_constant_db", "beam_width_deg", "pulse_width_us"}
    site = Site(**settings.site.model_dump())
    return Radar(gates, site=site, **band_settings.model_dump(include=names))


def _prf_hz(rays: Moments) -> float | None:
    """The PRF that the radar states or, failing that, the median pulse rate of the dwells."""
    if rays.radar.prt_s:
        return 1 / rays.radar.prt_s
    return _median(rays.pulses / rays.dwell_ns * 1e9) or None


def _width_m_s(rays: Moments) -> float | None:
    """The median spectrum width of the strong echoes, or None if there is none."""
    if not {"spectrum_width", "signal_to_noise"} <= rays.fields.keys():
        return None
    is_strong = rays.fields["signal_to_noise"] > _MIN_WIDTH_SNR_DB
    return _median(rays.fields["spectrum_width"][is_strong]) or None


def _median(values: np.ndarray | None) -> float | None:
    if values is None or not np.isfinite(values).any():
        return None
    return float(np.median(values[np.isfinite(values)]))


def _first(*values: float | None) -> float | None:
    """The first value that is not None."""
    return next((each for each in values if each is not None), None)
