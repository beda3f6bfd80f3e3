"""Attenuation and liquid water content from two radars that look along one beam.

The signal processor is `dualwave.processor`, the readers and writers are `dualwave.drivers`, and
the simulated radars are `dualwave.simulators`. Importing this package loads none of them.
"""

__version__ = "0.1.0"
