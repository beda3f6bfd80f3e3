"""Reads a time-by-range file, and compares it with the profile that the look-alikes hold."""

from collections import Counter

from numpy.testing import assert_allclose

from dualwave.drivers.reflectivity import read_files
from dualwave.processor.blocks import Moments
from dualwave.processor.settings import BandSettings
from tests.drivers.reflectivity.cloud_files import LINEAR, RANGE_M, SECONDS, START_S

GATED = "time range"


def read(path, **settings):
    return Moments.join(list(read_files([path], BandSettings(**settings), Counter())))


def assert_is_the_profile(moments):
    assert_allclose(moments.reflectivity, LINEAR, rtol=1e-5)
    assert_allclose(moments.radar.gates.range_m, RANGE_M)
    assert_allclose(moments.time_ns - START_S * 10**9, SECONDS * 1e9, atol=1)
