"""The scope's web security: which requests it answers, and what the browser lets its page do."""

import ipaddress
import re
import socket
from collections.abc import Mapping

HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
        "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
        "require-trusted-types-for 'script'"
    ),
    "Cache-Control": "no-store",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}


def own_names(host: str) -> set[str]:
    """The host names that a scope listening on `host` answers to."""
    machine = socket.gethostname().lower()
    return {"localhost", host.lower(), machine, machine.partition(".")[0]}


def refusal(headers: Mapping[str, str], names: set[str]) -> str | None:
    """The reason for refusing a request, or None to answer it.

    The Host header must be one of `names` or an IP address. Another site can point its own name
    at this server (DNS rebinding), but cannot do so with an address. Any port is accepted,
    because a tunnel changes the port.
    """
    host = headers.get("Host", "").lower()
    match = re.fullmatch(r"(?:(?P<name>[\w.-]+)|\[(?P<ipv6>[\da-f:.]+)\])(?::\d+)?", host)
    if not match or not (match["name"] in names or _is_address(match["name"] or match["ipv6"])):
        return (
            "The scope does not answer to this name. Use its address, or give the name to --listen."
        )
    if headers.get("Origin", f"http://{host}").lower() not in (f"http://{host}", f"https://{host}"):
        return "The scope does not answer other sites' pages."
    return None


def _is_address(text: str) -> bool:
    try:
        ipaddress.ip_address(text)
    except ValueError:
        return False
    return True
