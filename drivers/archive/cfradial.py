from dualwave.drivers.archive.reader import archive_files  # noqa  # SHIM
from dualwave.drivers.archive.reader import last_time_ns  # noqa  # SHIM
from dualwave.drivers.archive.reader import read_archive  # noqa  # SHIM
