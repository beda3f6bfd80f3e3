"""Brings the two bands to the same time (`pairing`), beam width (`beams`) and gates (`gates`)."""
