"""Writes a simulation to a folder: a recording of each band, the truth, and settings to suit."""

import json
import math
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from dualwave.drivers.archive.truth import write_truth
from dualwave.drivers.iq.iwrf import IwrfEncoder
from dualwave.processor.blocks import Provenance, Rays
from dualwave.processor.errors import InputError
from dualwave.processor.radar import BANDS
from dualwave.simulators import Simulation

_NAMES = {
    "long": "long.iwrf_ts",
    "short": "short.iwrf_ts",
    "truth": "truth.nc",
    "settings": "site.toml",
}
_RAYS_A_BLOCK = 256


def record(sim: Simulation, folder: Path, seconds: float) -> dict[str, Path]:
    """Returns the files by role. They appear only when all are complete, and replace nothing."""
    paths = {role: folder / name for role, name in _NAMES.items()}
    try:
        for path in paths.values():
            if path.exists() or path.is_symlink():
                raise InputError(f"{path} already exists; choose another folder")
        folder.mkdir(parents=True, exist_ok=True)
        needed, free = _sample_bytes(sim, seconds), shutil.disk_usage(folder).free
        if needed > free:
            raise InputError(
                f"{folder}: {seconds:g} s needs {needed / 1e9:.1f} GB; {free / 1e9:.1f} GB is free"
            )
        with tempfile.TemporaryDirectory(prefix=".partial-", dir=folder) as partial:
            drafts = {role: Path(partial, name) for role, name in _NAMES.items()}
            for band in BANDS:
                with drafts[band].open("wb") as file:
                    file.writelines(map(IwrfEncoder().encode, sim.pulses(band, seconds)))
            write_truth(drafts["truth"], _true_rays(sim, seconds))
            drafts["settings"].write_text(_toml(sim))
            for role, draft in drafts.items():
                draft.rename(paths[role])
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}") from None
    return paths


def _sample_bytes(sim: Simulation, seconds: float) -> float:
    return sum(
        seconds * radar.prf_hz * radar.gates.count * 2 * np.dtype(radar.dtype).itemsize
        for radar in (sim.long, sim.short)
    )


def _true_rays(sim: Simulation, seconds: float) -> Iterator[Rays]:
    """The truth at the centre of each dwell, on the long band's gates."""
    dwell_s, gates = sim.settings["chain.dwell_s"], sim.long.gates
    notes = {"title": "The truth behind simulated pulses", "source": repr(sim)}
    notes["atmosphere"] = sim.atmosphere.source if sim.atmosphere else "none"
    provenance = Provenance(gates, notes=notes)
    count = math.ceil(round(seconds / dwell_s, 6))
    for first in range(0, count, _RAYS_A_BLOCK):
        time_s = dwell_s * (np.arange(first, min(first + _RAYS_A_BLOCK, count)) + 0.5)
        time_ns = sim.start_ns + np.rint(time_s * 1e9).astype(np.int64)
        angles_deg, fields = sim.antenna.angles_deg(time_s), sim.truth(time_ns, gates.range_m)
        yield Rays(provenance, sim.antenna.scan(0), time_ns, *angles_deg, fields)


def _toml(sim: Simulation) -> str:
    sections: dict[str, str] = {}
    for key, value in sim.settings.items():
        section, name = key.split(".")
        sections[section] = sections.get(section, "") + f"{name} = {json.dumps(value)}\n"
    return "\n".join(f"[{section}]\n{lines}" for section, lines in sections.items())
