"""Cuts a stream of pulses or rays into dwells, by time or by angle.

Dwells lie on a grid that both bands know without a shared counter. By time, they begin at whole
multiples of `dwell_s` since the epoch. By angle, they are centred on multiples of `dwell_deg`.
A row with no angle stays in the open dwell.
"""

import copy
from typing import Annotated, Any

import numpy as np

from dualwave.processor.blocks import Moments, Pulses
from dualwave.processor.compile.jit import Floats, Integers, Layout, brief_kernel, helper
from dualwave.processor.settings.processing import ChainSettings
from dualwave.processor.timing import DwellGrid

DWELL = np.dtype(
    [
        ("end", np.int64),  # the row of the block at which the next dwell begins
        ("time_ns", np.int64),
        ("dwell_ns", np.int64),
        ("azimuth_deg", np.float64),
        ("elevation_deg", np.float64),
        ("moved_deg", np.float64),  # about how far the beam turned; NaN if an angle is unknown
    ]
)
_OPEN = np.dtype(
    [(name, np.int64) for name in ("rows", "label", "previous_label", "first_ns", "last_ns")]
    + [(name, np.int64) for name in ("azimuths", "elevations")]  # rows that have that angle
    + [("parked", np.int64)]  # dwells in a row that have ended at the same angle
    + [(name, np.float64) for name in ("first_azimuth", "first_elevation")]
    + [(name, np.float64) for name in ("azimuth_sum", "elevation_sum")]  # of turns from the first
)
Dwells = Annotated[np.ndarray, Layout(DWELL)]
_LONGEST_SECTOR_NS = 10**10  # so that a parked antenna still gives rays
_LEAST_PARKED_NS = 10**9  # and no sliver


def placed(dwells: np.ndarray) -> dict[str, Any]:
    """The times and angles of DWELL records, as Moments names them."""
    return {
        "time_ns": dwells["time_ns"].copy(),
        "dwell_ns": dwells["dwell_ns"].copy(),
        "azimuth_deg": dwells["azimuth_deg"].astype(np.float32),
        "elevation_deg": dwells["elevation_deg"].astype(np.float32),
    }


class DwellCutter:
    """Holds the one dwell that is still open."""

    def __init__(self, chain: ChainSettings) -> None:
        self._grid = DwellGrid.of(chain)
        self._open = np.zeros(1, _OPEN)
        self._step_ns, self._rhi = 0, False

    @property
    def is_open(self) -> bool:
        return bool(self._open["rows"][0])

    def cut(self, block: Pulses | Moments, live: bool = False) -> np.ndarray:
        """The dwells that `block` completes, as DWELL records."""
        if not self.is_open:  # not from each block, as the result would follow the cuts
            step_s = block.radar.prt_s or 1e-3
            self._step_ns = int(block.dwell_ns[0] if isinstance(block, Moments) else step_s * 1e9)
        self._rhi = block.scan.mode == "rhi"
        full = live and self._grid.is_full(int(block.time_ns[-1]), block.radar.prt_s)
        return self._walk(block.time_ns, block.azimuth_deg, block.elevation_deg, closing=full)

    def starts(self, block: Pulses) -> np.ndarray:
        """The rows of `block` at which `cut` would begin a dwell."""
        trial = copy.copy(self)
        trial._open = self._open.copy()
        ends = trial.cut(block)["end"]
        return ends if self.is_open else np.append(0, ends)

    def close(self) -> np.ndarray:
        """The open dwell, if there is one."""
        no_angles = np.empty(0, np.float32)
        return self._walk(np.empty(0, np.int64), no_angles, no_angles, closing=True)

    def _walk(
        self, time_ns: np.ndarray, azimuth_deg: np.ndarray, elevation_deg: np.ndarray, closing: bool
    ) -> np.ndarray:
        out = np.empty(len(time_ns) + 1, DWELL)
        grid = self._grid.dwell_ns, self._grid.dwell_deg or 0.0, self._rhi, self._step_ns
        return out[: _cut(time_ns, azimuth_deg, elevation_deg, closing, *grid, self._open, out)]


@helper
def turn_deg(angle_deg: float) -> float:
    """The same direction, from −180° to 180°."""
    return angle_deg - 360 * np.floor(angle_deg / 360 + 0.5)


@helper
def _sector(angle_deg: float, dwell_deg: float, rhi: bool) -> int:
    if not rhi:
        angle_deg = (angle_deg + dwell_deg / 2) % 360 - dwell_deg / 2
    return int(np.floor(angle_deg / dwell_deg + 0.5))


@helper
def _overdue(first_ns: int, time_ns: int, parked: int) -> bool:
    """Once it is plainly parked, a dwell ends on a grid, so that the bands come into step."""
    if parked < 2:
        return abs(time_ns - first_ns) > _LONGEST_SECTOR_NS
    end_ns = ((first_ns + _LEAST_PARKED_NS) // _LONGEST_SECTOR_NS + 1) * _LONGEST_SECTOR_NS
    return not first_ns - _LONGEST_SECTOR_NS <= time_ns < end_ns


@brief_kernel
def _cut(
    time_ns: Integers,
    azimuth_deg: Floats,
    elevation_deg: Floats,
    closing: bool,
    dwell_ns: int,
    dwell_deg: float,
    rhi: bool,
    step_ns: int,
    state: Annotated[np.ndarray, Layout(_OPEN, writable=True)],
    out: Annotated[np.ndarray, Layout(DWELL, writable=True)],
) -> int:
    """Fills `out` with the dwells completed, and counts them. `closing` completes the last."""
    dwell, closed = state[0], 0
    for p in range(len(time_ns) + closing):
        beyond = p == len(time_ns)
        if beyond:
            label, ended = 0, True
        elif dwell_deg:
            angle = elevation_deg[p] if rhi else azimuth_deg[p]
            label = _sector(angle, dwell_deg, rhi) if np.isfinite(angle) else dwell.label
            # Jitter across the edge just passed is not a reversal of the scan.
            near = abs(turn_deg(angle - dwell.label * dwell_deg)) < dwell_deg
            if dwell.rows and label == dwell.previous_label and near:
                label = dwell.label
            ended = label != dwell.label or _overdue(dwell.first_ns, time_ns[p], dwell.parked)
        else:
            inside = 0 <= time_ns[p] - dwell.label * dwell_ns < dwell_ns  # spares a division
            label = dwell.label if inside else time_ns[p] // dwell_ns
            ended = not inside

        dwell.previous_label = dwell.previous_label if dwell.rows else label
        if ended and dwell.rows:
            done = out[closed]
            done.end = p
            done.time_ns = dwell.label * dwell_ns + dwell_ns // 2
            done.dwell_ns = dwell_ns
            around, up = dwell.azimuth_sum / dwell.azimuths, dwell.elevation_sum / dwell.elevations
            done.azimuth_deg = (dwell.first_azimuth + around) % 360
            done.elevation_deg = dwell.first_elevation + up
            done.moved_deg = 2 * np.hypot(around * np.cos(np.radians(done.elevation_deg)), up)
            if dwell_deg:
                done.time_ns = dwell.first_ns + (dwell.last_ns - dwell.first_ns) // 2
                done.dwell_ns = abs(dwell.last_ns - dwell.first_ns) + step_ns
                if rhi and dwell.elevations:
                    done.elevation_deg = dwell.label * dwell_deg
                elif not rhi and dwell.azimuths:
                    done.azimuth_deg = dwell.label * dwell_deg
            if done.azimuth_deg > 359.9999:  # would round up to 360 in single precision
                done.azimuth_deg = 0
            closed += 1
            dwell.rows, dwell.previous_label = 0, dwell.label
            dwell.parked = dwell.parked + 1 if not beyond and label == dwell.label else 0
        if beyond:
            break

        if dwell.rows == 0:
            dwell.label, dwell.first_ns, dwell.azimuths, dwell.elevations = label, time_ns[p], 0, 0
            dwell.azimuth_sum = dwell.elevation_sum = 0.0
        dwell.rows += 1
        dwell.last_ns = time_ns[p]
        if np.isfinite(azimuth_deg[p]):
            if dwell.azimuths == 0:
                dwell.first_azimuth = azimuth_deg[p]
            dwell.azimuth_sum += turn_deg(azimuth_deg[p] - dwell.first_azimuth)
            dwell.azimuths += 1
        if np.isfinite(elevation_deg[p]):
            if dwell.elevations == 0:
                dwell.first_elevation = elevation_deg[p]
            dwell.elevation_sum += turn_deg(elevation_deg[p] - dwell.first_elevation)
            dwell.elevations += 1
    return closed
