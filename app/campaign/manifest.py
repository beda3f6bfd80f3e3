"""A campaign's record in its output folder, and the move of finished files into that folder.

Only the command writes here, and it saves each step before taking it. So it may be killed at any
moment, and the next run completes the step.
"""

import hashlib
import itertools
import os
import re
import shutil
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from importlib.metadata import version
from operator import attrgetter
from pathlib import Path
from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field, StringConstraints, ValidationError

from dualwave.drivers import folders, netcdf
from dualwave.drivers.archive.names import NAME as _FILE
from dualwave.drivers.archive.names import choices, stem_of
from dualwave.drivers.recordings.playback import Recording
from dualwave.processor.errors import InputError
from dualwave.processor.radar import Band
from dualwave.processor.settings import KEYS, Settings

NAME, STAGING, STAGED = "dualwave-campaign.json", ".dualwave-pieces", ".staged"
_ATTEMPT = "[0-9a-f]{32}"
_Staged = Annotated[str, StringConstraints(pattern=rf"^{_ATTEMPT}/{_FILE.pattern}\{STAGED}$")]
_Archived = Annotated[str, StringConstraints(pattern=rf"^{_FILE.pattern}\.nc$")]


class _Record(BaseModel):
    model_config = ConfigDict(extra="forbid")


class Piece(_Record):
    """A stretch of time, and what came of it. A time of None is that end of the recording."""

    read_from_ns: int | None
    start_ns: int | None
    end_ns: int | None
    size_bytes: int
    finished: bool = False
    accepted: bool = False  # it carries on exactly from the piece before
    start_digest: str | None = None
    end_digest: str | None = None
    follows_ns: int | None = Field(default=None, exclude=True)  # the last ray before its own
    rays: int = 0
    unpaired_rays: int = 0
    skipped: dict[str, str] = {}
    staged: list[_Staged] = []
    files: list[_Archived] = []


class Key(_Record):
    """What must not change while a campaign lasts. The last two are digests."""

    version: str
    settings: str
    inputs: str

    @classmethod
    def of(cls, settings: Settings, recordings: Mapping[Band, Recording]) -> "Key":
        groups = [each.paths for each in recordings.values()]
        for path in filter(None, (settings.atmosphere.sounding, settings.radiometer.files)):
            groups.append(sorted(folders.visible_files(path)) if path.is_dir() else [path])
        return cls(
            version=version("dualwave"),
            settings=_digest(settings.model_dump_json(exclude={"output": {"archive"}})),
            inputs=_digest(repr([list(_stamps(paths)) for paths in groups])),
        )


def _stamps(paths: Iterable[Path]) -> Iterator[tuple[str, int, int]]:
    for path in filter(Path.is_file, paths):
        status = path.stat()
        yield str(path.resolve()), status.st_size, status.st_mtime_ns


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()


def _former(settings: Settings, file: Path) -> str:
    """The settings that were otherwise when an archive file was made; nothing if it won't tell."""
    with suppress(InputError, ValidationError), netcdf.opened(file) as dataset:
        then = Settings.model_validate_json(netcdf.attribute(dataset, "dualwave_settings"))
        values = ((key, attrgetter(key)) for key in KEYS if key != "output.archive")
        return ", ".join(
            f"{key} {'unset' if get(then) is None else f'= {get(then)}'}"
            for key, get in values
            if get(then) != get(settings)
        )
    return ""


class Manifest(_Record):
    format: Literal[1] = 1
    key: Key
    pieces: list[Piece]

    @classmethod
    def load(cls, folder: Path, key: Key, settings: Settings) -> "Manifest | None":
        """The folder's manifest, if work has been done under one. Any other job's is refused."""
        path, remedy = folder / NAME, "give another --out, or empty this one"
        if not os.path.lexists(path):
            return None
        try:
            manifest = cls.model_validate_json(path.read_bytes())
        except ValidationError as error:
            fault = error.errors()[0]
            cause = ": ".join(filter(None, (".".join(map(str, fault["loc"])), fault["msg"])))
            raise InputError(f"{path}: not a manifest of format 1 ({cause}); {remedy}") from None
        if not any(piece.finished for piece in manifest.pieces):
            return None  # nothing to mix with, and the user may have mended what stopped it
        if changed := [name for name, value in key if value != getattr(manifest.key, name)]:
            what = " and ".join(changed)
            files = [folder / name for piece in manifest.pieces for name in piece.files]
            were = _former(settings, files[0]) if files and "settings" in changed else ""
            cause = f"the {what} changed since this campaign began" + (were and f" with {were}")
            raise InputError(f"{path}: {cause}; {remedy}")
        for piece in manifest.pieces:
            for name in () if piece.staged else piece.files:
                if not (folder / name).exists():
                    raise InputError(f"{folder / name}: made by this campaign, but gone; {remedy}")
        return manifest

    def save(self, folder: Path) -> None:
        draft = folder / STAGING / NAME
        with draft.open("w", encoding="utf-8") as file:
            file.write(self.model_dump_json(indent=1) + "\n")
            file.flush()
            os.fsync(file.fileno())
        draft.replace(folder / NAME)
        folders.sync_names(folder)

    def accept(self, piece: Piece, folder: Path) -> None:
        """Moves a piece's files into the archive, under names that nothing else has."""
        names: list[str] = []
        for staged, earlier in itertools.zip_longest(piece.staged, piece.files):
            if (folder / STAGING / staged).exists():
                names.append(_free_name(folder, staged, names))
            elif earlier and (folder / earlier).exists():
                names.append(earlier)
            else:
                raise InputError(f"{folder / STAGING / staged}: gone; empty {folder} and run again")
        piece.accepted, piece.files = True, names
        self.save(folder)
        for staged, name in zip(piece.staged, names, strict=True):
            if (source := folder / STAGING / staged).exists():
                source.rename(folder / name)
        folders.sync_names(folder)
        piece.staged = []
        self.save(folder)

    def sweep(self, folder: Path) -> None:
        """Removes every attempt that no piece counts on. A worker still writing there stops."""
        kept = {staged.partition("/")[0] for piece in self.pieces for staged in piece.staged}
        for path in (folder / STAGING).glob("*"):
            if re.fullmatch(_ATTEMPT, path.name) and path.name not in kept:
                shutil.rmtree(path, ignore_errors=True)
        with suppress(OSError):
            (folder / STAGING).rmdir()


def _free_name(folder: Path, staged: str, taken: list[str]) -> str:
    """As a serial replay names it."""
    names = choices(stem_of(Path(staged).name), ".nc")
    return next(name for name in names if name not in taken and not os.path.lexists(folder / name))
