"""Steadies the site of pulses from a platform that moves, as each new site starts a file."""

from dualwave.processor.radar import Site, within

_NEAR_DEG, _NEAR_M = 0.01, 25.0  # about a kilometre away, and this much higher or lower
_RESTLESS_NS = 5 * 10**9  # a site that changes less often is taken as it is
_AFRESH_NS = 60 * 10**9  # on a grid, so that the site does not depend on where reading began


class SteadySite:
    def __init__(self) -> None:
        self._stated = self._held = Site()
        self._changed_ns = 0

    def __call__(self, stated: Site, time_ns: int) -> Site:
        if stated != self._stated:
            restless = abs(time_ns - self._changed_ns) < _RESTLESS_NS
            same_minute = time_ns // _AFRESH_NS == self._changed_ns // _AFRESH_NS
            if not (restless and same_minute and _near(self._held, stated)):
                self._held = stated
            self._stated, self._changed_ns = stated, time_ns
        return self._held


def _near(one: Site, other: Site) -> bool:
    return (
        one.name == other.name
        and within(one.latitude_deg, other.latitude_deg, _NEAR_DEG)
        and within(one.longitude_deg, other.longitude_deg, _NEAR_DEG)
        and within(one.altitude_m, other.altitude_m, _NEAR_M)
    )
