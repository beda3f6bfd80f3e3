"""IWRF time series, the I/Q format of NCAR and CSU-CHILL: files, a TCP client and a writer.

Bytes pass through `scanner` (packets), `stream` (radars), `decoder` (blocks) and `samples`.
"""

from dualwave.drivers.iq.iwrf.client import IwrfClient
from dualwave.drivers.iq.iwrf.encoder import IwrfEncoder
from dualwave.drivers.iq.iwrf.files import Survey, looks_like, read_files, survey
from dualwave.drivers.iq.iwrf.recorder import Recorder

__all__ = ["IwrfClient", "IwrfEncoder", "Recorder", "Survey", "looks_like", "read_files", "survey"]
