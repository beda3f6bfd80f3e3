"""What `dualwave radiometer` and `dualwave simulate --radiometer` do."""
