from dualwave.processor.propagation.ancillary import BeamLwp as Reading  # noqa  # SHIM
