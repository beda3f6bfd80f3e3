from dualwave.app.terminal import progress_bar  # noqa  # SHIM
