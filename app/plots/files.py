"""Writes a picture to its file. Every command that draws uses this."""

import logging
import os
import signal
import warnings
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from dualwave.app.terminal import as_ctrl_c
from dualwave.processor.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

log = logging.getLogger(__name__)


def check_target(out: Path) -> None:
    """Refuses a file name that cannot be written, so that a command fails before it draws."""
    if out.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError(f"{out}: a picture's name must end in .png, .pdf or .svg")
    if not out.parent.is_dir():
        raise InputError(f"{out}: cannot write the picture: {out.parent} is not a folder")


def save(figure: "Figure", out: Path, dpi: int | None = None, failure: str = "") -> None:
    """Writes the whole picture, or leaves `out` as it was.

    Args:
        figure: The picture.
        out: The file, whose suffix gives the format. A symbolic link is written through.
        dpi: Resolution; by default the figure's own.
        failure: The start of the error message, in place of the usual one.
    """
    target = out
    if os.path.isfile(out):  # noqa: PTH113, because Path.is_file can raise
        target = out.resolve()
    part = target.with_name(f".dualwave-{os.getpid()}.part")
    try:
        with as_ctrl_c(signal.SIGTERM), warnings.catch_warnings(record=True) as caught:
            figure.savefig(part, format=out.suffix[1:].lower(), dpi=dpi)
        part.replace(target)
    except OSError as error:
        failure = failure or f"{out}: cannot write the picture"
        raise InputError(f"{failure}: {error.strerror}") from None
    finally:
        with suppress(OSError):
            part.unlink()
    if caught:  # such as a character that the font lacks
        log.warning("%s: %s", out, caught[0].message)
