"""One band of a home-built radar: python send_pulses.py tcp://127.0.0.1:5601 9.4"""

import itertools
import sys
import time

import msgpack
import numpy as np
import zmq

if len(sys.argv) != 3:
    sys.exit(__doc__)

PULSES = 50  # in each message
GATES = 400
PRT_NS = 1_000_000

radar = {"version": 1, "dtype": "int16", "scale": 1e-6, "frequency_ghz": float(sys.argv[2])}
radar |= {"gates": GATES, "first_gate_m": 150, "gate_spacing_m": 75, "prt_s": PRT_NS / 1e9}
radar |= {"noise_dbm": -77, "radar_constant_db": 60, "azimuth_deg": 0, "elevation_deg": 2}
socket = zmq.Context().socket(zmq.PUB)
socket.bind(sys.argv[1])
rng = np.random.default_rng()
start_ns = time.time_ns()
for number in itertools.count(1, PULSES):
    iq = rng.normal(0, 1000, (PULSES, GATES, 2)).astype("<i2")  # read your digitiser here
    header = radar | {"number": number, "time_ns": start_ns + number * PRT_NS}
    time.sleep(max(header["time_ns"] + PULSES * PRT_NS - time.time_ns(), 0) / 1e9)
    socket.send_multipart([b"pulses", msgpack.packb(header), iq.tobytes()])
