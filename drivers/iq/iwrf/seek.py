from dualwave.drivers.iq.iwrf.files import last_time_ns  # noqa  # SHIM
