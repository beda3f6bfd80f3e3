"""What a radar's newest metadata packets say, and the `Radar` and `Scan` that follow from it.

The newest packet of each kind applies to later pulses, across files and reconnections. A pulse's
own header outranks it, and the band's settings outrank both.
"""

from typing import Any, NamedTuple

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
    fields_of,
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


class _Mode(NamedTuple):
    """A polarisation mode, and the channels that hold the H and the V co-polar echo."""

    name: str
    h_channel: int | None
    v_channel: int | None


# By IWRF's xmit_rcv_mode.
_MODES = {
    0: _Mode("not stated", 0, 1),
    1: _Mode("H only", 0, None),
    2: _Mode("alternating, co-polar receiver", 0, 0),
    3: _Mode("alternating, co- and cross-polar receivers", 0, 0),
    4: _Mode("alternating, H and V receivers", 0, 1),
    5: _Mode("simultaneous", 0, 1),
    6: _Mode("simultaneous, switched receivers", 0, 1),
    7: _Mode("H only, H and V receivers", 0, None),
    8: _Mode("V only, H and V receivers", None, 1),
    9: _Mode("HHVV", 0, 1),
    10: _Mode("V only", None, 0),
}
ALTERNATING = (2, 3, 4, 9)
SWITCHED = 6
HHVV = 9
_MODE_OF_POLARISATION = {1: 1, 2: 10, 3: 2, 4: 5, 5: 9}  # for senders that give only pol_mode


class Metadata:
    """One band's newest packet of each kind, as the scanner's rows."""

    def __init__(self, settings: BandSettings) -> None:
        self._settings = settings
        self.rows = {kind: _blank(kind) for kind in METADATA}
        # Views of the rows, so they always show the newest packet.
        self._info = fields_of(self.rows[RADAR_INFO], RADAR_INFO)[()]
        self._processing = fields_of(self.rows[PROCESSING], PROCESSING)[()]
        self._calibration = fields_of(self.rows[CALIBRATION], CALIBRATION)[()]
        self._rvp8 = fields_of(self.rows[RVP8_INFO], RVP8_INFO)[()]
        self.scan_segment = fields_of(self.rows[SCAN_SEGMENT], SCAN_SEGMENT)[()]

    def adopt(self, kind: int, row: np.ndarray) -> None:
        self.rows[kind][:] = row

    @property
    def mode(self) -> int:
        """The polarisation mode, as IWRF's xmit_rcv_mode. 0 if it is not stated."""
        mode = int(self._processing["transmit_mode"])
        if mode and mode in _MODES:
            return mode
        return _MODE_OF_POLARISATION.get(int(self._processing["polarisation_mode"]), 0)

    @property
    def mode_name(self) -> str:
        return _MODES[self.mode].name

    @property
    def vertical(self) -> bool:
        """Whether the V echo is wanted. By default it is only if the radar has no H."""
        if self._settings.polarisation:
            return self._settings.polarisation == "v"
        mode = _MODES[self.mode]
        return mode.h_channel is None or self._settings.channel == mode.v_channel == 1

    @property
    def prt_s(self) -> float | None:
        """The nominal PRT of the processing packet."""
        prt_us = _first_positive(self._processing["prt_us"])
        if prt_us and prt_us < 1e6 * MAX_PRT_S:
            return prt_us / 1e6
        return None

    @property
    def staggered(self) -> bool:
        """Whether `prf_mode` states a staggered PRT."""
        return bool(2 <= self._processing["prf_mode"] <= 6)

    @property
    def saturation_dbm(self) -> float:
        """The power of a full-scale Sigmet sample."""
        for level_dbm in (self._settings.saturation_dbm, _number(self._rvp8["saturation_dbm"])):
            if level_dbm is not None and abs(level_dbm) <= _MAX_LEVEL_DB:
                return level_dbm
        return DEFAULT_SATURATION_DBM

    def channel(self, channels: int) -> int:
        """The receiver channel to read from a pulse that has so many."""
        mode = _MODES[self.mode]
        channel = self._settings.channel
        if channel is None:
            channel = mode.v_channel if self.vertical else mode.h_channel
            if channel is None:
                wanted = "V" if self.vertical else "H"
                raise InputError(
                    f"the polarisation mode ({mode.name}) has no {wanted} co-polar echo"
                )
            if channels == 1 and (mode.h_channel is None or self.mode == 0):
                channel = 0
        if channel >= channels:
            raise InputError(f"channel {channel} is wanted, but the last is {channels - 1}")
        return channel

    def radar(self, pulse: Any, prt_s: float | None) -> Radar:
        """The radar that sent the pulse with this header."""
        info = self._info
        calibration = self._calibration
        side = int(self.vertical)
        wavelength_cm = _first_positive(info["wavelength_cm"], calibration["wavelength_cm"])
        noise_dbm, constant_db = _noise_and_constant(calibration, side)
        return Radar(
            self._gates(pulse),
            frequency_ghz=wavelength_cm and _frequency_ghz(wavelength_cm),
            prt_s=prt_s,
            noise_dbm=_plausible_db(noise_dbm),
            radar_constant_db=_plausible_db(constant_db),
            pulse_width_us=_first_positive(
                pulse["pulse_width_us"],
                self._processing["pulse_width_us"],
                calibration["pulse_width_us"],
            ),
            beam_width_deg=_first_positive(
                info["beam_width_deg"][side], calibration["beam_width_deg"][side]
            ),
            k_squared=_first_positive(calibration["k_squared"]),
            name=_text(info["name"]),
            site=Site(
                _text(info["site"]),
                _number(info["latitude_deg"]),
                _number(info["longitude_deg"]),
                _number(info["altitude_m"]),
            ),
        )

    def _gates(self, pulse: Any) -> Gates:
        """IWRF's start_range_m is taken as the centre of the first gate."""
        stated_spacing_m = _first_positive(pulse["spacing_m"], self._processing["spacing_m"])
        spacing_m = self._settings.gate_spacing_m or stated_spacing_m
        if spacing_m is None:
            raise InputError("no packet gives the gate spacing; set this band's gate_spacing_m")
        first_m = self._settings.first_gate_m
        if first_m is None:
            first_m = _number(pulse["first_m"]) or _number(self._processing["first_m"]) or 0.0
        return Gates(first_m, spacing_m, int(pulse["gates"]))


def scan_of(code: int, sweep: int, fixed_deg: float) -> Scan:
    """The scan for IWRF's scan_mode, sweep number and fixed angle."""
    return Scan(_SCAN_MODES.get(code, "pointing"), max(sweep, 0), _number(fixed_deg))


def _blank(kind: int) -> np.ndarray:
    """The row of a packet that states nothing."""
    row = np.zeros(1, ROW_TYPES[kind])
    for name, (_, form) in FIELDS[kind].items():
        row[name] = b"" if form[0] == "S" else MISSING
    return row.view(np.int32)


def _noise_and_constant(packet: Any, side: int) -> tuple[float | None, float | None]:
    """The noise in dBm and the radar constant in dB, for H (side 0) or V (side 1).

    Our constant applies to power at the digitiser, so it includes the receiver's gain.
    """
    names = ("noise_dbm", "base_dbz", "gain_db", "constant_db")
    if not any(packet[name].view(np.int32).any() for name in names):
        return None, None  # zeroed, and never filled in
    co_polar = 2 * side
    noise_dbm = _number(packet["noise_dbm"][co_polar])
    noise_at_1_km_dbz = _number(packet["base_dbz"][co_polar])
    gain_db = _number(packet["gain_db"][co_polar])
    constant_db = _number(packet["constant_db"][side])
    correction_db = _number(packet["correction_db"]) or 0.0
    if noise_dbm is not None and noise_at_1_km_dbz is not None:
        return noise_dbm, round(noise_at_1_km_dbz - noise_dbm + correction_db, 6)
    if constant_db is not None and gain_db is not None:
        return noise_dbm, round(constant_db - gain_db + correction_db, 6)
    return noise_dbm, None


def _frequency_ghz(wavelength_cm: float) -> float:
    """The roundest frequency with this float32 wavelength, so that 94 GHz is not 93.999997."""
    exact = LIGHT_CM_GHZ / wavelength_cm
    rounded = (float(f"{exact:.{digits}g}") for digits in range(1, 8))
    return next((ghz for ghz in rounded if abs(ghz / exact - 1) < 2**-23), exact)


def _number(value: Any) -> float | None:
    """The decimal that a sender meant by this float32, or None if it is missing."""
    number = float(str(np.float32(value)))
    if abs(number) < 1e30 and abs(number - MISSING) > 0.001:
        return number
    return None


def _plausible_db(decibels: float | None) -> float | None:
    """None for a level that no receiver has, and that would overflow as a power."""
    if decibels is not None and abs(decibels) <= _MAX_LEVEL_DB:
        return decibels
    return None


def _first_positive(*choices: Any) -> float | None:
    return next((number for number in map(_number, choices) if number and number > 0), None)


def _text(value: Any) -> str:
    text = value.item().partition(b"\0")[0].decode(errors="ignore")
    return "".join(filter(str.isprintable, text))
