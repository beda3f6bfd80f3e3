"""Runs recordings through the front ends for alignment, and writes what it finds as TOML."""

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

_STEEP_DEG = 30.0


def calibrated(
    bands: Mapping[Band, Iterable[Pulses | Moments]],
    settings: Settings,
    ancillary: Ancillary | None = None,
    on_block: Callable[[], None] = lambda: None,
) -> Alignment:
    """Whatever `clean` says, the noise is measured and the pulses are cleaned.

    Ground clutter is filtered unless the beam begins steep, where it would be still cloud.
    """

    def moments(band: Band) -> Iterator[Moments]:
        blocks = iter(bands[band])
        if (first := next(blocks, None)) is None:
            return
        low = bool(np.all(np.abs(first.elevation_deg) < _STEEP_DEG))
        wanted = {"noise": True, "interference": True, "clutter": low or settings.clean.clutter}
        clean = settings.clean.model_copy(update=wanted)
        front = FrontEnd(band, settings.model_copy(update={"clean": clean}))
        for block in itertools.chain([first], blocks):
            yield from front.push(block)
            on_block()
        yield from front.close()

    return align({band: moments(band) for band in bands}, settings, ancillary)


def as_toml(found: Alignment, settings: Settings) -> str:
    lines = ["# Totals, with any offsets already set. Errors are one standard deviation."]
    if rays := found.used:
        first, last = np.datetime_as_string(rays.time_ns[[0, -1]].astype("M8[ns]"), "s", "UTC")
        lines.append(f"# Offsets are from {len(rays)} rays, {first} to {last}.")
    for band in BANDS:
        lines += ["", f"[{band}]"]
        for key, estimate in found.estimates.items():
            if key.startswith(band):
                name = key.partition(".")[2]
                lines += _entry(name, estimate, getattr(getattr(settings, band), name))
    return "\n".join(lines)


def _entry(name: str, estimate: Estimate, already: float | None) -> list[str]:
    if estimate.value is None or estimate.error is None:
        kept = f"; keep your {already!r}" if already else ""
        return _comment(f"{name}: cannot tell, as {estimate.note}{kept}")
    places = max(1 - math.floor(math.log10(estimate.error)), 1)
    line = f"{name} = {estimate.value:z.{places}f}  # ± {estimate.error:.{places}f}"
    if already is not None and abs(estimate.value - already) < 2 * estimate.error:
        line += f" (no sure change from {already:zg})"
    if len(noted := f"{line}, {estimate.note}".rstrip(", ")) <= 100:
        return [noted]
    return [line, *_comment(estimate.note, "#   ")]


def _comment(text: str, first: str = "# ") -> list[str]:
    return textwrap.wrap(text, 100, initial_indent=first, subsequent_indent="#   ")
