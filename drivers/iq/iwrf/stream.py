"""A stream of IWRF bytes, from disk or socket, sorted into each wanted radar's pulses."""

import logging
import time
from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from dualwave.drivers.iq.iwrf.decoder import Decoder
from dualwave.drivers.iq.iwrf.headers import block_of
from dualwave.drivers.iq.iwrf.identity import Follower, NewestMetadata
from dualwave.drivers.iq.iwrf.packets import AT, KIND, PULSE, RADAR_ID, RADAR_INFO
from dualwave.drivers.iq.iwrf.scanner import DAMAGE, Scanner
from dualwave.processor.blocks import Pulses
from dualwave.processor.errors import InputError, WarnOnce
from dualwave.processor.settings import BandSettings

log = logging.getLogger(__name__)

LOOK_AHEAD_BYTES = 1 << 27  # how far the first pulses wait for the first metadata
_MAX_IDS = 256  # that are counted; damage makes up new ones without end


class Stream:
    """Gives (index into `bands`, pulses). `place` puts a byte's position into words.

    Only a lone band may be without a `radar_id`.
    """

    def __init__(
        self, bands: Sequence[BandSettings], counts: Counter[str], place: Callable[[int], str]
    ) -> None:
        self.position = 0  # bytes dealt with
        self.pulses_by_id: Counter[int] = Counter()
        self.causes: dict[str, str] = {}  # the first of each kind of damage, by counter key
        self._counts, self._place = counts, place
        self._scanner = Scanner()
        self._bands = [_Band(settings) for settings in bands]
        self._metadata = NewestMetadata()
        self._follower = Follower() if bands[0].radar_id is None else None
        self._news: dict[str, str] = {}  # as `causes`, but since the last `warn`
        self._warn = WarnOnce(log, time.monotonic)

    def feed(self, data: np.ndarray, follows: int) -> tuple[list[tuple[int, Pulses]], int]:
        """The pulses at the start of `data`, and how many of its bytes are done with."""
        rows, used, damage = self._scanner.scan(data, follows)
        for key, (count, at) in damage.items():
            self._report(self.position, key, count, at, f"skipped {DAMAGE[key]}")
        blocks = self._more_of_the_same(data, rows) if len(rows) else []
        if len(rows) and not blocks:
            self._count_ids(rows[:, RADAR_ID][rows[:, KIND] == PULSE])
            if self._follower:
                blocks = self._follow(self._follower, data, rows)
            else:
                self._sort(data, rows, [band.settings.radar_id for band in self._bands])
        self.position += used
        self._counts["bytes"] += used
        return blocks + self.drain(), used

    def drain(self, impatient: bool = False) -> list[tuple[int, Pulses]]:
        """Decodes what is ready. If `impatient`, pulses wait no longer for their metadata."""
        blocks = []
        for index, band in enumerate(self._bands):
            if band.decoder and band.waiting and band.ready(self.position, impatient):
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
        """Logs each kind of damage that has not been logged lately."""
        for key, text in self._news.items():
            self._warn(text, key)
        self._news.clear()

    def restart(self) -> None:
        """Begins a new connection."""
        self._scanner = Scanner()
        if self._follower:
            self._follower.reconnected()

    def _more_of_the_same(self, data: np.ndarray, rows: np.ndarray) -> list[tuple[int, Pulses]]:
        """Most reads hold nothing but one radar's pulses, and need no sorting."""
        for index, band in enumerate(self._bands):
            if band.decoder and (setup := band.decoder.unchanged_by(rows)):
                self.pulses_by_id[band.decoder.radar_id] += len(rows)
                if self._follower:
                    self._follower.heard(len(rows))
                return [(index, block_of(data, rows, setup, partial(self._report, self.position)))]
        return []

    def _count_ids(self, ids: np.ndarray) -> None:
        if len(ids) and ids.min() == ids.max():
            self.pulses_by_id[int(ids[0])] += len(ids)
        else:
            self.pulses_by_id.update(ids.tolist())
        if len(self.pulses_by_id) > _MAX_IDS:
            self.pulses_by_id = Counter(dict(self.pulses_by_id.most_common(_MAX_IDS // 2)))

    def _sort(self, data: np.ndarray, rows: np.ndarray, wanted_ids: list[int | None]) -> None:
        for band, wanted in zip(self._bands, wanted_ids, strict=True):
            if band.decoder is None and wanted is not None:
                at = rows[(rows[:, KIND] == PULSE) & (rows[:, RADAR_ID] == wanted), AT]
                if len(at):
                    band.decoder = Decoder(wanted, band.settings)
                    band.first_pulse = self.position + int(at[0])
                    if earlier := self._metadata.rows():
                        band.waiting.append((0, np.empty(0, np.uint8), np.array(earlier)))
            if band.decoder:
                band.waiting.append((self.position, data, rows))
        self._metadata.update(rows)

    def _follow(
        self, follower: Follower, data: np.ndarray, rows: np.ndarray
    ) -> list[tuple[int, Pulses]]:
        """Sorts for a band with no `radar_id`. Gives the last pulses of any id that it leaves."""
        blocks = []
        while len(rows):
            kept, rows = np.split(rows, [follower.keep(rows)])
            strays = kept[(kept[:, KIND] == PULSE) & (kept[:, RADAR_ID] != follower.radar_id), AT]
            if follower.several:
                raise InputError(
                    f"{self._place(self.position + int(strays[0] if len(strays) else 0))}: "
                    f"there are several radars, with ids {self.listed_ids()}; "
                    "choose with long.radar_id and short.radar_id"
                )
            if len(strays):
                cause = f"skipped a pulse whose radar id is not {follower.radar_id}"
                self._report(self.position, "stray_pulses", len(strays), strays[0], cause)
            self._sort(data, kept, [follower.radar_id])
            if len(rows) and follower.judge(self._metadata):
                blocks += self.drain(impatient=True)
                self._bands = [_Band(self._bands[0].settings)]
                cause = f"following the radar to its new id, {follower.radar_id}"
                self._report(self.position, "radar_id_changes", 1, rows[0, AT], cause)
        return blocks

    def listed_ids(self) -> str:
        return ", ".join(map(str, sorted(dict(self.pulses_by_id.most_common(16)))))

    def _report(self, position: int, key: str, count: int, at: int, cause: str) -> None:
        self._counts[key] += int(count)
        if key not in self._news:
            self._news[key] = f"{self._place(position + int(at))}: {cause}"
            self.causes.setdefault(key, self._news[key])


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
            self._started, self._metadata = True, []
        return self._started
