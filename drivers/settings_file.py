"""Settings from a TOML file and from `--set section.key=value`."""

import logging
import os
import re
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, get_args

from dualwave.drivers.text import read_text
from dualwave.processor.errors import InputError
from dualwave.processor.settings import KEYS, Settings

log = logging.getLogger(__name__)

FORMAT_VERSION = 1  # a file may say `version = 1`; one that does not is taken to be version 1
_LIMIT_BYTES = 1 << 20
_DWELLS = {"chain.dwell_s", "chain.dwell_deg"}
_TYPOGRAPHY = str.maketrans("“”„‘’−\xa0", '"""\'\'- ')
# Not 1,000, which might be a thousand.
_DECIMAL_COMMA = re.compile(r"^(\s*[-+]?(?:0|\d+(?!\d|,\d{3}(?!\d)))),(\d+\s*(?:#.*)?)$")


def load_settings(path: str | Path | None = None, overrides: Sequence[str] | None = ()) -> Settings:
    """The file's settings, if there is one, and then each `section.key=value` in turn.

    Paths in the file are relative to the file.
    """
    filed = _read_file(Path(path)) if path else {}
    given = _with_paths(dict(map(_assignment, overrides or ())), Path(), "--set ")
    if given.keys() & _DWELLS:  # either kind of dwell replaces the other
        filed = {key: value for key, value in filed.items() if key not in _DWELLS}
    try:
        return Settings.of(filed | given)
    except InputError as error:
        if not path or any(key in str(error) for key in given):
            raise
        raise InputError(f"{path}: {error}") from None


def _read_file(path: Path) -> dict[str, Any]:
    text = read_text(path, _LIMIT_BYTES)
    try:
        try:
            table = tomllib.loads(text)
        except tomllib.TOMLDecodeError:
            table = tomllib.loads(_tidied(text, path))
    except (tomllib.TOMLDecodeError, RecursionError, ValueError) as error:
        raise InputError(f"{path}: {error}{_faulty_line(text, str(error))}") from None

    values: dict[str, Any] = {}
    for key, value in _flattened(table):
        if key in values:
            raise InputError(f"{path}: {key} is set twice")
        values[key] = value
    if (version := values.pop("version", FORMAT_VERSION)) not in (
        FORMAT_VERSION,
        f"{FORMAT_VERSION}",
    ):
        raise InputError(f"{path}: version {version!r}, but this dualwave reads {FORMAT_VERSION}")
    return _with_paths(values, path.parent, f"{path}: ")


def _with_paths(values: dict[str, Any], folder: Path, place: str) -> dict[str, Any]:
    """`values`, with each setting that names a file or folder taken from `folder`."""
    paths = {}
    for key, value in values.items():
        if isinstance(value, str) and Path in _types(key):
            if not value.strip() or "\0" in value:
                raise InputError(f"{place}{key} = {value!r}: give a path, or leave it out")
            paths[key] = folder / os.path.expanduser(value)  # noqa: PTH111, Path's can raise
    return values | paths


def _tidied(text: str, path: Path) -> str:
    """Mends what word processors and locales do to TOML, keeping the line numbers."""
    lines = text.translate(_TYPOGRAPHY).split("\n")
    start = next((n for n, line in enumerate(lines) if re.match(r"[^#]*[=\[]", line)), 0)
    for n, line in enumerate(lines):
        if line.startswith("```"):  # pasted from a page of Markdown
            lines[n] = ""
        elif n < start and line.strip() and not line.lstrip().startswith("#"):
            log.warning("%s, line %d: taken as a title: %s", path, n + 1, line.strip()[:80])
            lines[n] = ""
        elif "=" in line:
            key, value = line.split("=", 1)
            value = re.sub(r"(?i)^\s*(true|false)\b", lambda word: word[0].lower(), value)
            lines[n] = key + "=" + _DECIMAL_COMMA.sub(r"\1.\2", value)
    return "\n".join(lines)


def _faulty_line(text: str, message: str) -> str:
    number = re.search(r"at line (\d+)", message)
    return ": " + text.split("\n")[int(number[1]) - 1].strip()[:80] if number else ""


def _flattened(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in table.items():
        key = prefix + name.strip().lower()
        if isinstance(value, dict) and not prefix:
            yield from _flattened(value, key + ".")
        else:
            yield key, value


def _assignment(text: str) -> tuple[str, Any]:
    key, equals, value = (part.strip() for part in text.partition("="))
    if not equals:
        raise InputError(f"--set {text}: expected section.key=value")
    key = key.lower()
    try:
        parsed = tomllib.loads("value = " + _DECIMAL_COMMA.sub(r"\1.\2", value))["value"]
    except (tomllib.TOMLDecodeError, RecursionError, ValueError):
        return key, value
    is_text = {str, Path} & set(_types(key))  # a folder may be called 2025
    return key, value if is_text and not isinstance(parsed, str) else parsed


def _types(key: str) -> tuple[Any, ...]:
    return get_args(KEYS[key].annotation) if key in KEYS else ()
