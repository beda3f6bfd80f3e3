import pytest

pytest.register_assert_rewrite("tests.app.daemon.rig")

from tests.app.daemon.rig import Rig  # noqa: E402


@pytest.fixture
def rig(tmp_path):
    """Not yet started."""
    with Rig(tmp_path) as rig:
        yield rig
