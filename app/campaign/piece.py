"""What a worker does: replays one stretch of time into a folder that no other attempt shares."""

import uuid
from collections.abc import Iterable
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path

from dualwave.app.campaign.cuts import Pace
from dualwave.app.campaign.manifest import STAGED, Piece
from dualwave.app.campaign.seams import Seam
from dualwave.app.replay import archiving, dwells, input_names, paired
from dualwave.drivers.archive.writer import Archive
from dualwave.drivers.recordings.playback import Recording
from dualwave.processor.blocks import Moments
from dualwave.processor.errors import InputError
from dualwave.processor.fields import Flag
from dualwave.processor.pipeline import Stages
from dualwave.processor.propagation.ancillary import Ancillary
from dualwave.processor.radar import Band
from dualwave.processor.settings import Settings


@dataclass(frozen=True)
class Job:
    """What all the pieces share."""

    settings: Settings
    ancillary: Ancillary
    recordings: dict[Band, Recording]
    pace: Pace
    staging: Path


def replay_piece(job: Job, piece: Piece) -> Piece:
    """The piece, finished. Its files do not end in `.nc` until they are moved to the archive."""
    if not job.staging.is_dir():
        raise InputError(f"{job.staging.parent}: a worker does not see this folder")
    folder, stages = job.staging / uuid.uuid4().hex, Stages(job.settings, job.ancillary)
    start, end = (
        None if at_ns is None else Seam(at_ns, job.pace.period_ns)
        for at_ns in (piece.start_ns, piece.end_ns)
    )
    # A disk that is away for a while must not leave a hole in a piece that counts as finished.
    recordings = {
        band: replace(each, skipped={}, insistent=True) for band, each in job.recordings.items()
    }
    feeds: dict[Band, Iterable[Moments]] = {}
    for band, recording in recordings.items():
        feeds[band] = dwells(stages.fronts[band], recording.since(piece.read_from_ns))
        for seam in filter(None, (start, end)):
            feeds[band] = seam.watching(band, feeds[band])

    archive, unpaired = Archive(folder, job.settings, input_names(recordings), STAGED), 0
    archive.sync()  # the manifest must not vouch for what a power cut could lose
    with archiving(archive) as writer, closing(paired(stages, feeds)) as pairs:
        for long, short in pairs:
            first = start.rows_before(long, short) if start else 0
            last = end.rows_before(long, short) if end else len(long)
            if first < last:
                own = long[first:last], short[first:last]
                missing = (own[0].flags[:, 0] | own[1].flags[:, 0]) & Flag.BAND_MISSING
                unpaired += int(missing.astype(bool).sum())
                for rays in stages.chain_for(*own)(*own):
                    writer.put(rays)
            if end and end.complete:
                break
    outcome = {
        "finished": True,
        "start_digest": start and start.digest,
        "follows_ns": start and start.follows_ns,
        "end_digest": end and end.digest,
        "rays": archive.written,
        "unpaired_rays": unpaired,
        "skipped": {
            path: why for each in recordings.values() for path, why in each.skipped.items()
        },
        "staged": [f"{folder.name}/{path.name}" for path in archive.paths],
    }
    return piece.model_copy(update=outcome)
