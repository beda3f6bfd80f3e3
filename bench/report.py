"""The table that the benchmarks end with."""

import os
import platform
import re
from importlib.metadata import version
from pathlib import Path
from typing import NoReturn

import pytest

PAGE = Path(__file__).parents[1] / "docs" / "reference" / "speed.md"
_MARKED = re.compile(r"(?<=<!-- make bench -->\n).*?(?=<!-- end of make bench -->)", re.DOTALL)
_HEADING = "Measure", "Beside", "Ratio", "Target", "Met"

Row = tuple[str, str, str, str, str]


class Table:
    """A missed target is a row that says so. Only a wrong result fails a benchmark."""

    def __init__(self, rows: list[Row]) -> None:
        self._rows = rows

    def ratio(self, measure: str, peer: str, ratio: float) -> None:
        """A comparison that has no target."""
        self._rows.append((measure, peer, _figure(ratio), "", ""))

    def at_least(self, target: float, measure: str, peer: str, ratio: float) -> None:
        self._add(measure, peer, ratio, f"≥ {target:g}", ratio >= target)

    def at_most(self, target: float, measure: str, peer: str, ratio: float) -> None:
        self._add(measure, peer, ratio, f"≤ {target:g}", ratio <= target)

    def skip(self, measure: str, why: str) -> NoReturn:
        self._rows.append((measure, why, "", "", "skipped"))
        pytest.skip(why)

    def _add(self, measure: str, peer: str, ratio: float, target: str, met: bool) -> None:
        self._rows.append((measure, peer, _figure(ratio), target, "yes" if met else "**no**"))


def _figure(ratio: float) -> str:
    return f"{ratio:.3g}" if ratio < 100 else f"{ratio:.0f}"


def rate(size_bytes: float, seconds: float) -> str:
    return f"{size_bytes / seconds / 1e9:.3g} GB/s"


def markdown(rows: list[Row]) -> str:
    lines = [f"| {' | '.join(row)} |" for row in (_HEADING, ["---"] * len(_HEADING), *rows)]
    return "\n".join(["", *lines, "", _machine(), ""])


def write(text: str) -> None:
    PAGE.write_text(_MARKED.sub(lambda _: text + "\n", PAGE.read_text("utf-8")), "utf-8")


def _machine() -> str:
    from llvmlite.binding import get_host_cpu_name

    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return (
        f"{named[1] if named else platform.machine()} ({get_host_cpu_name()}), "
        f"{os.cpu_count()} cores, {platform.system()}; Python {platform.python_version()}, "
        f"numba {version('numba')}, NumPy {version('numpy')}."
    )
