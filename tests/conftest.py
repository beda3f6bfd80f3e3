import os
import signal
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")

# A shell's background job ignores Ctrl-C, and so would every process that a test starts.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session")
def reference_data():
    """Third-party files, which cannot be shipped with the project."""
    if not (folder := os.environ.get("DUALWAVE_REFERENCE_DATA")):
        pytest.skip("DUALWAVE_REFERENCE_DATA does not name a folder of third-party files")
    return Path(folder)
