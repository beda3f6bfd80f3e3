import re
from pathlib import Path

import pytest

from dualwave.drivers import load_settings
from dualwave.processor import Settings
from dualwave.simulators import Simulation

EXAMPLES = sorted((Path(__file__).parents[1] / "examples").glob("*.toml"))

pytestmark = pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.name)


def test_an_example_suits_the_scene_that_it_names(path):
    scene = re.search(r"--scene (\w+)", path.read_text("utf-8"))[1]
    assert load_settings(path).chain == Settings.of(Simulation.of(scene).settings).chain


def test_the_settings_that_are_commented_out_load_too(path, tmp_path):
    text, count = re.subn(r"(?m)^# (\w+ = )", r"\1", path.read_text("utf-8"))
    (tmp_path / path.name).write_text(text, "utf-8")
    assert count > 5
    assert load_settings(tmp_path / path.name).output.archive == tmp_path / "rays"
