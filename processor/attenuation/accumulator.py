from dualwave.processor.attenuation.eccles_mueller import accumulate_cube  # noqa  # SHIM
