"""Absorption by oxygen and water vapour, and the tables of their lines.

The symbols are those of the sources: f is the frequency in GHz, p the pressure of dry air and e
that of vapour in hPa, and theta is 300 K over the temperature.
"""

import numpy as np

from dualwave.processor.errors import InputError
from dualwave.processor.propagation.atmosphere import Air

# Colón-Díaz, Cruz-Pol and Sekelsky scale the vapour line's strength, its width and the continuum
# by these factors. Each key is a band's limits in GHz.
_CRUZ_POL_SCALES = {(26.5, 40.0): (1.064, 1.066, 1.234), (75.0, 110.0): (1.0, 1.0, 1.2)}
_CRUZ_POL_OXYGEN_SCALE = 1.074


def gas_attenuation(frequency_ghz: float, air: Air, model: str = "itu-p676") -> np.ndarray:
    """One-way specific attenuation by oxygen and water vapour.

    Args:
        frequency_ghz: The radar's or radiometer's frequency.
        air: Pressure, temperature and vapour pressure, of any one shape.
        model: "itu-p676" is ITU-R P.676-13, line by line. "cruz-pol" is Colón-Díaz, Cruz-Pol and
            Sekelsky, eqs. 1 to 12, which hold only at Ka and W band.

    Returns:
        Attenuation in dB/km, shaped like the air.
    """
    # The last axis is for the lines.
    total_hpa, temperature_k, e = (np.asarray(values, float)[..., np.newaxis] for values in air)
    f = float(frequency_ghz)
    p = np.maximum(total_hpa - e, 0)
    theta = 300 / temperature_k
    if model == "itu-p676":
        attenuation_db_km = _itu_oxygen(f, p, e, theta) + _itu_vapour(f, p, e, theta)
    elif model == "cruz-pol":
        attenuation_db_km = _cruz_pol_vapour(f, p, e, theta) + _rosenkranz_oxygen(f, p, e, theta)
    else:
        raise InputError(f"atmosphere.gas: no gas model is called {model!r}")
    return attenuation_db_km[..., 0]


def _itu_oxygen(f: float, p: np.ndarray, e: np.ndarray, theta: np.ndarray) -> np.ndarray:
    """ITU-R P.676-13, annex 1: the lines, oxygen's Debye spectrum and nitrogen's continuum."""
    centre, a1, a2, a3, a4, a5, a6 = np.transpose(_OXYGEN_LINES)
    strength = a1 * 1e-7 * p * theta**3 * np.exp(a2 * (1 - theta))
    width = a3 * 1e-4 * (p * theta ** (0.8 - a4) + 1.1 * e * theta)
    width = np.sqrt(width**2 + 2.25e-6)  # Zeeman splitting
    interference = (a5 + a6 * theta) * 1e-4 * (p + e) * theta**0.8
    d = 5.6e-4 * (p + e) * theta**0.8
    debye = 6.14e-5 * d / (d**2 + f**2)
    nitrogen = 1.4e-12 * p * theta**1.5 / (1 + 1.9e-5 * f**1.5)
    continuum = f * p * theta**2 * (debye + nitrogen)
    return 0.1820 * f * (_sum_lines(f, centre, strength, width, interference) + continuum)


def _itu_vapour(f: float, p: np.ndarray, e: np.ndarray, theta: np.ndarray) -> np.ndarray:
    """ITU-R P.676-13, annex 1: the water vapour lines."""
    centre, b1, b2, b3, b4, b5, b6 = np.transpose(_VAPOUR_LINES)
    strength = b1 * 0.1 * e * theta**3.5 * np.exp(b2 * (1 - theta))
    width = b3 * 1e-4 * (p * theta**b4 + b5 * e * theta**b6)
    width = 0.535 * width + np.sqrt(0.217 * width**2 + 2.1316e-12 * centre**2 / theta)  # Doppler
    return 0.1820 * f * _sum_lines(f, centre, strength, width, 0.0)


def _sum_lines(
    f: float,
    centre: np.ndarray,
    strength: np.ndarray,
    width: np.ndarray,
    interference: np.ndarray | float,
) -> np.ndarray:
    shape = sum((width - interference * x) / (x**2 + width**2) for x in (centre - f, centre + f))
    return np.sum(strength * (f / centre) * shape, axis=-1, keepdims=True)


def _cruz_pol_vapour(f: float, p: np.ndarray, e: np.ndarray, theta: np.ndarray) -> np.ndarray:
    """Colón-Díaz, Cruz-Pol and Sekelsky, eqs. 1 to 4. They omit the width, which is Liebe's."""
    scales = [scales for (low, high), scales in _CRUZ_POL_SCALES.items() if low <= f <= high]
    if not scales:
        raise InputError(
            f"atmosphere.gas: cruz-pol holds at Ka band (26.5 to 40 GHz) and W band "
            f"(75 to 110 GHz), not at {f:g} GHz; use itu-p676"
        )
    c_line, c_width, c_continuum = scales[0]
    centre = 22.235
    strength = 0.0109 * c_line * e * theta**3.5 * np.exp(2.143 * (1 - theta))
    width = 0.002784 * c_width * (p * theta**0.6 + 4.8 * e * theta**1.1)
    shape = width / centre * sum(1 / (x**2 + width**2) for x in (centre - f, centre + f))
    continuum = c_continuum * (1.13e-8 * e * p * theta**3 + 3.57e-7 * e**2 * theta**10.5)
    return 0.182 * f**2 * (strength * shape + continuum)


def _rosenkranz_oxygen(f: float, p: np.ndarray, e: np.ndarray, theta: np.ndarray) -> np.ndarray:
    """Colón-Díaz et al., eqs. 5 to 12. They omit the lines, which are Rosenkranz's (1975)."""
    n, plus_ghz, minus_ghz, y_plus, y_minus = np.transpose(_ROSENKRANZ_OXYGEN_LINES)
    atmospheres = (p + e) / 1013
    population = 4.6e-3 * theta * (2 * n + 1) * np.exp(-6.89e-3 * n * (n + 1) * theta)
    width = 1.18 * atmospheres * theta**0.85
    debye_width = 0.49 * atmospheres * theta**0.89  # eq. 10 has 1.18, but 0.49 agrees with P.676

    def branch(centre: np.ndarray, y: np.ndarray, d_squared: np.ndarray) -> list[np.ndarray]:
        offsets = (f - centre, -f - centre)
        return [(width * d_squared + (p + e) * x * y) / (x**2 + width**2) for x in offsets]

    plus = branch(plus_ghz, y_plus, n * (2 * n + 3) / ((n + 1) * (2 * n + 1)))
    minus = branch(minus_ghz, y_minus, (n + 1) * (2 * n - 1) / (n * (2 * n + 1)))
    shape = sum(plus + minus)
    spectrum = np.sum(population * shape, axis=-1, keepdims=True)
    spectrum += 0.7 * debye_width / (f**2 + debye_width**2)
    return _CRUZ_POL_OXYGEN_SCALE * 1.61e-2 * f**2 * atmospheres * theta**2 * spectrum


# ITU-R P.676, annex 1, table 1: the line's frequency in GHz, then a₁ to a₆.
_OXYGEN_LINES = (
    (50.474214, 0.975, 9.651, 6.69, 0.0, 2.566, 6.85),
    (50.987745, 2.529, 8.653, 7.17, 0.0, 2.246, 6.8),
    (51.50336, 6.193, 7.709, 7.64, 0.0, 1.947, 6.729),
    (52.021429, 14.32, 6.819, 8.11, 0.0, 1.667, 6.64),
    (52.542418, 31.24, 5.983, 8.58, 0.0, 1.388, 6.526),
    (53.066934, 64.29, 5.201, 9.06, 0.0, 1.349, 6.206),
    (53.595775, 124.6, 4.474, 9.55, 0.0, 2.227, 5.085),
    (54.130025, 227.3, 3.8, 9.96, 0.0, 3.17, 3.75),
    (54.67118, 389.7, 3.182, 10.37, 0.0, 3.558, 2.654),
    (55.221384, 627.1, 2.618, 10.89, 0.0, 2.56, 2.952),
    (55.783815, 945.3, 2.109, 11.34, 0.0, -1.172, 6.135),
    (56.264774, 543.4, 0.014, 17.03, 0.0, 3.525, -0.978),
    (56.363399, 1331.8, 1.654, 11.89, 0.0, -2.378, 6.547),
    (56.968211, 1746.6, 1.255, 12.23, 0.0, -3.545, 6.451),
    (57.612486, 2120.1, 0.91, 12.62, 0.0, -5.416, 6.056),
    (58.323877, 2363.7, 0.621, 12.95, 0.0, -1.932, 0.436),
    (58.446588, 1442.1, 0.083, 14.91, 0.0, 6.768, -1.273),
    (59.164204, 2379.9, 0.387, 13.53, 0.0, -6.561, 2.309),
    (59.590983, 2090.7, 0.207, 14.08, 0.0, 6.957, -0.776),
    (60.306056, 2103.4, 0.207, 14.15, 0.0, -6.395, 0.699),
    (60.434778, 2438.0, 0.386, 13.39, 0.0, 6.342, -2.825),
    (61.150562, 2479.5, 0.621, 12.92, 0.0, 1.014, -0.584),
    (61.800158, 2275.9, 0.91, 12.63, 0.0, 5.014, -6.619),
    (62.41122, 1915.4, 1.255, 12.17, 0.0, 3.029, -6.759),
    (62.486253, 1503.0, 0.083, 15.13, 0.0, -4.499, 0.844),
    (62.997984, 1490.2, 1.654, 11.74, 0.0, 1.856, -6.675),
    (63.568526, 1078.0, 2.108, 11.34, 0.0, 0.658, -6.139),
    (64.127775, 728.7, 2.617, 10.88, 0.0, -3.036, -2.895),
    (64.67891, 461.3, 3.181, 10.38, 0.0, -3.968, -2.59),
    (65.224078, 274.0, 3.8, 9.96, 0.0, -3.528, -3.68),
    (65.764779, 153.0, 4.473, 9.55, 0.0, -2.548, -5.002),
    (66.302096, 80.4, 5.2, 9.06, 0.0, -1.66, -6.091),
    (66.836834, 39.8, 5.982, 8.58, 0.0, -1.68, -6.393),
    (67.369601, 18.56, 6.818, 8.11, 0.0, -1.956, -6.475),
    (67.900868, 8.172, 7.708, 7.64, 0.0, -2.216, -6.545),
    (68.431006, 3.397, 8.652, 7.17, 0.0, -2.492, -6.6),
    (68.960312, 1.334, 9.65, 6.69, 0.0, -2.773, -6.65),
    (118.750334, 940.3, 0.01, 16.64, 0.0, -0.439, 0.079),
    (368.498246, 67.4, 0.048, 16.4, 0.0, 0.0, 0.0),
    (424.76302, 637.7, 0.044, 16.4, 0.0, 0.0, 0.0),
    (487.249273, 237.4, 0.049, 16.0, 0.0, 0.0, 0.0),
    (715.392902, 98.1, 0.145, 16.0, 0.0, 0.0, 0.0),
    (773.83949, 572.3, 0.141, 16.2, 0.0, 0.0, 0.0),
    (834.145546, 183.1, 0.145, 14.7, 0.0, 0.0, 0.0),
)

# Table 2: the frequency, then b₁ to b₆. The last is no real line: it stands for the continuum.
_VAPOUR_LINES = (
    (22.23508, 0.1079, 2.144, 26.38, 0.76, 5.087, 1.0),
    (67.80396, 0.0011, 8.732, 28.58, 0.69, 4.93, 0.82),
    (119.99594, 0.0007, 8.353, 29.48, 0.7, 4.78, 0.79),
    (183.310087, 2.273, 0.668, 29.06, 0.77, 5.022, 0.85),
    (321.22563, 0.047, 6.179, 24.04, 0.67, 4.398, 0.54),
    (325.152888, 1.514, 1.541, 28.23, 0.64, 4.893, 0.74),
    (336.227764, 0.001, 9.825, 26.93, 0.69, 4.74, 0.61),
    (380.197353, 11.67, 1.048, 28.11, 0.54, 5.063, 0.89),
    (390.134508, 0.0045, 7.347, 21.52, 0.63, 4.81, 0.55),
    (437.346667, 0.0632, 5.048, 18.45, 0.6, 4.23, 0.48),
    (439.150807, 0.9098, 3.595, 20.07, 0.63, 4.483, 0.52),
    (443.018343, 0.192, 5.048, 15.55, 0.6, 5.083, 0.5),
    (448.001085, 10.41, 1.405, 25.64, 0.66, 5.028, 0.67),
    (470.888999, 0.3254, 3.597, 21.34, 0.66, 4.506, 0.65),
    (474.689092, 1.26, 2.379, 23.2, 0.65, 4.804, 0.64),
    (488.490108, 0.2529, 2.852, 25.86, 0.69, 5.201, 0.72),
    (503.568532, 0.0372, 6.731, 16.12, 0.61, 3.98, 0.43),
    (504.482692, 0.0124, 6.731, 16.12, 0.61, 4.01, 0.45),
    (547.67644, 0.9785, 0.158, 26.0, 0.7, 4.5, 1.0),
    (552.02096, 0.184, 0.158, 26.0, 0.7, 4.5, 1.0),
    (556.935985, 497.0, 0.159, 30.86, 0.69, 4.552, 1.0),
    (620.700807, 5.015, 2.391, 24.38, 0.71, 4.856, 0.68),
    (645.766085, 0.0067, 8.633, 18.0, 0.6, 4.0, 0.5),
    (658.00528, 0.2732, 7.816, 32.1, 0.69, 4.14, 1.0),
    (752.033113, 243.4, 0.396, 30.86, 0.68, 4.352, 0.84),
    (841.051732, 0.0134, 8.177, 15.9, 0.33, 5.76, 0.45),
    (859.965698, 0.1325, 8.055, 30.6, 0.68, 4.09, 0.84),
    (899.303175, 0.0547, 7.914, 29.85, 0.68, 4.53, 0.9),
    (902.611085, 0.0386, 8.429, 28.65, 0.7, 5.1, 0.95),
    (906.205957, 0.1836, 5.11, 24.08, 0.7, 4.7, 0.53),
    (916.171582, 8.4, 1.441, 26.73, 0.7, 5.15, 0.78),
    (923.112692, 0.0079, 10.293, 29.0, 0.7, 5.0, 0.8),
    (970.315022, 9.009, 1.919, 25.5, 0.64, 4.94, 0.67),
    (987.926764, 134.6, 0.257, 29.85, 0.68, 4.55, 0.9),
    (1780.0, 17506.0, 0.952, 196.3, 2.0, 24.15, 5.0),
)

# Rosenkranz 1975: the rotational number N, the frequencies of its + and − lines in GHz, and their
# interference coefficients Y per hPa.
_ROSENKRANZ_OXYGEN_LINES = (
    (1, 56.2648, 118.7503, 4.51e-4, -2.14e-5),
    (3, 58.4466, 62.4863, 4.94e-4, -3.78e-4),
    (5, 59.5910, 60.3061, 3.52e-4, -3.92e-4),
    (7, 60.4348, 59.1642, 1.86e-4, -2.68e-4),
    (9, 61.1506, 58.3239, 3.30e-5, -1.13e-4),
    (11, 61.8002, 57.6125, -1.03e-4, 3.44e-5),
    (13, 62.4112, 56.9682, -2.23e-4, 1.65e-4),
    (15, 62.9980, 56.3634, -3.32e-4, 2.84e-4),
    (17, 63.5685, 55.7838, -4.32e-4, 3.91e-4),
    (19, 64.1278, 55.2214, -5.26e-4, 4.93e-4),
    (21, 64.6789, 54.6711, -6.13e-4, 5.84e-4),
    (23, 65.2241, 54.1300, -6.99e-4, 6.76e-4),
    (25, 65.7647, 53.5957, -7.74e-4, 7.55e-4),
    (27, 66.3020, 53.0668, -8.61e-4, 8.47e-4),
    (29, 66.8367, 52.5422, -9.11e-4, 9.01e-4),
    (31, 67.3694, 52.0212, -1.03e-3, 1.03e-3),
    (33, 67.9007, 51.5030, -9.87e-4, 9.86e-4),
    (35, 68.4308, 50.9873, -1.32e-3, 1.33e-3),
    (37, 68.9601, 50.4736, -7.07e-4, 7.01e-4),
    (39, 69.4887, 49.9618, -2.58e-3, 2.64e-3),
)
