"""IWRF recordings. Files are mapped a window at a time, and a window goes with its pulses."""

import mmap
import stat
from bisect import bisect_right
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import accumulate
from pathlib import Path

import numpy as np

from dualwave.drivers.iq.iwrf.decoder import Decoder
from dualwave.drivers.iq.iwrf.packets import ENCODINGS, KIND, PULSE, RADAR_ID, RADAR_INFO, named
from dualwave.drivers.iq.iwrf.scanner import END, MORE, Scanner
from dualwave.drivers.iq.iwrf.stream import LOOK_AHEAD_BYTES, Stream
from dualwave.processor.blocks import Pulses
from dualwave.processor.errors import InputError
from dualwave.processor.radar import Radar, Scan
from dualwave.processor.settings import BandSettings

WINDOW_BYTES = 1 << 26  # each costs half a millisecond of Python, on the caches that it has emptied
_FIRST_WINDOW_BYTES = 1 << 22  # a stream's first pulses are decoded the slow way
SURVEY_BYTES = LOOK_AHEAD_BYTES
_FIRST_LOOK_BYTES, _SETTLED_PULSES = 1 << 24, 2048
_SEAM_BYTES = 1 << 16  # the first try at copying a packet that lies in two files
_SNIFF_BYTES = 1 << 22


@dataclass(frozen=True)
class Survey:
    """One radar at the start of a file."""

    radar: Radar
    scan: Scan
    first_time_ns: int
    encoding: str
    channels: int
    byte_order: str  # "little" or "big"
    polarisation_mode: str


def looks_like(path: Path) -> bool:
    """Whether a packet that we use starts in the first 4 MiB of the file."""
    try:
        files = _Files([path])
        return bool(len(Scanner().scan(files.copy(0, _SNIFF_BYTES), END)[0]))
    except InputError:
        return False


def read_files(
    paths: Sequence[Path],
    settings: BandSettings,
    counts: Counter[str],
    entry: tuple[int, np.ndarray] | None = None,
) -> Iterator[Pulses]:
    """One band's pulses from files that continue one another.

    `counts` gains the bytes read and each kind of damage skipped. `entry` is a byte to begin at,
    and the metadata packets that are taken to hold there.
    """
    files = _Files(paths)
    stream = Stream([settings], counts, files.place)
    found, stuck, window = False, 0, min(_FIRST_WINDOW_BYTES, WINDOW_BYTES)
    if entry:
        stream.feed(entry[1], END)
        stream.position = entry[0]
    while stream.position < files.size:
        start = stream.position
        data = files.copy(start, 2 * stuck + _SEAM_BYTES) if stuck else files.map(start, window)
        blocks, used = stream.feed(data, END if start + len(data) == files.size else MORE)
        stuck, window = 0 if used else len(data), min(4 * window, WINDOW_BYTES)
        if stream.position == files.size:
            blocks += stream.drain(impatient=True)
        if found := found or bool(blocks):
            stream.warn()  # not before: a useless file earns one line, the error below
        yield from (pulses for _, pulses in blocks)
        del data, blocks  # so that one window goes before the next comes
    if not found:
        raise InputError(_why_empty(stream, files, settings))


def survey(path: Path, settings: BandSettings | None = None) -> dict[int, Survey]:
    """Each radar that has pulses in the first 128 MiB of a file, by radar id.

    It stops after 16 MiB if those hold 2,048 pulses of one described radar, and nothing else.

    A radar whose gate spacing is in no packet is an InputError, unless `settings` gives it.
    """
    files, scanner = _Files([path]), Scanner()
    data = files.map(0, SURVEY_BYTES) if files.size else np.empty(0, np.uint8)
    parts: list[np.ndarray] = []
    start = 0
    while start < len(data) and not (start > _FIRST_LOOK_BYTES / 2 and _settled(parts)):
        window = data[start : start + _FIRST_LOOK_BYTES]
        rows, used, _ = scanner.scan(window, END if start + len(window) == len(data) else MORE)
        named(rows, PULSE)["at"] += start
        parts.append(rows)
        start += used or len(window)
    if not parts:
        return {}
    rows = np.concatenate(parts)
    ids, pulses = np.unique(rows[rows[:, KIND] == PULSE, RADAR_ID], return_counts=True)
    ids = ids[pulses >= min(2, pulses.max(initial=0))]  # a lone pulse's id is damage
    return {
        radar_id: _survey(path, data, rows, Decoder(radar_id, settings or BandSettings()))
        for radar_id in ids.tolist()
    }


def _settled(parts: list[np.ndarray]) -> bool:
    """Whether one radar has described itself and sent many pulses, with no sign of another."""
    kinds, ids = np.concatenate([rows[:, [KIND, RADAR_ID]] for rows in parts]).T
    described = RADAR_INFO in kinds and np.count_nonzero(kinds == PULSE) >= _SETTLED_PULSES
    return bool(described and ids.min() == ids.max())


def _survey(path: Path, data: np.ndarray, rows: np.ndarray, decoder: Decoder) -> Survey:
    rows = rows[decoder.concerns(rows)]
    decoder.prime(rows)
    cause = "no pulse has the wanted polarisation"

    def report(key: str, count: int, at: int, why: str) -> None:
        nonlocal cause
        cause = why

    for start in range(0, len(rows), 64):
        some = rows[start : start + 64]
        for pulses in decoder.decode(data, some, report):
            header = named(some[some[:, KIND] == PULSE], PULSE)[0]
            return Survey(
                pulses.radar,
                pulses.scan,
                int(pulses.time_ns[0]),
                ENCODINGS[int(header["encoding"])],
                int(header["channels"]),
                "big" if header["big"] else "little",
                decoder.metadata.mode_name,
            )
    raise InputError(f"{path}: {cause}")


def _why_empty(stream: Stream, files: "_Files", settings: BandSettings) -> str:
    if "unusable_pulses" in stream.causes:
        return stream.causes["unusable_pulses"]
    if not files.size:
        return f"{files.name}: empty"
    if not stream.pulses_by_id:
        if cause := stream.causes.get("bad_packets") or stream.causes.get("cut_packets"):
            return f"{cause}, and found no whole IWRF pulse"
        return f"{files.name}: holds no IWRF pulses"
    if settings.radar_id is not None and settings.radar_id not in stream.pulses_by_id:
        found = stream.listed_ids()
        return f"{files.name}: no pulse has radar_id {settings.radar_id}; the ids are {found}"
    return f"{files.name}: no pulse has the wanted polarisation"


class _Files:
    """Files end to end, as one run of bytes."""

    def __init__(self, paths: Sequence[Path]) -> None:
        if not paths:
            raise InputError("no IWRF file was given")
        self._paths = [Path(path) for path in paths]
        self._starts = [0, *accumulate(map(_size, self._paths))]
        self.size = self._starts[-1]
        self.name = f"{paths[0]}" + (f" and {len(paths) - 1} more" if len(paths) > 1 else "")

    def place(self, position: int) -> str:
        path, offset, _ = self._locate(position)
        return f"{path}, byte {offset}"

    def map(self, position: int, limit: int) -> np.ndarray:
        """A window from `position`, which stops short at the end of that file."""
        path, offset, left = self._locate(position)
        skip = offset % mmap.ALLOCATIONGRANULARITY
        length = skip + min(left, limit)
        try:
            with path.open("rb", buffering=0) as file:
                # Not MAP_POPULATE, which costs more than the faults that it saves.
                window = mmap.mmap(file.fileno(), length, prot=mmap.PROT_READ, offset=offset - skip)
        except OSError as error:
            raise InputError(f"{path}, byte {offset}: {error.strerror}") from None
        except ValueError:
            raise InputError(f"{path}: it shrank while it was being read") from None
        # Linux then reads ahead from the disk in large pages, and so maps 2 MB at a stroke.
        with suppress(AttributeError, OSError):
            window.madvise(mmap.MADV_HUGEPAGE)
        return np.frombuffer(window, np.uint8)[skip:]

    def copy(self, position: int, limit: int) -> np.ndarray:
        """Up to `limit` bytes from `position`, across files."""
        data = np.empty(min(limit, self.size - position), np.uint8)
        filled = 0
        while filled < len(data):
            part = self.map(position + filled, len(data) - filled)
            data[filled : filled + len(part)] = part
            filled += len(part)
        return data

    def _locate(self, position: int) -> tuple[Path, int, int]:
        """The file that holds a position, the offset in it, and the bytes from there on."""
        index = bisect_right(self._starts, position) - 1
        start, stop = self._starts[index : index + 2]
        return self._paths[index], position - start, stop - position


def _size(path: Path) -> int:
    try:
        status = path.stat()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if not stat.S_ISREG(status.st_mode):
        raise InputError(f"{path}: not a regular file")
    return status.st_size
