"""Filters for a radar's own faults. Each maps a `Segment` to a `Segment`, before integration.

Their thresholds have been tried on simulated I/Q only.
"""
