"""The guided estimator: reflectivity shows where the water is, and the DWR shows how much.

The method is our own. Each of several priors says how the attenuation might lie along the beam.
A Kalman smoother fits each prior to the DWR, and the fits are averaged by their likelihood
(Bayesian model averaging). Their disagreement is part of the stated error.

    estimator.py  implements the `Estimator` protocol, and is the place to start reading
    guide.py      prepares a ray: the usable DWR, a smooth reflectivity, and the layers to fit
    priors.py     lists the priors for rain and for cloud
    kalman.py     fits one prior to the DWR, in time linear in the number of gates
    mixture.py    averages the fits
"""
