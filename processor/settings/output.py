"""The settings of where the rays go."""

from pathlib import Path

from dualwave.processor.settings.section import Section, setting


class OutputSettings(Section):
    """Where the rays go."""

    publish: str | None = setting(
        None, "A ZeroMQ endpoint to bind; `run` binds `tcp://127.0.0.1:5556` by default"
    )
    archive: Path | None = setting(None, "A folder for CfRadial files")
    rotate_s: float = setting(
        600.0, "Start a new file at each multiple of this time", ge=1, le=86_400
    )
    compress: bool = setting(False, "Deflate the archive; this costs several times the chain")
