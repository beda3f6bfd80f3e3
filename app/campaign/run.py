"""Hands out the pieces, and accepts each once it is seen to carry on from the one before."""

import logging
from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

from dualwave.app.campaign.cluster import Workers, absolute, connected
from dualwave.app.campaign.cuts import Pace, choose_cuts
from dualwave.app.campaign.manifest import STAGING, Key, Manifest, Piece
from dualwave.app.campaign.piece import Job, replay_piece
from dualwave.app.progress import progress_bar
from dualwave.app.replay import Outcome, opened
from dualwave.drivers import folders
from dualwave.drivers.ancillary.watch import load_ancillary
from dualwave.drivers.archive.reader import times_ns
from dualwave.processor.errors import InputError
from dualwave.processor.settings import Settings

log = logging.getLogger(__name__)

_ROUNDING_NS = 1000  # of the times in a file


def run_campaign(
    inputs: Sequence[str],
    settings: Settings,
    folder: Path,
    count: int | None,
    scheduler: str | None,
) -> Outcome:
    """Replays into `folder` on `count` workers or a scheduler's, or finishes doing so."""
    inputs, manifest = list(map(absolute, inputs)) if scheduler else inputs, None
    ancillary = load_ancillary(settings)
    with folders.claimed(folder):
        try:
            with connected(count, scheduler) as workers:
                settings, recordings = opened(inputs, settings, workers.map)
                pace, key = Pace.of(settings, recordings), Key.of(settings, recordings)
                job = Job(settings, ancillary, recordings, pace, folder.absolute() / STAGING)
                begun = Manifest.load(folder, key, settings)
                manifest = begun or Manifest(key=key, pieces=_pieces(job))
                manifest.sweep(folder)
                job.staging.mkdir(exist_ok=True)
                manifest.save(folder)
                if resumed := sum(piece.finished for piece in manifest.pieces):
                    log.info("%d of %d pieces are finished already", resumed, len(manifest.pieces))
                total_bytes = sum(piece.size_bytes for piece in manifest.pieces)
                with progress_bar("Replaying", total_bytes) as show:
                    _Campaign(workers, job, manifest, folder).finish(show)
        finally:
            if manifest:  # after our own workers have stopped
                manifest.sweep(folder)
    pieces = manifest.pieces
    sources = [each.skipped for each in recordings.values()] + [each.skipped for each in pieces]
    return Outcome(
        len(recordings),
        sum(piece.rays for piece in pieces),
        sum(piece.unpaired_rays for piece in pieces),
        [folder.absolute() / name for piece in pieces for name in piece.files],
        {path: why for skipped in sources for path, why in skipped.items()},
        {"pieces": len(pieces), "pieces_resumed": resumed},
    )


def _pieces(job: Job) -> list[Piece]:
    total_bytes = sum(each.size_bytes for each in job.recordings.values())
    edges: list[tuple[int | None, int]] = [(None, 0), (None, total_bytes)]
    edges[1:1] = choose_cuts(job.recordings, job.pace)
    if len(edges) == 2:
        log.info("the recording is not worth splitting, so one worker does it all")
    return [
        Piece(
            read_from_ns=None if start_ns is None else start_ns - job.pace.warm_up_ns,
            start_ns=start_ns,
            end_ns=end_ns,
            size_bytes=last - first,
        )
        for (start_ns, first), (end_ns, last) in pairwise(edges)
    ]


class _Campaign:
    """Pieces are known by their start, which a redone piece keeps."""

    def __init__(self, workers: Workers, job: Job, manifest: Manifest, folder: Path) -> None:
        self._workers, self._manifest, self._folder = workers, manifest, folder
        self._pieces, self._shared = manifest.pieces, workers.share(partial(replay_piece, job))
        self._running: dict[int | None, Any] = {}
        self._failed: dict[int | None, OSError] = {}

    def finish(self, show: Callable[[int], None]) -> None:
        while True:
            self._accept()
            show(sum(piece.size_bytes for piece in self._pieces if piece.finished))
            for index, piece in enumerate(self._pieces):
                start_ns = piece.start_ns
                if not (piece.finished or start_ns in self._running or start_ns in self._failed):
                    self._running[start_ns] = self._workers.submit(self._shared, [piece], -index)
            if not self._running:
                break
            self._collect(self._workers.wait(list(self._running.values())))
        for start_ns, error in self._failed.items():
            raise OSError(
                f"{len(self._failed)} of {len(self._pieces)} pieces failed, and the same command "
                f"tries them again; that from {_when(start_ns)}: {error}"
            )

    def _collect(self, done: set[Any]) -> None:
        for index, piece in enumerate(self._pieces):
            if self._running.get(piece.start_ns) in done:
                try:
                    (made,) = self._workers.results(self._running.pop(piece.start_ns))
                except OSError as error:
                    self._failed[piece.start_ns] = error
                else:
                    self._check_join(self._pieces[max(index - 1, 0)], made)
                    self._pieces[index] = made
        self._manifest.save(self._folder)

    def _check_join(self, before: Piece, piece: Piece) -> None:
        """Pieces that read the same may yet not meet, if dualwave changed between them."""
        redone = piece.read_from_ns == before.read_from_ns and piece.follows_ns is not None
        if redone and before.files and piece.start_digest != before.end_digest:
            file = self._folder / before.files[-1]
            if abs(times_ns(file)[-1] - piece.follows_ns) > _ROUNDING_NS:
                raise InputError(
                    f"{file}: the rays that follow would not join it, as dualwave has changed "
                    "since this campaign began; finish with the former code, or give another --out"
                )

    def _accept(self) -> None:
        """In order of time, as only a piece that is right can vouch for the next."""
        for index, piece in enumerate(self._pieces):
            if not piece.finished:
                return
            before = self._pieces[max(index - 1, 0)]
            same_reading = piece.read_from_ns == before.read_from_ns
            if not (piece.accepted or same_reading or piece.start_digest == before.end_digest):
                self._redo(index)
                return
            if piece.staged or not piece.accepted:
                self._manifest.accept(piece, self._folder)

    def _redo(self, index: int) -> None:
        """Has the piece read all that the one before read, which cannot fail to match.

        It takes in as many pieces as it must read again. If no seam ever matches, the work is
        then a few times a serial replay's, and does not grow as its square.
        """
        pieces, read_from_ns = self._pieces, self._pieces[index - 1].read_from_ns
        again = sum(each.size_bytes for each in pieces[:index] if each.read_from_ns == read_from_ns)
        end, size_bytes = index + 1, pieces[index].size_bytes
        while end < len(pieces) and size_bytes + pieces[end].size_bytes <= again:
            end, size_bytes = end + 1, size_bytes + pieces[end].size_bytes
        start_ns, end_ns = pieces[index].start_ns, pieces[end - 1].end_ns
        log.info("the rays at %s depend on more than the overlap; redoing them", _when(start_ns))
        for piece in pieces[index:end]:
            self._failed.pop(piece.start_ns, None)
            if future := self._running.pop(piece.start_ns, None):
                future.cancel()
        pieces[index:end] = [
            Piece(
                read_from_ns=read_from_ns, start_ns=start_ns, end_ns=end_ns, size_bytes=size_bytes
            )
        ]
        self._manifest.save(self._folder)


def _when(time_ns: int | None) -> str:
    if time_ns is None:
        return "the start"
    return f"{datetime.fromtimestamp(time_ns // 10**9, UTC):%Y-%m-%dT%H:%M:%SZ}"
