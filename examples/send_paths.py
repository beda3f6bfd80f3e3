"""A radiometer's readings, one a second: python send_paths.py tcp://127.0.0.1:5603"""

import sys
import time

import msgpack
import zmq

if len(sys.argv) != 2:
    sys.exit(__doc__)

socket = zmq.Context().socket(zmq.PUB)
socket.bind(sys.argv[1])
while True:
    reading = {"liquid_g_m2": 120.0, "vapour_kg_m2": 21.5, "rain": False}  # read yours here
    message = {"version": 1, "time_ns": time.time_ns(), "liquid_error_g_m2": 20.0} | reading
    socket.send_multipart([b"paths", msgpack.packb(message)])
    time.sleep(1)
