"""Writes simulated radiometer series beside the radars' recordings."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from dualwave.drivers.ancillary.brightness import write_paths, write_record, write_series
from dualwave.processor.errors import InputError
from dualwave.simulators import Simulation, radiometers
from dualwave.simulators.scenes import Day, Nimbostratus

_DAY_S = 86_400  # the beacon's reference needs clear spells and its daily cycle
_SHOWER_H = 13.0
_SLOWEST_PATHS_S, _FASTEST_PATHS_S = 1.0, 0.1


def planned(folder: Path, kinds: Iterable[str]) -> dict[str, Path]:
    """The files that these kinds of series will have, by role. None may exist yet."""
    roles = [role for kind in kinds for role in (kind, f"{kind}_truth")]
    paths = {role: folder / f"{role}.csv" for role in roles}
    for path in paths.values():
        if path.exists() or path.is_symlink():
            raise InputError(f"{path} already exists; choose another folder")
    return paths


def write(sim: Simulation, files: dict[str, Path], seconds: float) -> None:
    """All begin with the radars. The paths end with them, and the others last a day."""
    if "paths" in files:
        sample_s = min(max(sim.settings["chain.dwell_s"], _FASTEST_PATHS_S), _SLOWEST_PATHS_S)
        paths, truth = radiometers.paths(sim, seconds, sample_s)
        write_paths(files["paths"], paths)
        write_series(files["paths_truth"], "simulated truth", paths.time_ns, truth)
    for kind, observe, day in (
        ("beacon", radiometers.beacon, Day(sim.scene, shower_h=_SHOWER_H)),
        ("pair", radiometers.pair, Day(sim.scene, Nimbostratus(), _SHOWER_H)),
    ):
        if kind in files:
            record, truth = observe(replace(sim, scene=day), _DAY_S)
            write_record(files[kind], record)
            write_series(files[f"{kind}_truth"], "simulated truth", record.time_ns, truth)
