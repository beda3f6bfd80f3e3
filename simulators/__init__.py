"""Radars looking through scenes with a known truth."""
