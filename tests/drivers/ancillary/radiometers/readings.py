"""What the made-up radiometer files share."""

import numpy as np

NAN = np.nan
NOON_S = 1_705_924_800  # 2024-01-22 12:00 UTC
RPG_NOON_S = NOON_S - 978_307_200
SINCE_NOON = {"units": "seconds since 2024-01-22 12:00:00 0:00"}
GRAMS = {"units": "g m-2"}
LWP_FLOAT, LWP_INTEGER, IWV_INTEGER = 934501978, 934501000, 594811000
PLAIN = """time,lwp (g/m2),iwv (kg/m2)
2024-01-22 12:00:00,100.5,12.5
2024-01-22 12:00:10,-3.5,13.5
"""


def seconds(paths):
    return (paths.time_ns - NOON_S * 10**9) / 1e9
