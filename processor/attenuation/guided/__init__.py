"""The guided estimator: reflectivity shows where the water is, and the ratio how much.

    guide.py      reads a ray: which ratios count, and a smooth reflectivity
    stretches.py  finds its echo, and in cloud each layer
    priors.py     lists ways in which the attenuation might lie along a stretch
    kalman.py     fits one of them to the ratio, in time linear in the gates
    mixture.py    weights the fits by their likelihood
    estimator.py  is what the pipeline calls

docs/guided.md has the model and its reasons.
"""
