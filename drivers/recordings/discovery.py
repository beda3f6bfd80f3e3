"""From what a user names (files, folders or globs) to each band's files, in order of time."""

import logging
import os
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

from dualwave.drivers import reflectivity
from dualwave.drivers.iq.iwrf.recorder import serial_of
from dualwave.drivers.recordings.formats import Part, expand, is_our_output, surveyed
from dualwave.drivers.recordings.playback import Recording
from dualwave.drivers.reflectivity import fields
from dualwave.processor.errors import InputError
from dualwave.processor.radar import BANDS, Band
from dualwave.processor.settings import BandSettings, Settings

log = logging.getLogger(__name__)

_SAME_RADAR = 0.05  # frequencies this close, as a share, are one radar that was retuned

Mapper = Callable[[Callable[[Path], Any], list[Path]], Iterable[Any]]  # as `map`, or in parallel


def open_bands(
    inputs: Sequence[str], settings: Settings, mapper: Mapper = map
) -> dict[Band, Recording]:
    """Two inputs are the long band and the short. One holds both, or only the long.

    But the daemon's own files of the short band are the short band, even alone.
    """
    bands: dict[Band, Recording] = {}
    if len(inputs) == 1:
        inputs = _recorded_bands(inputs[0]) or inputs
    shared = len(set(inputs)) == 1
    for band, name in zip(BANDS, (inputs[0], inputs[-1]), strict=True):
        own, warn = getattr(settings, band), not (shared and bands)
        try:
            found = find_radars(name, own, settings.chain.min_snr_db, warn, mapper)
        except InputError as error:
            # A lone input may need `long.variable`, say, and be no use without it.
            if len(inputs) == 2 or band == "long" or own != BandSettings():
                raise
            log.info("reading the long band alone; by the short band's settings, %s", error)
            return bands
        if shared and len(found) == 2:
            found = _share(found, band, bands.get("long"), settings)
        if len(found) != 1:
            raise InputError(
                f"{name} holds several radars, or copies of one: {'; '.join(map(str, found))}. "
                f"Name each band's files, or choose with {band}.radar_id or {band}.variable"
            )
        bands[band] = found[0]
    if bands["long"].parts == bands["short"].parts:
        if len(inputs) == 2:
            raise InputError(f"{inputs[0]} is given for both bands, but it holds only one radar")
        named_short = all(serial_of(path, "short") for path in bands["short"].paths)
        del bands["long" if named_short else "short"]
    return bands


def _recorded_bands(name: str) -> list[str]:
    """The two folders in which `dualwave run` recorded the bands, if `name` holds them."""
    folders = {band: Path(os.path.expanduser(name), band) for band in BANDS}  # noqa: PTH111
    if not all(map(os.path.isdir, folders.values())):
        return []
    ours = all(any(serial_of(path, band) for path in folders[band].glob("*")) for band in BANDS)
    return [str(folder) for folder in folders.values()] if ours else []


def _share(
    found: list[Recording], band: Band, long: Recording | None, settings: Settings
) -> list[Recording]:
    """Of two radars in one input, `band`'s: what the other leaves, or else by frequency."""
    if long:
        return [recording for recording in found if recording.parts != long.parts]
    chosen = settings.short.model_dump().items()
    left = [r for r in found if not ((own := r.parts[0].selection) and own.items() <= chosen)]
    frequencies = [
        fields.named_band_ghz(str(r.parts[0].selection.get("variable"))) or r.frequency_ghz or 0
        for r in left
    ]
    if len(left) == 2 and all(frequencies) and frequencies[0] != frequencies[1]:
        return [left[frequencies.index(min(frequencies))]]
    return left


def find_radars(
    name: str, settings: BandSettings, min_snr_db: float, warn: bool = True, mapper: Mapper = map
) -> list[Recording]:
    """Every radar that `settings` admit in a file, a folder and its subfolders, or a glob."""
    paths = expand(name)
    if any(map(serial_of, paths)):  # we recorded only the echo that these settings chose
        settings = settings.model_copy(update={"channel": None, "polarisation": None})
    for choosy in (True, False):  # bystanders are looked at only if there is nothing else
        found = list(mapper(partial(surveyed, settings=settings, choosy=choosy), paths))
        if any(found):
            break
    parts = [part for each in found if isinstance(each, list) for part in each]
    refusals = {
        str(path): each
        for path, each in zip(paths, found, strict=True)
        if isinstance(each, InputError)
    }
    if not parts:
        ours = not (choosy or settings.variable) and next(filter(is_our_output, paths), None)
        if ours:
            raise InputError(f"{ours}: dualwave's own output, not a recording; try `dualwave plot`")
        raise next(iter(refusals.values()))
    for refusal in refusals.values() if warn else ():
        log.warning("skipping %s", refusal)
    skipped = {path: str(refusal) for path, refusal in refusals.items()}
    if len({part.path.parent for part in parts}) == 1 and any(
        all(serial_of(part.path, band) for part in parts) for band in BANDS
    ):
        return [Recording(_as_written(parts), settings, min_snr_db, skipped)]
    return [Recording(group, settings, min_snr_db, dict(skipped)) for group in _by_radar(parts)]


def _as_written(parts: list[Part]) -> tuple[Part, ...]:
    """One band's files from a recorder, whose numbers give the order, whatever the clock did.

    But numbers begin again in an emptied folder. Where runs have been put together, the times
    break the numbers' order once a run, and the numbers break the times' at most files.
    """
    by_time = sorted(parts, key=lambda part: part.first_time_ns)
    serials = [serial_of(part.path) or 0 for part in by_time]
    restarts = sum(later <= earlier for earlier, later in pairwise(serials))
    steps_back = sum(b.first_time_ns < a.first_time_ns for a, b in pairwise(parts))
    repeats = len(serials) - len(set(serials))
    return tuple(by_time if repeats or steps_back > 2 * restarts else parts)


def _by_radar(parts: list[Part]) -> Iterator[tuple[Part, ...]]:
    """Each radar's parts, in order of time."""
    radars: list[list[Part]] = []
    begun: set[tuple[int, int]] = set()  # the `id` of a radar's list, and a file's first time
    # Files that state their frequency go first, so that the others have a radar to join.
    for part in sorted(parts, key=lambda part: (not part.frequency_ghz, part.first_time_ns)):
        groups = [group for group in radars if _continues(part, group, begun)]
        if len(groups) > 1 and not part.frequency_ghz:
            groups = [g for g in groups if any(_named_alike(part.path, p.path) for p in g)]
            if len(groups) != 1:
                raise InputError(
                    f"{part.path}: it states no frequency, and could continue more than one "
                    "radar; name each band's files"
                )
        if groups:
            groups[0].append(part)
        else:
            radars.append([part])
        begun.add((id(groups[0] if groups else radars[-1]), part.first_time_ns))
    for group in radars:
        yield tuple(sorted(group, key=lambda part: part.first_time_ns))


def _continues(part: Part, group: list[Part], begun: set[tuple[int, int]]) -> bool:
    """Pulse files that begin at the same instant are copies, or else two radars."""
    return _same_radar(group[0], part) and not (
        part.reader is not reflectivity and (id(group), part.first_time_ns) in begun
    )


def _named_alike(one: Path, other: Path) -> bool:
    """Whether the paths differ only in their numbers, as those of one recorder do."""
    return re.sub(r"\d+", "0", str(one)) == re.sub(r"\d+", "0", str(other))


def _same_radar(one: Part, other: Part) -> bool:
    a, b = one.frequency_ghz, other.frequency_ghz
    retuned = not (a and b) or abs(a / b - 1) < _SAME_RADAR
    return retuned and (one.reader, one.selection) == (other.reader, other.selection)
