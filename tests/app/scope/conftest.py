import os
import shutil

import pytest

from dualwave.app.scope.history import History
from dualwave.app.scope.server import serving

QUIET = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-gpu",
    "--disable-quic",
    "--disable-sync",
]


@pytest.fixture
def served():
    """An empty history, and the address of its scope."""
    history = History()
    with serving(history, "0", "tcp://127.0.0.1:5556") as address:
        yield history, address


@pytest.fixture(scope="module")
def browser():
    if not (path := shutil.which("chromium") or shutil.which("chromium-browser")):
        if os.environ.get("CI"):
            pytest.fail("CI must run the browser tests, but there is no chromium on PATH")
        pytest.skip("the scope's page is not tested: there is no chromium on PATH")
    from playwright.sync_api import expect, sync_playwright

    expect.set_options(timeout=60_000)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=QUIET)


@pytest.fixture
def page(browser):
    """A HiDPI tab. A script error, a breach of the policy or an outside request fails the test."""
    page, faults = browser.new_page(device_scale_factor=1.5), []
    page.on("pageerror", faults.append)
    page.on("console", lambda said: "Content Security" in said.text and faults.append(said.text))
    page.on("request", lambda asked: "//127.0.0.1:" in asked.url or faults.append(asked.url))
    yield page
    page.close()
    assert not faults
