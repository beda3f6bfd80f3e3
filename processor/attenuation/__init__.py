"""From two reflectivities to attenuation: figure 1 of Eccles and Mueller (1971).

dwr.py             logarithm and subtract: the dual-wavelength ratio (DWR)
estimator.py       what every estimator of attenuation takes and gives
eccles_mueller.py  range delay and subtract, and the range accumulator
window.py          those two boxes as one linear filter, from which the errors follow
pia.py             the path-integrated attenuation (PIA) that goes with them
guided/            an estimator that also uses the reflectivity
uncertainty.py     errors that every estimator shares, and the detection limit
large_drops.py     the error from non-Rayleigh scattering
contours.py        the contour generator
"""
