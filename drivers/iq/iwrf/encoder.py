"""Writes `Pulses` as little-endian IWRF, which is also our recording format."""

import functools
from itertools import pairwise
from typing import Any

import numpy as np

from dualwave.drivers.iq.iwrf.metadata import LIGHT_CM_GHZ, SCAN_CODES
from dualwave.drivers.iq.iwrf.packets import (
    CALIBRATION,
    FIELDS,
    FLOAT32,
    ID_BASE,
    INT16,
    MISSING,
    PREFIX_BYTES,
    PROCESSING,
    PULSE,
    PULSE_BYTES,
    RADAR_INFO,
    SCAN_SEGMENT,
    SIZES,
    SYNC,
    Fields,
)
from dualwave.processor.blocks import Pulses
from dualwave.processor.errors import InputError
from dualwave.processor.radar import Radar, Scan

_PREFIX: Fields = {
    "id": (0, "i4"),
    "length": (4, "i4"),
    "sequence": (8, "i8"),
    "version": (16, "i4"),
    "radar_id": (20, "i4"),
    "seconds": (24, "i8"),
    "nanoseconds": (32, "i4"),
}
# Fields that other readers want, and ours does not.
_EXTRA: dict[int, Fields] = {
    SYNC: {"pattern": (56, "S8")},
    RADAR_INFO: {"antenna_gain_db": (84, "2f4")},
    CALIBRATION: {"unknown": (PREFIX_BYTES, "55f4")},
    PULSE: {"values": (136, "i4")},
}
_METADATA_BYTES = sum(
    SIZES[kind] for kind in (SYNC, RADAR_INFO, SCAN_SEGMENT, PROCESSING, CALIBRATION)
)


def most_bytes(pulses: Pulses) -> np.ndarray:
    """For each pulse, the most bytes that encoding the block as far as that one can give."""
    seconds = pulses.time_ns // 10**9
    described = np.diff(seconds, prepend=seconds[:1] - 1) != 0
    pulse_bytes = PULSE_BYTES + 2 * pulses.radar.gates.count * pulses.samples.itemsize
    return np.cumsum(pulse_bytes + _METADATA_BYTES * described)


class IwrfEncoder:
    """One radar's stream. Metadata comes first, on any change, and in each second of data."""

    def __init__(self, radar_id: int = 0) -> None:
        self._radar_id = radar_id
        self._sequence = 0
        self._described: tuple[Radar, Scan, int] | None = None  # and in which second

    @np.errstate(over="ignore", invalid="ignore")  # what float32 cannot hold is read as missing
    def encode(self, pulses: Pulses) -> bytes:
        """The packets for `pulses`. int16 keeps its scale; float32 has it multiplied in."""
        if pulses.radar.gates.uneven_m is not None:
            raise InputError("IWRF cannot hold unevenly spaced gates")
        if not len(pulses):
            return b""
        packets = self._pulses(pulses)
        seconds = packets["seconds"]
        parts: list[np.ndarray] = []
        for start, stop in pairwise([0, *(np.flatnonzero(np.diff(seconds)) + 1), len(pulses)]):
            described, run = (pulses.radar, pulses.scan, int(seconds[start])), packets[start:stop]
            if described != self._described:
                self._described = described
                for packet in self._metadata(pulses.radar, pulses.scan):
                    packet["seconds"], packet["nanoseconds"] = run[["seconds", "nanoseconds"]][0]
                    parts.append(packet)
            parts.append(run)
        for part in parts:
            part["sequence"] = self._sequence + np.arange(len(part))
            self._sequence += len(part)
        return b"".join(part.view(np.uint8).data for part in parts)

    def _pulses(self, pulses: Pulses) -> np.ndarray:
        radar, scan, stored = pulses.radar, pulses.scan, pulses.stored()
        whole, rhi = stored.dtype == np.int16, scan.mode == "rhi"
        if not whole:
            stored *= pulses.scale[:, None, None]
        seconds, nanoseconds = np.divmod(pulses.time_ns, 10**9)
        return self._packets(
            PULSE,
            len(pulses),
            f"({radar.gates.count},2){'i2' if whole else 'f4'}",
            seconds=seconds,
            nanoseconds=nanoseconds,
            number=pulses.number,
            scan_mode=SCAN_CODES[scan.mode],
            sweep=scan.sweep,
            fixed_elevation_deg=None if rhi else scan.fixed_angle_deg,
            fixed_azimuth_deg=scan.fixed_angle_deg if rhi else None,
            elevation_deg=pulses.elevation_deg,
            azimuth_deg=pulses.azimuth_deg,
            prt_s=radar.prt_s,
            next_prt_s=radar.prt_s,
            pulse_width_us=radar.pulse_width_us,
            gates=radar.gates.count,
            channels=1,
            encoding=INT16 if whole else FLOAT32,
            hv_flag=1,
            values=2 * radar.gates.count,
            scale=pulses.scale if whole else 1,
            first_m=radar.gates.first_m,
            spacing_m=radar.gates.spacing_m,
            samples=stored,
        )

    def _metadata(self, radar: Radar, scan: Scan) -> list[np.ndarray]:
        site, noise, constant = radar.site, radar.noise_dbm, radar.radar_constant_db
        antenna: dict[str, Any] = {
            "wavelength_cm": LIGHT_CM_GHZ / radar.frequency_ghz if radar.frequency_ghz else None,
            "beam_width_deg": radar.beam_width_deg,
        }

        def co_polar(value: float | None) -> list[float]:
            return [MISSING if value is None else value, MISSING, MISSING, MISSING]

        return [
            self._packets(SYNC, pattern=b"****~~~~"),
            self._packets(
                RADAR_INFO,
                **antenna,
                antenna_gain_db=None,
                latitude_deg=site.latitude_deg,
                longitude_deg=site.longitude_deg,
                altitude_m=site.altitude_m,
                name=radar.name.encode()[:31],
                site=site.name.encode()[:31],
            ),
            self._packets(
                SCAN_SEGMENT,
                scan_mode=SCAN_CODES[scan.mode],
                sweep=scan.sweep,
                fixed_deg=scan.fixed_angle_deg,
            ),
            self._packets(
                PROCESSING,
                transmit_mode=1,
                polarisation_mode=1,
                prf_mode=1 if radar.prt_s else 0,
                prt_us=radar.prt_s and radar.prt_s * 1e6,
                pulse_width_us=radar.pulse_width_us,
                first_m=radar.gates.first_m,
                spacing_m=radar.gates.spacing_m,
            ),
            self._packets(
                CALIBRATION,
                unknown=None,  # first, as the fields below overlay it
                **antenna,
                pulse_width_us=radar.pulse_width_us,
                constant_db=co_polar(constant)[:2],
                noise_dbm=co_polar(noise),
                gain_db=co_polar(None if constant is None else 0),
                base_dbz=co_polar(None if noise is None or constant is None else noise + constant),
                k_squared=radar.k_squared,
            ),
        ]

    def _packets(self, kind: int, count: int = 1, payload: str = "", **values: Any) -> np.ndarray:
        packets = np.zeros(count, _layout(kind, payload))
        prefix = {"id": ID_BASE + kind, "length": packets.itemsize, "radar_id": self._radar_id}
        for name, value in {**prefix, "version": 1, **values}.items():
            packets[name] = MISSING if value is None else value
        return packets


@functools.lru_cache(64)
def _layout(kind: int, payload: str) -> np.dtype:
    fields = {**_PREFIX, **FIELDS.get(kind, {}), **_EXTRA.get(kind, {})}
    if payload:
        fields["samples"] = (PULSE_BYTES, payload)
    return np.dtype(
        {
            "names": list(fields),
            "offsets": [offset for offset, _ in fields.values()],
            "formats": [np.dtype(form).newbyteorder("<") for _, form in fields.values()],
            "itemsize": SIZES[kind] + (np.dtype(payload).itemsize if payload else 0),
        }
    )
