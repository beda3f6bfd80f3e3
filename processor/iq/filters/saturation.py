"""Samples that the receiver or the digitiser has clipped."""

from dataclasses import dataclass

import numpy as np

from dualwave.processor.iq.autocorrelation import FULL_SCALE

_MARGIN_DB = 0.1  # for the rounding of a sample that was clipped exactly


@dataclass(frozen=True)
class Ceiling:
    saturation_dbm: float | None

    @property
    def mw(self) -> float:
        if self.saturation_dbm is None:
            return np.inf
        return 10 ** ((self.saturation_dbm - _MARGIN_DB) / 10)

    def clipped(
        self, stored: np.ndarray, scale: np.ndarray, total_mw: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The gates that are strong enough to be in doubt, and which of their samples clip.

        Writers that scale each pulse to fill an int16 reach full scale without clipping.
        """
        fixed = stored.dtype == np.int16 and len(scale) > 1 and scale.min() == scale.max()
        full_mw = (FULL_SCALE * float(scale[0])) ** 2 if fixed else np.inf
        hot = np.flatnonzero(total_mw >= np.float64(min(self.mw, 0.99 * full_mw)))
        if not len(hot):
            return hot, np.empty((len(scale), 0), bool)
        i, q = (stored[:, hot, part].astype(np.float32) for part in (0, 1))
        clipped = (i * i + q * q) * scale[:, None] ** 2 >= np.float64(self.mw)
        if fixed:
            clipped |= np.maximum(np.abs(i), np.abs(q)) >= FULL_SCALE
        return hot, clipped
