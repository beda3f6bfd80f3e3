"""The strip of health, from the daemon's status."""

from collections.abc import Mapping
from typing import Any, Literal

Chip = tuple[Literal["good", "doubt", "bad", "plain"], str]

_BAND_LOOKS: dict[str, Literal["good", "doubt"]] = {"receiving": "good", "waiting": "doubt"}
_SLOW_S = 1.0
_STATUS_OVERDUE_S = 5.0  # one comes each second


def health(status: Mapping[str, Any] | None, age_s: float) -> tuple[list[Chip], list[str]]:
    """The chips of the strip and the daemon's problems, from a status that is `age_s` old."""
    if status is None:
        return [("plain", "No daemon status, as in a replay")], []
    if status.get("state") in ("stopping", "stopped"):
        return [("bad", "Daemon stopped")], []
    if age_s > _STATUS_OVERDUE_S:
        return [("bad", "Daemon silent")], []
    try:
        return _chips(status), [str(problem) for problem in status["problems"]]
    except (AttributeError, KeyError, TypeError, ValueError):
        return [("doubt", "Status unreadable")], []


def _chips(status: Mapping[str, Any]) -> list[Chip]:
    bands, lag_s, rate = status["bands"], status["lag_s"], status["rays_per_s"]
    chips: list[Chip] = [
        (_BAND_LOOKS.get(band["state"], "bad"), f"{name.capitalize()} band {band['state']}")
        for name, band in bands.items()
    ]
    lost = sum(map(_pulses_lost, bands.values()))
    chips += [
        ("plain", f"{rate:.2g} rays/s" if rate < 10 else f"{rate:.0f} rays/s"),
        ("doubt" if lag_s > _SLOW_S else "plain", f"Lag {1000 * lag_s:.0f} ms"),
        ("doubt" if lost else "plain", f"{lost:,} pulses lost"),
    ]
    unwritten = status["not_written"].items()
    return chips + [
        ("doubt", f"{count:,} not written to {name}") for name, count in unwritten if count
    ]


def _pulses_lost(band: Mapping[str, Any]) -> int:
    """A reordered pulse was first counted as missing, and a repeated one was used once."""
    never_came = max(band["pulses_missing"] - band.get("pulses_reordered", 0), 0)
    return never_came + sum(n for cause, n in band["pulses_dropped"].items() if cause != "repeated")
