from dualwave.app.simulation.recording import record  # noqa  # SHIM
