"""The tables between markers in the pages, and the functions that the markers name."""

import importlib
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

PAGES = sorted(Path(__file__).parents[1].glob("*.md"))
_MARKED = re.compile(r"<!-- table: (\S+) -->\n(.*?)<!-- end of table -->", re.DOTALL)

Rows = Iterator[Sequence[object]]  # the heading comes first


def marked(page: str) -> dict[str, str]:
    """The tables that a page now holds, by name."""
    return dict(_MARKED.findall(page))


def rows(name: str) -> Rows:
    module, function = name.split(".")
    return getattr(importlib.import_module(f"{__package__}.{module}"), function)()


def markdown(name: str) -> str:
    heading, *body = rows(name)
    lines = (
        "| " + " | ".join(str(cell).replace("|", r"\|") for cell in row) + " |\n"
        for row in (heading, ["---"] * len(heading), *body)
    )
    return f"\n{''.join(lines)}\n"


def rewrite(path: Path, name: str) -> bool:
    """Whether it changed. The page is read last, so that an edit made meanwhile is kept."""
    table = markdown(name)
    old = path.read_text("utf-8")
    start, end = next(each.span(2) for each in _MARKED.finditer(old) if each[1] == name)
    if changed := old[start:end] != table:
        path.write_text(old[:start] + table + old[end:], "utf-8")
    return changed


def percent(share: float, decimals: int = 0) -> str:
    return f"{100 * share:.{decimals}f} %"
