"""Rays as a subscriber gets them."""

from dataclasses import replace

from dualwave.drivers.messaging.messages import Encoder, decode
from tests.drivers.archive.rays import make_rays


def received(changes=None, **options):
    messages = Encoder().encode(make_rays(**options))
    return [replace(decode(message), **changes or {}) for message in messages]
