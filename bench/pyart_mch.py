"""Run by pyart-mch's own Python: times its reflectivity once for each line that it is sent.

python pyart_mch.py INPUT.npz OUTPUT.npy
"""

import sys
from types import SimpleNamespace

import numpy as np
from pyart.retrieve import compute_reflectivity_iq

given = np.load(sys.argv[1])
iq = given["iq"]  # (ray, gate, pulse), the order that it wants
radar = SimpleNamespace(
    nrays=iq.shape[0],
    ngates=iq.shape[1],
    range={"data": given["range_m"]},
    fields={
        "signal_hh": {"data": iq},
        "noise_hh": {"data": np.broadcast_to(given["noise_mw"], iq.shape)},
    },
    radar_calibration={
        "dBADU_to_dBm_hh": {"data": [0.0]},
        "calibration_constant_hh": {"data": [float(given["constant_db"])]},
    },
)
for _ in sys.stdin:
    dbz = compute_reflectivity_iq(radar, True, signal_field="signal_hh", noise_field="noise_hh")
    print("done", flush=True)
np.save(sys.argv[2], np.ma.filled(dbz["data"], np.nan))
