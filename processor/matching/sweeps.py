"""Which sweep a short-band dwell with no partner belongs to.

Each change of scan starts a file, and the bands may name a sweep differently or change it a ray
apart. So the long band's names hold, except for sweeps that it plainly missed.
"""

from dualwave.processor.radar import SCANNING, Scan

UNSTATED = Scan()
_SAME_SWEEP_DEG = 0.35  # between two bands' fixed angles; a volume's steps are larger


def lone_scan(own: Scan, before: Scan, last: Scan, coming: Scan, away: bool) -> Scan:
    """From the dwell's `own` scan, its band's `before` it, the `last` ray's and the long band's.

    That band is `away` if its `coming` dwell is still far off.
    """
    if own == before:
        return own if away and last != coming and _kind(own) != _kind(last) else last
    if away:
        counted_alike = coming.sweep - own.sweep in (0, last.sweep - before.sweep)
        return coming if counted_alike and _aimed_alike(own, coming) else own
    other_kind = {_kind(own), _kind(coming)} == {"ppi", "rhi"}
    return own if other_kind and coming != last else coming


def _kind(scan: Scan) -> str:
    return "rhi" if scan.mode == "rhi" else "ppi" if scan.mode in SCANNING else "stare"


def _aimed_alike(one: Scan, other: Scan) -> bool:
    a, b = one.fixed_angle_deg, other.fixed_angle_deg
    return _kind(one) == _kind(other) and (a is None or b is None or abs(a - b) < _SAME_SWEEP_DEG)
