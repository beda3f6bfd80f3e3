"""IWRF packets built field by field, sharing nothing with the product."""

import struct
from collections import Counter

import numpy as np

from dualwave.drivers.iq.iwrf import read_files
from dualwave.processor.settings import BandSettings

GATES, START_S = 40, 1_700_000_000
STORED = {1: "f4", 2: "i2", 3: "i2", 4: "u2", 5: "i4"}


def packet(kind, size, *fields, order="<", radar_id=0, payload=b""):
    head = bytearray(size)
    prefix = (0, "iiqii", 0x77770000 + kind, size + len(payload), 0, 1, radar_id)
    for offset, layout, *values in (prefix, *fields):
        struct.pack_into(order + layout, head, offset, *values)
    return bytes(head) + payload


def metadata(cm=10.0, mode=1, noise=(-77, -9999, -75, -9999), prf_mode=1, **common):
    return b"".join([
        packet(1, 64, (56, "8s", b"****~~~~"), **common),
        packet(2, 256, (72, "3f", 1, 1, cm), (192, "12s", b"Test\x1b radar"), **common),
        packet(3, 4096, (56, "i", 8), (116, "f", 0.5), **common),
        packet(5, 256, (56, "4if", mode, 1, prf_mode, 1, 1000), (92, "2f", 75, 150), **common),
        packet(8, 512, (56, "55f", *[-9999] * 55), (116, "4f", *noise),
               (148, "4f", -45, -9999, -41, -9999), (280, "f", 0.5), **common),
    ])  # fmt: skip


def stored_for(number, encoding=2, shape=(1, GATES)):
    """(channel, gate, 2) samples that depend on the pulse's number alone."""
    values = np.random.default_rng(number).integers(-32768, 32768, (*shape, 2))
    return (values * (1000 if encoding == 5 else 1)).astype(STORED[encoding])


def pulse(number, *fields, encoding=2, channels=1, burst=0, order="<", radar_id=0, spare=b""):
    stored = stored_for(number, encoding, (channels, GATES + burst))
    return packet(
        0x0C,
        256,
        (24, "qi", START_S + number // 1000, number % 1000 * 10**6),
        (56, "qi", number, 8),
        (80, "4f", 0.5, number / 10, 0.6, number / 10),
        (96, "3f4i", 1e-3, 1e-3, 1.0, GATES, channels, encoding, 1),
        (204, "2fi", 1e-4 * (1 + number % 7), 0, burst),
        *fields,
        order=order,
        radar_id=radar_id,
        payload=stored.astype(order + STORED[encoding]).tobytes() + spare,
    )


def pulses(first, stop, *fields, **options):
    return b"".join(pulse(number, *fields, **options) for number in range(first, stop))


def read(folder, *contents, **settings):
    """The blocks and the damage in files with these contents."""
    paths = [folder / f"part{index}.iwrf_ts" for index in range(len(contents))]
    for path, content in zip(paths, contents, strict=True):
        path.unlink(missing_ok=True)  # earlier blocks may still have it mapped
        path.write_bytes(content)
    counts = Counter()
    blocks = list(read_files(paths, BandSettings(**settings), counts))
    assert counts.pop("bytes") == sum(map(len, contents))
    return blocks, dict(counts)


def column(blocks, name="number"):
    return [value for block in blocks for value in getattr(block, name).tolist()]


def each_pulse(blocks):
    """Everything about each pulse, however the pulses are grouped."""
    return [
        (block.radar, block.scan, block.number[p], block.time_ns[p], iq.tobytes())
        for block in blocks
        for p, iq in enumerate(block.iq())
    ]


def troubled():
    """A stream with a late start, changes, and every kind of damage."""
    return b"".join([
        pulse(0)[100:], pulses(1, 5), metadata(), pulses(5, 9), b"w" * 7, pulses(9, 12),
        pulse(12)[:300], pulses(13, 16), pulse(16, (4, "i", 3 * 416)), pulses(17, 22),
        metadata(cm=3.2), pulse(22, (208, "f", 0.25)), pulses(23, 30, (96, "2f", 2e-3, 2e-3)),
        pulse(30, (4, "i", -5)), pulses(31, 35, order=">"), pulse(35)[:-9],
    ])  # fmt: skip
