"""The tables between markers in the pages, and the functions that the markers name."""

import importlib
import re
from collections.abc import Iterator, Sequence
from itertools import zip_longest
from pathlib import Path

PAGES = sorted(Path(__file__).parents[1].rglob("*.md"))
_MARKED = re.compile(r"<!-- table: (\S+) -->\n(.*?)<!-- end of table -->", re.DOTALL)
_NUMBER = re.compile(r"[-+−]?\d[\d,]*\.?\d*")

Rows = Iterator[Sequence[object]]  # the heading comes first


def marked(page: str) -> dict[str, str]:
    """The tables that a page now holds, by name."""
    return dict(_MARKED.findall(page))


def rows(name: str) -> Rows | str:
    """A table's rows, or finished Markdown for a part of a page that is not a table."""
    module, function = name.split(".")
    return getattr(importlib.import_module(f"{__package__}.{module}"), function)()


def markdown(name: str) -> str:
    content = rows(name)
    if isinstance(content, str):
        return f"\n{content}\n"
    heading, *body = content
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


def changed_rows(path: Path, name: str) -> list[str]:
    """The rows of a table, as computed afresh, that differ from those in the page."""
    printed = marked(path.read_text("utf-8"))[name].splitlines()
    computed = markdown(name).splitlines()
    pairs = zip_longest(printed, computed, fillvalue="")
    return [new for old, new in pairs if not rows_agree(old, new)]


def rows_agree(printed: str, computed: str) -> bool:
    """Another processor may round differently, so allow 1 in the last digit, or 1 %."""
    if _NUMBER.sub("", printed) != _NUMBER.sub("", computed):
        return False
    for old, new in zip(_NUMBER.findall(printed), _NUMBER.findall(computed), strict=True):
        last_digit = 10.0 ** -len(old.partition(".")[2])
        tolerance = max(1.001 * last_digit, 0.01 * abs(_value(old)))
        if abs(_value(new) - _value(old)) > tolerance:
            return False
    return True


def _value(number: str) -> float:
    return float(number.replace(",", "").replace("−", "-"))


def percent(share: float, decimals: int = 0) -> str:
    return f"{100 * share:.{decimals}f} %"
