from itertools import islice

import pytest

from docs.figures import calibration, estimators, runs, tables
from dualwave.processor import FIELDS, Flag
from dualwave.processor.settings import KEYS

TEXT = {path.name: path.read_text("utf-8") for path in tables.PAGES}
TABLES = {name: table for page in TEXT.values() for name, table in tables.marked(page).items()}


@pytest.mark.parametrize(
    ("page", "names"),
    [("settings.md", KEYS), ("fields.md", [*FIELDS, *(flag.name.lower() for flag in Flag)])],
)
def test_the_tables_are_current_and_complete(page, names):
    for name, table in tables.marked(TEXT[page]).items():
        assert table == tables.markdown(name), "run `make docs`"
    assert not [name for name in names if f"`{name}`" not in TEXT[page]]


def test_the_python_page_is_current():
    assert TABLES["api.page"] == tables.markdown("api.page"), "run `make docs`"


@pytest.mark.parametrize(
    ("computed", "agrees"),
    [
        ("| Rain | 0.197 | 71 % | -2760 |", True),
        ("| Rain | 0.199 | 71 % | -2758 |", False),
        ("| Rain | 0.196 | 69 % | -2758 |", False),
        ("| Rain | nan | 71 % | -2758 |", False),
    ],
)
def test_a_figure_may_move_only_by_rounding(computed, agrees):
    assert tables.rows_agree("| Rain | 0.196 | 71 % | -2758 |", computed) == agrees


@pytest.mark.parametrize("name", sorted(TABLES.keys() - {"api.page"}))
def test_each_table_can_still_be_made(name, monkeypatch):
    """Its first row, from few rays. `make validate` does the rest."""
    monkeypatch.setattr(runs, "MOST_RAYS", 64 if "eccles" in name else 16)  # a cube is 64
    monkeypatch.setattr(estimators, "SEEDS", 1)
    monkeypatch.setattr(calibration, "SEEDS", 1)
    heading, first = islice(tables.rows(name), 2)
    assert len(first) == len(heading)
    assert "nan" not in " ".join(map(str, first)).split()
    assert str(heading[-1]).replace("|", r"\|") in TABLES[name], "run `make validate`"


def test_rewriting_a_table_leaves_the_rest_of_its_page(tmp_path):
    page, around = (
        tmp_path / "page.md",
        "a\n<!-- table: reference.flags -->\n{}<!-- end of table -->\nb",
    )
    page.write_text(around.format("stale\n"))
    assert tables.rewrite(page, "reference.flags")
    assert page.read_text("utf-8") == around.format(tables.markdown("reference.flags"))
    assert not tables.rewrite(page, "reference.flags")
