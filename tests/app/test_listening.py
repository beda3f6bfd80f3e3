from socket import AF_INET, AF_INET6
from types import SimpleNamespace

import pytest

from dualwave.app.listening import is_loopback, parse
from dualwave.processor import InputError


def test_the_host_is_loopback_unless_one_is_named():
    assert parse("80", "") == parse(":80", "") == ("127.0.0.1", 80, AF_INET)
    assert parse("http://localhost:0/", "") == ("localhost", 0, AF_INET)
    assert parse("[::1]:65535", "") == ("[::1]", 65535, AF_INET6)


@pytest.mark.parametrize("text", ["", "65536", "localhost", "::1:80"])
def test_anything_else_is_refused_under_the_options_name(text):
    with pytest.raises(InputError, match=f"^--listen '{text}': should be a port"):
        parse(text, "--listen")


@pytest.mark.parametrize(
    ("host", "loopback"), [("127.0.0.2", True), ("::1", True), ("0.0.0.0", False), ("::12", False)]
)
def test_loopback_is_known_by_the_bound_address(host, loopback):
    assert is_loopback(SimpleNamespace(getsockname=lambda: (host, 80))) == loopback
