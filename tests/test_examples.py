import re
import runpy
from pathlib import Path

import pytest

from dualwave.drivers import load_settings
from dualwave.processor import Settings
from dualwave.simulators import Simulation

EXAMPLES = Path(__file__).parents[1] / "examples"


def each(pattern):
    return pytest.mark.parametrize("path", sorted(EXAMPLES.glob(pattern)), ids=lambda p: p.name)


@each("*.py")
def test_a_script_with_no_arguments_says_how_to_call_it(path, monkeypatch):
    """What each one sends is tested beside its receiver."""
    monkeypatch.setattr("sys.argv", [path.name])
    with pytest.raises(SystemExit, match=f"python {path.name} tcp://"):
        runpy.run_path(path)


@each("*.toml")
def test_an_example_suits_the_scene_that_it_names(path):
    scene = re.search(r"--scene (\w+)", path.read_text("utf-8"))[1]
    assert load_settings(path).chain == Settings.of(Simulation.of(scene).settings).chain


@each("*.toml")
def test_the_settings_that_are_commented_out_load_too(path, tmp_path):
    text, count = re.subn(r"(?m)^# (\w+ = )", r"\1", path.read_text("utf-8"))
    (tmp_path / path.name).write_text(text, "utf-8")
    assert count > 5
    assert load_settings(tmp_path / path.name).output.archive == tmp_path / "rays"
