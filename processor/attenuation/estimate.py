from dualwave.processor.attenuation.dwr import Dwr as Ratio  # noqa  # SHIM
