"""The settings of where the rays go, and of the daemon that sends them."""

from pathlib import Path
from typing import Literal, Self

from pydantic import model_validator

from dualwave.processor.settings.section import Section, setting

USUAL_ROTATE_S = 600.0


class OutputSettings(Section):
    """Where the rays go."""

    publish: str | None = setting(
        None, "A ZeroMQ endpoint to bind; `run` binds `tcp://127.0.0.1:5556` by default"
    )
    archive: Path | None = setting(None, "A folder for CfRadial files")
    rotate_s: float | None = setting(
        None,
        "The most data time in a file; by default 600 s, or a day of slow rays",
        ge=1,
        le=86_400,
    )
    compress: bool = setting(False, "Deflate the archive; this costs several times the chain")
    raw: Path | None = setting(None, "A folder in which `run` records the pulses, as IWRF")
    raw_limit_gb: float | None = setting(
        None, "Delete our oldest raw files to keep both bands' under this size", ge=0.001, le=1e9
    )


class DaemonSettings(Section):
    """How `dualwave run` waits, sheds and reports."""

    patience_s: float = setting(
        2.0, "How long a dwell waits for the other band's, or for its own next pulse", gt=0, le=60
    )
    max_lag_s: float = setting(2.0, "Shed dwells when this far behind", gt=0, le=60)
    metrics: str | None = setting(
        None,
        "A port, or `host:port`, to serve `/metrics` and `/health` on; loopback by default",
        coerce_numbers_to_str=True,
    )
    log_format: Literal["text", "json"] = setting("text", "Of each line on stderr")


class SecuritySettings(Section):
    """ZeroMQ CURVE. `dualwave keys` makes the files."""

    key: Path | None = setting(None, "Our own secret key; with `clients`, the rays are encrypted")
    clients: Path | None = setting(
        None, "The public keys that may subscribe: a file of them, or a folder of such files"
    )

    @model_validator(mode="after")
    def _clients_need_a_key(self) -> Self:
        if self.clients and not self.key:
            raise ValueError("clients needs key as well")
        return self
