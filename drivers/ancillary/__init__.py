"""Data from instruments beside the radar: soundings, radiometers, ceilometers, disdrometers.

Each family is a package with one module for each outside format, and a tuple `FORMATS` that lists
those modules. `formats.py` says what such a module provides.
"""
