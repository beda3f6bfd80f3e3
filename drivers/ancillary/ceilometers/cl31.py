"""Logged data messages 1 and 2 of a Vaisala CL31 or CL51.

The instrument sends no time, so the logger writes one, in UTC, before each message:

    -2025-06-01 12:00:00
    CL010216
    10 01230 ///// ///// 000000000080

The last line shown holds the detection state, the alarm state, three heights and the status bits.
Lines of sky condition, parameters and backscatter may follow, and then a checksum.
"""

import binascii
import logging
import re
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

import numpy as np

from dualwave.drivers.ancillary.formats import InputFile
from dualwave.drivers.netcdf import EPOCH, TO_M
from dualwave.processor.errors import InputError
from dualwave.processor.propagation.ancillary import CloudBases

log = logging.getLogger(__name__)

# Of the other states, 4 is full obscuration, whose height is a visibility, and "/" is no data.
CLOUD_STATES = 1, 2, 3  # the number of bases
CLEAR_STATES = 0, 5  # no backscatter, or a transparent obscuration

_METRES_BIT = 0x80  # of the status; feet if it is clear
_MAX_LINES = 5  # of a message, after its header
_CONTROLS = "\x01\x02\x03\x04 \t"  # some loggers keep the framing characters
_HEADER = re.compile(r"CL\w\d{3}(?P<number>[12])(?P<subclass>\d)$")
_TIME = re.compile(
    r"-?\s*(?P<time>(?:19|2[01])\d\d-\d\d-\d\d[T ]\d\d:\d\d:\d\d(?:\.\d+)?(?:Z|[-+]\d\d:?\d\d)?)"
    r"(?: ?UTC)?[,;\s\x01]*"
)
_DETECTION = re.compile(
    r"(?P<state>[0-5/])(?P<alarm>[0WA]) (?P<height>\d{5}|/{5})(?: [\d/]{5}){2} "
    r"(?P<status>[0-9A-Fa-f]{12})"
)
_CHECKSUM = re.compile(r"[0-9A-Fa-f]{4}")


class _Reading(NamedTuple):
    time_ns: int
    base_m: float


def recognises(file: InputFile) -> bool:
    return bool(re.search(r"CL\w\d{3}[12]\d\x02?\s*\n", file.serial_log))


def describe() -> str:
    return "CL31 or CL51 messages"


def read(file: InputFile) -> CloudBases:
    """The lowest base in each message. A damaged or undated message is skipped with a warning.

    The heights are taken to be corrected for tilt. The messages state no altitude.
    """
    all_lines = [line.strip(_CONTROLS) for line in file.serial_log.split("\n")]
    numbers = [number for number, line in enumerate(all_lines, start=1) if line]
    lines = [line for line in all_lines if line]
    readings = []
    faults = []
    for index, line in enumerate(lines):
        header = _HEADER.search(line[-8:])
        if not header:
            continue
        stamp = line[:-8]
        if index and not stamp:
            stamp = lines[index - 1]
        try:
            base_m = _base_m(header, lines[index + 1 : index + 1 + _MAX_LINES])
            readings.append(_Reading(_time_ns(stamp), base_m))
        except ValueError as error:
            faults.append(f"line {numbers[index]}: {error}")

    if not readings:
        raise InputError(", ".join([str(file.path), *faults[:1]]) + "; no message can be used")
    if faults:
        total = len(faults) + len(readings)
        log.warning("%s, %s; %d of %d messages skipped", file.path, faults[0], len(faults), total)
    return CloudBases(
        time_ns=np.array([reading.time_ns for reading in readings]),
        base_m=np.array([reading.base_m for reading in readings]),
        altitude_m=np.full(len(readings), np.nan),
    )


def _time_ns(stamp: str) -> int:
    match = _TIME.fullmatch(stamp)
    if not match:
        raise ValueError("the message follows no time like 2025-06-01 12:00:00")
    time = datetime.fromisoformat(match["time"])
    if time.tzinfo is None:
        time = time.replace(tzinfo=UTC)
    return (time - EPOCH) // timedelta(microseconds=1) * 1000


def _base_m(header: re.Match[str], lines: list[str]) -> float:
    """The lowest base of the message whose lines after `header` begin `lines`."""
    detection = _DETECTION.fullmatch(lines[0]) if lines else None
    if not detection:
        raise ValueError("the message's line of cloud bases is damaged")
    _check_sum(header, lines)
    if detection["alarm"] == "A" or detection["state"] == "/":
        return np.nan
    state = int(detection["state"])
    if state in CLEAR_STATES:
        return np.inf
    if state not in CLOUD_STATES or not detection["height"].isdigit():
        return np.nan
    unit = "m" if int(detection["status"], 16) & _METRES_BIT else "ft"
    return int(detection["height"]) * TO_M[unit]


def _check_sum(header: re.Match[str], lines: list[str]) -> None:
    """Checks the CRC-16 of the message as it was sent, if the logger kept it."""
    has_sky_condition = header["number"] == "2"
    has_profile = header["subclass"] not in "58"
    count = 1 + has_sky_condition + 2 * has_profile
    if len(lines) <= count or not _CHECKSUM.fullmatch(lines[count]):
        return
    body = lines[:count]
    if has_sky_condition:  # It begins with spaces, and is wider on a CL51.
        body[1] = body[1].rjust(40 if header["subclass"] in "68" else 35)
    sent = "\r\n".join([header[0] + "\x02", *body, "\x03"])
    if binascii.crc_hqx(sent.encode(errors="replace"), 0xFFFF) ^ 0xFFFF != int(lines[count], 16):
        raise ValueError("the message fails its checksum")
