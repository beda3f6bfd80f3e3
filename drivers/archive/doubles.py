from dualwave.drivers.archive.reader import first_overlapping_file as first_double  # noqa  # SHIM
