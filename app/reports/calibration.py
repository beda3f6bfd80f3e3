"""`dualwave calibrate`: estimates noise and the offsets between the bands, and prints settings."""

import itertools
import math
import textwrap
from collections.abc import Callable, Iterable, Iterator, Mapping

import numpy as np

from dualwave.processor.blocks import Moments, Pulses
from dualwave.processor.calibration.align import Alignment, align
from dualwave.processor.calibration.estimate import Estimate
from dualwave.processor.iq.front_end import FrontEnd
from dualwave.processor.propagation.ancillary import Ancillary
from dualwave.processor.radar import BANDS, Band
from dualwave.processor.settings import Settings

_MAX_CLUTTER_ELEVATION_DEG = 30.0  # our judgement
_LINE_WIDTH = 100


def estimate_calibration(
    bands: Mapping[Band, Iterable[Pulses | Moments]],
    settings: Settings,
    ancillary: Ancillary | None = None,
    on_block: Callable[[], None] = lambda: None,
) -> Alignment:
    """Integrates each band's recording, and estimates the noise and offsets from the moments.

    Whatever the `clean` settings say, the noise is measured and interference is filtered. Ground
    clutter is filtered too if the recording starts at a low elevation. At a high elevation the
    filter would remove cloud with zero Doppler velocity, so `clean.clutter` decides.

    Args:
        bands: Each band's blocks of pulses or moments, in time order.
        settings: The site's settings, with any offsets that are already known.
        ancillary: Soundings and radiometer series.
        on_block: Called after each block is read, for a progress bar.
    """

    def moments(band: Band) -> Iterator[Moments]:
        blocks = iter(bands[band])
        first_block = next(blocks, None)
        if first_block is None:
            return
        is_low = bool(np.all(np.abs(first_block.elevation_deg) < _MAX_CLUTTER_ELEVATION_DEG))
        filters = {"noise": True, "interference": True, "clutter": is_low or settings.clean.clutter}
        clean = settings.clean.model_copy(update=filters)
        front_end = FrontEnd(band, settings.model_copy(update={"clean": clean}))
        for block in itertools.chain([first_block], blocks):
            yield from front_end.push(block)
            on_block()
        yield from front_end.close()

    return align({band: moments(band) for band in bands}, settings, ancillary)


def as_toml(calibration: Alignment, settings: Settings) -> str:
    """The estimates as settings to paste. An estimate that could not be made is a comment."""
    lines = ["# The values include any offsets already set. ± is one standard error."]
    rays = calibration.used
    if rays:
        first, last = np.datetime_as_string(rays.time_ns[[0, -1]].astype("M8[ns]"), "s", "UTC")
        lines.append(f"# Offsets are from {len(rays)} rays, {first} to {last}.")
    for band in BANDS:
        lines += ["", f"[{band}]"]
        for key, estimate in calibration.estimates.items():
            section, _, name = key.partition(".")
            if section == band:
                current = getattr(getattr(settings, band), name)
                lines += _setting_lines(name, estimate, current)
    return "\n".join(lines)


def _setting_lines(name: str, estimate: Estimate, current: float | None) -> list[str]:
    """One estimate as TOML, with its standard error. `current` is the value already set."""
    if estimate.value is None or estimate.error is None:
        text = f"{name}: not estimated, as {estimate.note}"
        if current:
            text += f"; keep your {current!r}"
        return _comment(text)
    decimals = max(1 - math.floor(math.log10(estimate.error)), 1)  # two figures of the error
    line = f"{name} = {estimate.value:z.{decimals}f}  # ± {estimate.error:.{decimals}f}"
    if current is not None and abs(estimate.value - current) < 2 * estimate.error:
        line += f" (no significant change from {current:zg})"
    line_with_note = f"{line}, {estimate.note}".rstrip(", ")
    if len(line_with_note) <= _LINE_WIDTH:
        return [line_with_note]
    return [line, *_comment(estimate.note, "#   ")]


def _comment(text: str, first_indent: str = "# ") -> list[str]:
    return textwrap.wrap(text, _LINE_WIDTH, initial_indent=first_indent, subsequent_indent="#   ")
