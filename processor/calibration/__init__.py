"""`dualwave calibrate`: the offsets between the two bands, estimated from ordinary weather."""
