"""Cures for an imperfect radar. Each works on a batch of pulses, before they are averaged."""
