"""Brings the two bands to the same time, beam and gates."""
