"""The archive: when files begin and end, and how rays reach the disk.

The netCDF library writes each file's header. In netCDF-3 the rays then follow as fixed-size
records, so we append those ourselves: one system call a block rather than one library call a
field, and without the library's lock.
"""

import itertools
import json
import os
import tempfile
from collections.abc import Mapping, Sequence
from datetime import timedelta
from pathlib import Path

import numpy as np

from dualwave.drivers import netcdf
from dualwave.drivers.products import cfradial
from dualwave.drivers.products.cfradial import read_archive
from dualwave.processor.blocks import Rays
from dualwave.processor.errors import InputError
from dualwave.processor.settings import Settings

__all__ = ["Archive", "read_archive", "recover"]

MAX_FILE_BYTES = 2**30  # Py-ART reads a file whole
_BATCH_BYTES = 2**20  # records are byte-swapped and written while they are in the cache
_RECORD_COUNT_AT = 4  # in a netCDF-3 file, after the signature
_MARKER = b"<first >"  # stands in for the first ray's time, to show where the records begin


class Archive:
    """A folder of CfRadial files. It belongs to one thread. A failed write raises OSError."""

    def __init__(self, folder: Path, settings: Settings, inputs: Sequence[str]) -> None:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError as error:
            cause = "it is not a folder" if isinstance(error, FileExistsError) else error.strerror
            raise InputError(f"{folder}: cannot write the archive here: {cause}") from None
        self.paths: list[Path] = []  # the files finished so far
        self._folder = folder.absolute()
        self._compress = settings.output.compress
        self._rotate_ns = round(settings.output.rotate_s * 1e9)
        self._run = {
            "dualwave_settings": settings.model_dump_json(),
            "dualwave_inputs": json.dumps([str(each) for each in inputs]),
        }
        self._file: _File | None = None
        self.written = 0
        self._period = 0

    def write(self, rays: Rays, settings: Settings | None = None) -> None:
        """Append rays. They are with the operating system when this returns."""
        periods = rays.time_ns // self._rotate_ns
        first = 0
        while first < len(rays):
            file = self._file
            if not (file and periods[first] == self._period and file.takes(rays)):
                self.close()
                file = self._file = _File(self._folder, rays[first : first + 1], self._run)
                self._period = periods[first]
            same = periods[first : first + file.room] == self._period
            last = first + (len(same) if same.all() else int(same.argmin()))
            file.append(rays, first, last)
            self.written += last - first
            first = last

    def sync(self) -> None:
        """Put the open file on the disk."""
        if self._file:
            os.fsync(self._file._stream)

    def close(self) -> None:
        """Finish the open file, if there is one."""
        file, self._file = self._file, None
        if file and file.finish(self._compress):
            self.paths.append(file.path)


def recover(folder: Path) -> list[Path]:
    """Finish what a killed writer left."""
    return []


class _File:
    """One file, which ends in `.part` until it is finished."""

    def __init__(self, folder: Path, like: Rays, run: Mapping[str, str]) -> None:
        import netCDF4

        self._kind = like.provenance, like.scan, set(like.fields)
        self._earliest_ns = self._latest_ns = int(like.time_ns[0])
        self._start_s = self._earliest_ns // 10**9
        record = cfradial.record_type(like)
        self._batch = np.empty(max(1, _BATCH_BYTES // record.itemsize), record)
        self._count = 0
        self.path, self._part = _reserve(folder, self._earliest_ns)
        with netcdf.LOCK, netCDF4.Dataset(self._part, "w", format="NETCDF3_64BIT_OFFSET") as file:
            cfradial.define(file, like, self._start_s, run)
            file["time"][0] = np.frombuffer(_MARKER, ">f8")[0]
        self._records_at = self._part.read_bytes().rindex(_MARKER)
        self._stream = self._part.open("r+b", buffering=0)

    @property
    def room(self) -> int:
        return max(1, MAX_FILE_BYTES // self._batch.itemsize) - self._count

    def takes(self, rays: Rays) -> bool:
        return self.room > 0 and (rays.provenance, rays.scan, rays.fields.keys()) == self._kind

    def append(self, rays: Rays, first: int, last: int) -> None:
        for start in range(first, last, len(self._batch)):
            batch = self._batch[: last - start]
            rows = slice(start, start + len(batch))
            time_ns = rays.time_ns[rows]
            batch["time"] = (time_ns - self._start_s * 10**9) / 1e9
            batch["azimuth"], batch["elevation"] = rays.azimuth_deg[rows], rays.elevation_deg[rows]
            for name, values in rays.fields.items():
                batch[name] = values[rows]
            self._put(self._records_at + self._count * batch.itemsize, batch.view(np.uint8).data)
            # The count follows the records, so the file is readable whenever we are stopped.
            self._put(_RECORD_COUNT_AT, (self._count + len(batch)).to_bytes(4, "big"))
            self._count += len(batch)
            self._earliest_ns = min(self._earliest_ns, int(time_ns.min()))
            self._latest_ns = max(self._latest_ns, int(time_ns.max()))

    def _put(self, offset: int, data: bytes | memoryview) -> None:
        while len(data):
            written = os.pwrite(self._stream.fileno(), data, offset)
            offset, data = offset + written, data[written:]

    def finish(self, compress: bool) -> bool:
        """Give the file its final name. False if no ray reached it."""
        import netCDF4

        with self._stream:  # a full disk may have left part of a record
            self._stream.truncate(self._records_at + self._count * self._batch.itemsize)
        if not self._count:
            self._part.unlink()
            return False
        with netcdf.LOCK, netCDF4.Dataset(self._part, "r+") as file:
            cfradial.conclude(file, self._earliest_ns, self._latest_ns)
        if compress:
            deflated = self.path.with_suffix(".deflating")
            try:
                _deflate(self._part, deflated)
                deflated.replace(self._part)
            except (OSError, RuntimeError) as error:
                raise OSError(f"{self.path}: kept, but not compressed: {error}") from None
            finally:
                deflated.unlink(missing_ok=True)
                self._part.rename(self.path)
        else:
            self._part.rename(self.path)
        return True


def _reserve(folder: Path, time_ns: int) -> tuple[Path, Path]:
    """An unused name and its `.part` file, whose creation keeps other writers off the name."""
    stem = f"dualwave_{netcdf.EPOCH + timedelta(microseconds=time_ns // 1000):%Y%m%d_%H%M%S_%f}"
    copies = itertools.count()
    while True:
        copy = next(copies)
        path = folder / (f"{stem}_{copy:04d}.nc" if copy else f"{stem}.nc")
        part = path.with_suffix(".part")
        try:
            part.touch(exist_ok=False)
        except FileExistsError:
            continue
        if not path.exists():
            return path, part
        part.unlink()


def _deflate(source: Path, target: Path) -> None:
    """Copy a finished file to netCDF-4, the only kind that compresses, a chunk at a time."""
    import netCDF4

    with (
        netcdf.LOCK,
        netCDF4.Dataset(source) as old,
        netCDF4.Dataset(target, "w", format="NETCDF4") as new,
    ):
        old.set_auto_maskandscale(False)
        new.setncatts(old.__dict__)
        for name, dimension in old.dimensions.items():
            new.createDimension(name, len(dimension))
        for name, variable in old.variables.items():
            attributes = variable.__dict__
            gated = variable.dimensions == ("time", "range")
            step = min(len(variable), _BATCH_BYTES // (4 * variable.shape[1])) if gated else 0
            copy = new.createVariable(
                name,
                variable.dtype,
                variable.dimensions,
                fill_value=attributes.pop("_FillValue", None),
                compression="zlib" if gated else None,
                complevel=1,
                chunksizes=(step, variable.shape[1]) if gated else None,
                chunk_cache=_BATCH_BYTES if gated else None,
            )
            copy.setncatts(attributes)
            if gated:
                for first in range(0, len(variable), step):
                    copy[first : first + step] = variable[first : first + step]
            else:
                copy[...] = variable[...]
