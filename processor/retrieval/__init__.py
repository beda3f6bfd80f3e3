"""From attenuation to what is in the beam.

relations.py      how attenuation becomes liquid water content (LWC), in rain and in cloud
by_class.py       lets the class of each gate pick between those two
water.py          the fields: LWC, drop sizes, corrected reflectivity
lwp.py            the liquid water path (LWP), with what is left out or unseen
stretches.py      the water in each stretch of liquid echo, from the DWR's total rise
single_band.py    Donaldson's estimate of cloud water from one wavelength
radiometer.py     compares the radar's LWP with a radiometer's
site_relation.py  fits a site's own rain relation to its disdrometer's spectra
"""
