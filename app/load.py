from dualwave.app.simulation.load import Load  # noqa  # SHIM
