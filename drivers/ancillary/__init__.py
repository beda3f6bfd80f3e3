"""Soundings and radiometers."""
