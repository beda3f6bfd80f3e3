"""Liquid water path (LWP) from a microwave radiometer, with a beacon or at two wavelengths."""
