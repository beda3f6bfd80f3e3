"""Who may ask, and what the page may do."""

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
    """The names that a scope listening on `host` answers to."""
    machine = socket.gethostname().lower()
    return {"localhost", host.lower(), machine, machine.partition(".")[0]}


def refusal(headers: Mapping[str, str], names: set[str]) -> str | None:
    """Why a request is refused, if it is.

    Another site can point a name of its own at us (DNS rebinding), but not a bare address. Any
    port will do, since a tunnel changes it.
    """
    host = headers.get("Host", "").lower()
    found = re.fullmatch(r"(?:([\w.-]+)|\[([\da-f:.]+)\])(?::\d+)?", host)
    if not found or not (found[1] in names or _is_address(found[1] or found[2])):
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
