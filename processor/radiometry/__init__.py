"""Liquid water from a microwave radiometer's brightness, with a beacon or at two wavelengths."""
