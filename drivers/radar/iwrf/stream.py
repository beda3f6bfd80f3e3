"""A stream of IWRF bytes, from disk or socket, sorted into each wanted radar's pulses."""

import logging
from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from dualwave.drivers.radar.iwrf.decoder import Decoder
from dualwave.drivers.radar.iwrf.packets import AT, KIND, PULSE, RADAR_ID, RADAR_INFO
from dualwave.drivers.radar.iwrf.scanner import DAMAGE, Scanner
from dualwave.processor.blocks import Pulses
from dualwave.processor.errors import InputError
from dualwave.processor.settings import BandSettings

log = logging.getLogger(__name__)

LOOK_AHEAD_BYTES = 1 << 27  # how far the first pulses wait for the first metadata
_MAX_WAITING = 4096  # runs of bytes; only a trickle with no pulse in it comes near this


class Stream:
    """Gives (index into `bands`, pulses). `place` puts a byte's position into words."""

    def __init__(
        self, bands: Sequence[BandSettings], counts: Counter[str], place: Callable[[int], str]
    ) -> None:
        self.position = 0  # bytes dealt with
        self.pulses_by_id: Counter[int] = Counter()
        self.causes: dict[str, str] = {}  # the first of each kind of damage, by counter key
        self._counts, self._place = counts, place
        self._scanner = Scanner()
        self._bands = [_Band(settings) for settings in bands]
        self._warned = 0

    def feed(self, data: np.ndarray, follows: int) -> tuple[list[tuple[int, Pulses]], int]:
        """The pulses at the start of `data`, and how many of its bytes are done with."""
        rows, used, damage = self._scanner.scan(data, follows)
        for key, (count, at) in damage.items():
            self._report(self.position, key, count, at, f"skipped {DAMAGE[key]}")
        if len(rows):
            self._sort(data, rows)
        self.position += used
        self._counts["bytes"] += used
        return self.drain(), used

    def drain(self, impatient: bool = False) -> list[tuple[int, Pulses]]:
        """Decodes what is ready. If `impatient`, pulses wait no longer for their metadata."""
        blocks = []
        for index, band in enumerate(self._bands):
            if band.decoder and band.ready(self.position, impatient):
                for position, data, rows in band.waiting:
                    decoded = band.decoder.decode(data, rows, partial(self._report, position))
                    blocks += [(index, pulses) for pulses in decoded]
                band.waiting.clear()
        return blocks

    @property
    def waiting(self) -> bool:
        """Whether pulses are being held for their metadata."""
        return any(band.decoder and band.waiting for band in self._bands)

    def warn(self) -> None:
        """Logs each kind of damage that has not been logged yet."""
        for cause in list(self.causes.values())[self._warned :]:
            log.warning("%s", cause)
        self._warned = len(self.causes)

    def restart(self, dropped: int) -> None:
        """Begins a new connection, the old one having left so many bytes of a packet."""
        if dropped:
            self._report(self.position, "cut_packets", 1, 0, f"skipped {DAMAGE['cut_packets']}")
        self.position += dropped
        self._counts["bytes"] += dropped
        self._scanner = Scanner()

    def _sort(self, data: np.ndarray, rows: np.ndarray) -> None:
        is_pulse = rows[:, KIND] == PULSE
        ids, at = rows[:, RADAR_ID][is_pulse], rows[:, AT][is_pulse]
        if len(ids) and ids.min() == ids.max():
            self.pulses_by_id[int(ids[0])] += len(ids)
        else:
            self.pulses_by_id.update(ids.tolist())
        for band in self._bands:
            wanted = band.settings.radar_id
            if wanted is None and len(ids):
                wanted = band.decoder.radar_id if band.decoder else int(ids[0])
                self._refuse_others(wanted, at[ids != wanted])
            if band.decoder is None and wanted is not None and (ids == wanted).any():
                band.decoder = Decoder(wanted, band.settings)
                band.first_pulse = self.position + int(at[ids == wanted][0])
            if band.decoder:
                band.waiting.append((self.position, data, rows))
            elif not is_pulse.all():  # keep the metadata alone, and let go of the bytes
                band.waiting.append((self.position, np.empty(0, np.uint8), rows[~is_pulse]))
                del band.waiting[:-_MAX_WAITING]

    def _refuse_others(self, wanted: int, others_at: np.ndarray) -> None:
        """One pulse under another id is damage; two are another radar."""
        if not len(others_at):
            return
        if any(count > 1 for other, count in self.pulses_by_id.items() if other != wanted):
            raise InputError(
                f"{self._place(self.position + int(others_at[0]))}: there are several radars, "
                f"with ids {self.listed_ids()}; choose with long.radar_id and short.radar_id"
            )
        cause = "skipped a lone pulse with another radar id"
        self._report(self.position, "stray_pulses", len(others_at), others_at[0], cause)

    def listed_ids(self) -> str:
        return ", ".join(map(str, sorted(dict(self.pulses_by_id.most_common(16)))))

    def _report(self, position: int, key: str, count: int, at: int, cause: str) -> None:
        self._counts[key] += int(count)
        if key not in self.causes:
            self.causes[key] = f"{self._place(position + int(at))}: {cause}"


class _Band:
    """One radar's packets, which wait at the start until its metadata has been seen."""

    def __init__(self, settings: BandSettings) -> None:
        self.settings = settings
        self.decoder: Decoder | None = None  # from its first pulse on
        self.first_pulse = 0
        self.waiting: list[tuple[int, np.ndarray, np.ndarray]] = []  # position, data, rows
        self._metadata: list[np.ndarray] = []  # from each of `waiting` that has been searched
        self._described = self._started = False

    def ready(self, position: int, impatient: bool) -> bool:
        """The first metadata is complete at the first pulse after a radar_info packet."""
        if self._started or self.decoder is None:
            return self._started
        limit = self.first_pulse + LOOK_AHEAD_BYTES
        for start, _, rows in self.waiting[len(self._metadata) :]:
            rows = rows[self.decoder.concerns(rows) & (rows[:, AT] < np.int64(limit - start))]
            is_pulse = rows[:, KIND] == PULSE
            described = np.logical_or.accumulate(rows[:, KIND] == RADAR_INFO) | self._described
            complete = np.logical_or.accumulate(described & is_pulse)
            self._metadata.append(rows[~is_pulse & ~complete])
            self._described |= bool(described.any())
            if complete.any():
                impatient = True
                break
        if impatient or position >= limit:
            self.decoder.prime(np.concatenate(self._metadata))
            self._started = True
        return self._started
