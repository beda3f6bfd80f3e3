from dualwave.app.reports.calibration import estimate_calibration as calibrated  # noqa  # SHIM
