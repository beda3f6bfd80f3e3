"""What a radar's newest metadata packets say, and the `Radar` and `Scan` that follow from it."""

from typing import Any

import numpy as np

from dualwave.drivers.iq.iwrf.packets import (
    CALIBRATION,
    FIELDS,
    METADATA,
    MISSING,
    PROCESSING,
    RADAR_INFO,
    ROW_TYPES,
    RVP8_INFO,
    SCAN_SEGMENT,
    named,
)
from dualwave.processor.errors import InputError
from dualwave.processor.radar import LIGHT_M_S, Gates, Radar, Scan, ScanMode, Site
from dualwave.processor.settings import BandSettings

LIGHT_CM_GHZ = LIGHT_M_S / 1e7
DEFAULT_SATURATION_DBM = 6.0  # LROSE's, for Sigmet samples
MAX_PRT_S = 1e3
_MAX_LEVEL_DB = 200  # as the settings allow

SCAN_CODES: dict[ScanMode, int] = {"sector": 1, "rhi": 3, "vertical": 4, "ppi": 8, "pointing": 12}
RHI_CODES = (3, 9, 14, 16, 17)
_SCAN_MODES: dict[int, ScanMode] = {
    **{code: mode for mode, code in SCAN_CODES.items()},
    **dict.fromkeys(RHI_CODES, "rhi"),
    2: "sector",
    15: "sector",
}

# By xmit_rcv_mode: its name, and the channels that hold the H and the V co-polar echo.
_MODES: dict[int, tuple[str, int | None, int | None]] = {
    0: ("not stated", 0, 1),
    1: ("H only", 0, None),
    2: ("alternating, co-polar receiver", 0, 0),
    3: ("alternating, co- and cross-polar receivers", 0, 0),
    4: ("alternating, H and V receivers", 0, 1),
    5: ("simultaneous", 0, 1),
    6: ("simultaneous, switched receivers", 0, 1),
    7: ("H only, H and V receivers", 0, None),
    8: ("V only, H and V receivers", None, 1),
    9: ("HHVV", 0, 1),
    10: ("V only", None, 0),
}
ALTERNATING, SWITCHED, HHVV = (2, 3, 4, 9), 6, 9
_MODE_OF_POLARISATION = {1: 1, 2: 10, 3: 2, 4: 5, 5: 9}  # for senders that give only pol_mode


class Metadata:
    """One band's newest packet of each kind, as the scanner's rows."""

    def __init__(self, settings: BandSettings) -> None:
        self._settings = settings
        self.rows = {kind: _blank(kind) for kind in METADATA}
        self._named = {kind: named(row, kind)[()] for kind, row in self.rows.items()}

    def adopt(self, kind: int, row: np.ndarray) -> None:
        self.rows[kind][:] = row

    def _of(self, kind: int) -> Any:
        return self._named[kind]  # a view, so always the newest

    @property
    def mode(self) -> int:
        processing = self._of(PROCESSING)
        stated = int(processing["transmit_mode"])
        if stated and stated in _MODES:
            return stated
        return _MODE_OF_POLARISATION.get(int(processing["polarisation_mode"]), 0)

    @property
    def mode_name(self) -> str:
        return _MODES[self.mode][0]

    @property
    def vertical(self) -> bool:
        """Whether the V echo is wanted."""
        if self._settings.polarisation:
            return self._settings.polarisation == "v"
        _, h_channel, v_channel = _MODES[self.mode]
        return h_channel is None or self._settings.channel == v_channel == 1

    @property
    def prt_s(self) -> float | None:
        prt_us = _positive(self._of(PROCESSING)["prt_us"])
        return prt_us / 1e6 if prt_us and prt_us < 1e6 * MAX_PRT_S else None

    @property
    def staggered(self) -> bool:
        return bool(2 <= self._of(PROCESSING)["prf_mode"] <= 6)

    @property
    def saturation_dbm(self) -> float:
        choices = self._settings.saturation_dbm, _number(self._of(RVP8_INFO)["saturation_dbm"])
        return next((c for c in map(_level, choices) if c is not None), DEFAULT_SATURATION_DBM)

    @property
    def segment(self) -> Any:
        return self._of(SCAN_SEGMENT)

    def channel(self, channels: int) -> int:
        """The receiver channel to read from a pulse that has so many."""
        name, h_channel, v_channel = _MODES[self.mode]
        channel = self._settings.channel
        if channel is None:
            channel = v_channel if self.vertical else h_channel
            if channel is None:
                wanted = "V" if self.vertical else "H"
                raise InputError(f"the polarisation mode ({name}) has no {wanted} co-polar echo")
            if channels == 1 and (h_channel is None or self.mode == 0):
                channel = 0
        if channel >= channels:
            raise InputError(f"channel {channel} is wanted, but the last is {channels - 1}")
        return channel

    def radar(self, pulse: Any, prt_s: float | None) -> Radar:
        """The pulse's own header outranks the metadata."""
        info, processing = self._of(RADAR_INFO), self._of(PROCESSING)
        calibration, side = self._of(CALIBRATION), int(self.vertical)
        wavelength_cm = _positive(info["wavelength_cm"], calibration["wavelength_cm"])
        noise_dbm, constant_db = map(_level, _calibration(calibration, side))
        return Radar(
            self._gates(pulse),
            frequency_ghz=wavelength_cm and _frequency_ghz(wavelength_cm),
            prt_s=prt_s,
            noise_dbm=noise_dbm,
            radar_constant_db=constant_db,
            pulse_width_us=_positive(
                *(packet["pulse_width_us"] for packet in (pulse, processing, calibration))
            ),
            beam_width_deg=_positive(
                info["beam_width_deg"][side], calibration["beam_width_deg"][side]
            ),
            k_squared=_positive(calibration["k_squared"]),
            name=_text(info["name"]),
            site=Site(
                _text(info["site"]),
                *(_number(info[name]) for name in ("latitude_deg", "longitude_deg", "altitude_m")),
            ),
        )

    def _gates(self, pulse: Any) -> Gates:
        processing, settings = self._of(PROCESSING), self._settings
        spacing_m = settings.gate_spacing_m or _positive(
            pulse["spacing_m"], processing["spacing_m"]
        )
        if spacing_m is None:
            raise InputError("no packet gives the gate spacing; set this band's gate_spacing_m")
        first_m = settings.first_gate_m
        if first_m is None:
            first_m = _number(pulse["first_m"]) or _number(processing["first_m"]) or 0.0
        return Gates(first_m, spacing_m, int(pulse["gates"]))


def scan_of(code: int, sweep: int, fixed_deg: float) -> Scan:
    return Scan(_SCAN_MODES.get(code, "pointing"), max(sweep, 0), _number(fixed_deg))


def _blank(kind: int) -> np.ndarray:
    row = np.zeros(1, ROW_TYPES[kind])
    for name, (_, form) in FIELDS[kind].items():
        row[name] = b"" if form[0] == "S" else MISSING
    return row.view(np.int32)


def _calibration(packet: Any, side: int) -> tuple[float | None, float | None]:
    """The noise in dBm and the radar constant in dB, for H (0) or V (1)."""
    quads = ("noise_dbm", "base_dbz", "gain_db")
    if not any(packet[name].view(np.int32).any() for name in (*quads, "constant_db")):
        return None, None  # zeroed, and never filled in
    noise, base, gain = (_number(packet[name][2 * side]) for name in quads)
    constant = _number(packet["constant_db"][side])
    correction = _number(packet["correction_db"]) or 0.0
    if noise is not None and base is not None:
        return noise, round(base - noise + correction, 6)
    if constant is not None and gain is not None:
        return noise, round(constant - gain + correction, 6)
    return noise, None


def _frequency_ghz(wavelength_cm: float) -> float:
    """The roundest frequency with this float32 wavelength, so that 94 GHz is not 93.999997."""
    exact = LIGHT_CM_GHZ / wavelength_cm
    rounded = (float(f"{exact:.{digits}g}") for digits in range(1, 8))
    return next((ghz for ghz in rounded if abs(ghz / exact - 1) < 2**-23), exact)


def _number(value: Any) -> float | None:
    """The decimal that a sender meant by this float32, or None if it is missing."""
    number = float(str(np.float32(value)))
    return number if abs(number) < 1e30 and abs(number - MISSING) > 0.001 else None


def _level(decibels: float | None) -> float | None:
    """None for a level that no receiver has, and that would overflow as a power."""
    return decibels if decibels is not None and abs(decibels) <= _MAX_LEVEL_DB else None


def _positive(*choices: Any) -> float | None:
    return next((number for number in map(_number, choices) if number and number > 0), None)


def _text(value: Any) -> str:
    text = value.item().partition(b"\0")[0].decode(errors="ignore")
    return "".join(filter(str.isprintable, text))
