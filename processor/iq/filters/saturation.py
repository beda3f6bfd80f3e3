"""Flags the gates at which the receiver or the digitiser has clipped a sample."""

from dataclasses import replace

import numpy as np

from dualwave.processor.fields import Flag
from dualwave.processor.iq.autocorrelation import INT16_FULL_SCALE
from dualwave.processor.iq.segments import Segment

_MARGIN_DB = 0.1  # allows for the rounding of a sample that was clipped exactly


def clip_level_mw(saturation_dbm: float | None) -> float:
    """The power from which a sample counts as clipped. Infinite if the level is not known."""
    if saturation_dbm is None:
        return np.inf
    return 10 ** ((saturation_dbm - _MARGIN_DB) / 10)


def mark_saturation(segment: Segment, saturation_dbm: float | None) -> Segment:
    """Sets `Flag.SATURATED` at each gate where a received sample clips and was not rejected.

    A sample clips at `saturation_dbm`, or at the full scale of an int16 whose scale is fixed.
    Writers that scale each pulse to fill an int16 reach full scale without clipping. The two
    cannot be told apart in a dwell of one pulse, which therefore needs `saturation_dbm`.
    """
    scale = segment.scale
    clip_mw = np.float64(clip_level_mw(saturation_dbm))
    is_int16 = segment.received.dtype == np.int16
    has_fixed_scale = is_int16 and len(scale) > 1 and scale.min() == scale.max()
    suspect_mw = clip_mw
    if has_fixed_scale:
        full_scale_mw = (INT16_FULL_SCALE * float(scale[0])) ** 2
        suspect_mw = np.minimum(clip_mw, 0.99 * full_scale_mw)

    flags = segment.flags.copy()
    for channel, received in enumerate(segment.received):
        # No sample can clip at a gate whose summed power is under the limit.
        gates = np.flatnonzero(segment.power_sum_mw[channel] >= suspect_mw)
        if not len(gates):
            continue
        i = received[:, gates, 0].astype(np.float32)
        q = received[:, gates, 1].astype(np.float32)
        clipped = (i * i + q * q) * scale[:, None] ** 2 >= clip_mw
        if has_fixed_scale:
            clipped |= np.maximum(np.abs(i), np.abs(q)) >= INT16_FULL_SCALE
        if segment.rejected is not None:
            clipped &= ~segment.rejected[channel][:, gates]
        flags[channel, gates[clipped.any(axis=0)]] |= Flag.SATURATED.value
    return replace(segment, flags=flags)
