"""From attenuation to what is in the beam.

relations.py      how attenuation becomes liquid water content (LWC), in rain and in cloud
water.py          the fields: LWC, liquid water path (LWP), drop sizes, corrected reflectivity
single_band.py    Donaldson's estimate of cloud water from one wavelength
site_relation.py  fits a site's own rain relation to its disdrometer's spectra
"""
