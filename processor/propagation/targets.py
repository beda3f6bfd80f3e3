"""What a ceilometer or a Cloudnet classification says of the targets along each ray."""

from typing import NamedTuple

import numpy as np


class TargetHints(NamedTuple):
    """Other instruments' view of a block of rays. A member is None if there is no such instrument.

    Attributes:
        cloud_base_m: The lowest liquid cloud base above sea level, shape (ray,). Infinite if the
            ceilometer saw none, and NaN if it has no reading near the ray's time.
        target: `Target` values as int8, shape (ray, gate). `Target.UNKNOWN` where it cannot say.
    """

    cloud_base_m: np.ndarray | None = None
    target: np.ndarray | None = None
