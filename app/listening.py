"""The address on which an HTTP server listens. The scope and the metrics share these rules."""

import ipaddress
import re
import socket

from dualwave.processor.errors import InputError

_ADDRESS = re.compile(r"(?:http://)?(?:(?P<host>[\w.-]+|\[[\da-fA-F:]+\])?:)?(?P<port>\d{1,5})/?")


def parse(text: str, what: str) -> tuple[str, int, socket.AddressFamily]:
    """Reads `port` or `host:port`. The default host is loopback.

    Args:
        text: The address. An IPv6 host goes in square brackets.
        what: The option or setting that gave the address, for the error message.

    Returns:
        The host as a URL spells it, the port, and the address family.
    """
    match = _ADDRESS.fullmatch(text)
    if not match or int(match["port"]) > 65_535:
        raise InputError(f"{what} {text!r}: should be a port, or host:port")
    host = match["host"] or "127.0.0.1"
    family = socket.AF_INET6 if host.startswith("[") else socket.AF_INET
    return host, int(match["port"]), family


def is_loopback(listener: socket.socket) -> bool:
    """Whether only this machine can reach a bound socket."""
    return ipaddress.ip_address(listener.getsockname()[0]).is_loopback
