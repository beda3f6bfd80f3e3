from dualwave.processor.iq.front_end import SteadySite  # noqa  # SHIM
