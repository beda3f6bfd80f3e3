"""The commands, and the loops that join sources, the pipeline and sinks."""

__all__: list[str] = []
