import re

import pytest

from docs import tables
from dualwave.drivers import load_settings
from dualwave.processor import FIELDS, Flag
from dualwave.processor.settings import KEYS

TEXT = {path.name: path.read_text("utf-8") for path in tables.PAGES}


@pytest.mark.parametrize(
    ("page", "names"),
    [("settings.md", KEYS), ("products.md", [*FIELDS, *(flag.name.lower() for flag in Flag)])],
)
def test_the_tables_are_current_and_complete(page, names):
    assert TEXT[page] == tables.refreshed(TEXT[page]), "run `make docs`"
    assert not [name for name in names if f"`{name}`" not in TEXT[page]]


def test_the_example_settings_load(tmp_path):
    example = re.search(r"```toml\n(.*?)```", TEXT["settings.md"], re.DOTALL)[1]
    (tmp_path / "site.toml").write_text(example)
    assert load_settings(tmp_path / "site.toml").chain.dwell_s == 0.064
