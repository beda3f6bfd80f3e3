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


def max_encoded_bytes(pulses: Pulses) -> np.ndarray:
    """For each pulse, the most bytes that encoding the block as far as that one can give."""
    seconds = pulses.time_ns // 10**9
    has_metadata = np.diff(seconds, prepend=seconds[:1] - 1) != 0
    pulse_bytes = PULSE_BYTES + 2 * pulses.radar.gates.count * pulses.samples.itemsize
    return np.cumsum(pulse_bytes + _METADATA_BYTES * has_metadata)


class IwrfEncoder:
    """Encodes one radar's pulses as an IWRF stream: little-endian, version 1, with one channel.

    Metadata is written first, on any change, and in each second of data. The radar's description
    is rounded to float32, and its names are cut to 31 bytes.

    Args:
        radar_id: Written in every packet, to tell radars apart in a shared stream.
    """

    def __init__(self, radar_id: int = 0) -> None:
        self._radar_id = radar_id
        self._sequence = 0
        self._last_metadata: tuple[Radar, Scan, int] | None = None  # and its second

    @np.errstate(over="ignore", invalid="ignore")  # what float32 cannot hold is read as missing
    def encode(self, pulses: Pulses) -> bytes:
        """Encodes the next block of the stream.

        Args:
            pulses: int16 samples keep their scale; float32 samples have it multiplied in.

        Returns:
            Whole packets, to be written or sent after those of the previous call.

        Raises:
            InputError: The gates are unevenly spaced.
        """
        if pulses.radar.gates.uneven_m is not None:
            raise InputError("IWRF cannot hold unevenly spaced gates")
        if not len(pulses):
            return b""
        packets = self._pulses(pulses)
        seconds = packets["seconds"]
        parts: list[np.ndarray] = []
        for start, stop in pairwise([0, *(np.flatnonzero(np.diff(seconds)) + 1), len(pulses)]):
            run = packets[start:stop]
            metadata = (pulses.radar, pulses.scan, int(seconds[start]))
            if metadata != self._last_metadata:
                self._last_metadata = metadata
                for packet in self._metadata(pulses.radar, pulses.scan):
                    packet["seconds"] = run["seconds"][0]
                    packet["nanoseconds"] = run["nanoseconds"][0]
                    parts.append(packet)
            parts.append(run)
        for part in parts:
            part["sequence"] = self._sequence + np.arange(len(part))
            self._sequence += len(part)
        return b"".join(part.view(np.uint8).data for part in parts)

    def _pulses(self, pulses: Pulses) -> np.ndarray:
        radar = pulses.radar
        scan = pulses.scan
        samples = pulses.stored()
        if samples.dtype == np.int16:
            coding: dict[str, Any] = {"encoding": INT16, "scale": pulses.scale}
            sample_type = "i2"
        else:
            samples *= pulses.scale[:, None, None]
            coding = {"encoding": FLOAT32, "scale": 1}
            sample_type = "f4"
        fixed_angles_deg: dict[str, Any] = {"fixed_azimuth_deg": None, "fixed_elevation_deg": None}
        if scan.mode == "rhi":
            fixed_angles_deg["fixed_azimuth_deg"] = scan.fixed_angle_deg
        else:
            fixed_angles_deg["fixed_elevation_deg"] = scan.fixed_angle_deg
        seconds, nanoseconds = np.divmod(pulses.time_ns, 10**9)
        return self._packets(
            PULSE,
            len(pulses),
            f"({radar.gates.count},2){sample_type}",
            seconds=seconds,
            nanoseconds=nanoseconds,
            number=pulses.number,
            scan_mode=SCAN_CODES[scan.mode],
            sweep=scan.sweep,
            **fixed_angles_deg,
            elevation_deg=pulses.elevation_deg,
            azimuth_deg=pulses.azimuth_deg,
            prt_s=radar.prt_s,
            next_prt_s=radar.prt_s,
            pulse_width_us=radar.pulse_width_us,
            gates=radar.gates.count,
            channels=1,
            hv_flag=1,
            values=2 * radar.gates.count,
            first_m=radar.gates.first_m,
            spacing_m=radar.gates.spacing_m,
            samples=samples,
            **coding,
        )

    def _metadata(self, radar: Radar, scan: Scan) -> list[np.ndarray]:
        site = radar.site
        noise_dbm = radar.noise_dbm
        constant_db = radar.radar_constant_db
        gain_db = None if constant_db is None else 0  # our constant includes the receiver's gain
        noise_at_1_km_dbz = None
        if noise_dbm is not None and constant_db is not None:
            noise_at_1_km_dbz = noise_dbm + constant_db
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
                prf_mode=int(bool(radar.prt_s)),  # fixed, or else not stated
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
                constant_db=co_polar(constant_db)[:2],
                noise_dbm=co_polar(noise_dbm),
                gain_db=co_polar(gain_db),
                base_dbz=co_polar(noise_at_1_km_dbz),
                k_squared=radar.k_squared,
            ),
        ]

    def _packets(self, kind: int, count: int = 1, payload: str = "", **values: Any) -> np.ndarray:
        """`count` packets with these fields. None is written as missing."""
        packets = np.zeros(count, _layout(kind, payload))
        prefix = {"id": ID_BASE + kind, "length": packets.itemsize, "radar_id": self._radar_id}
        for name, value in {**prefix, "version": 1, **values}.items():
            packets[name] = MISSING if value is None else value
        return packets


@functools.lru_cache(64)
def _layout(kind: int, payload: str) -> np.dtype:
    fields = {**_PREFIX, **FIELDS.get(kind, {}), **_EXTRA.get(kind, {})}
    size_bytes = SIZES[kind]
    if payload:
        fields["samples"] = (PULSE_BYTES, payload)
        size_bytes += np.dtype(payload).itemsize
    return np.dtype(
        {
            "names": list(fields),
            "offsets": [offset for offset, _ in fields.values()],
            "formats": [np.dtype(form).newbyteorder("<") for _, form in fields.values()],
            "itemsize": size_bytes,
        }
    )
