"""How every command writes its picture."""

import logging
import os
import signal
import warnings
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from dualwave.app.signals import as_ctrl_c
from dualwave.processor.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

log = logging.getLogger(__name__)


def check_target(out: Path) -> None:
    """Before the work of drawing."""
    if out.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError(f"{out}: a picture's name must end in .png, .pdf or .svg")
    if not out.parent.is_dir():
        raise InputError(f"{out}: cannot write the picture: {out.parent} is not a folder")


def save(figure: "Figure", out: Path, dpi: int | None = None, failure: str = "") -> None:
    """Write the whole picture, or leave `out` as it was. `failure` opens the error's message."""
    target = out.resolve() if os.path.isfile(out) else out  # noqa: PTH113, as Path's can raise
    part = target.with_name(f".dualwave-{os.getpid()}.part")
    try:
        with as_ctrl_c(signal.SIGTERM), warnings.catch_warnings(record=True) as said:
            figure.savefig(part, format=out.suffix[1:].lower(), dpi=dpi)
        part.replace(target)
    except OSError as error:
        failure = failure or f"{out}: cannot write the picture"
        raise InputError(f"{failure}: {error.strerror}") from None
    finally:
        with suppress(OSError):
            part.unlink()
    if said:  # such as a character that the font lacks
        log.warning("%s: %s", out, said[0].message)
