"""Where the scope and the metrics listen."""

import ipaddress
import re
import socket

from dualwave.processor.errors import InputError


def parse(text: str, what: str) -> tuple[str, int, socket.AddressFamily]:
    """The host as a URL spells it, the port and the family. `what` names the option in an error."""
    found = re.fullmatch(r"(?:http://)?(?:([\w.-]+|\[[\da-fA-F:]+\])?:)?(\d{1,5})/?", text)
    if not found or int(found[2]) > 65_535:
        raise InputError(f"{what} {text!r}: should be a port, or host:port")
    host = found[1] or "127.0.0.1"
    return host, int(found[2]), socket.AF_INET6 if host[0] == "[" else socket.AF_INET


def is_loopback(listener: socket.socket) -> bool:
    return ipaddress.ip_address(listener.getsockname()[0]).is_loopback
