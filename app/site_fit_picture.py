"""The picture of `dualwave fit`."""

import numpy as np
from matplotlib.figure import Figure

from dualwave.app.site_fit import Report, describe_attenuation


def draw(report: Report) -> Figure:
    """Each spectrum's water against its attenuation, under the fit and the default relation."""
    samples, law = report.samples, report.fit.relation
    figure = Figure(figsize=(7, 5), dpi=110, layout="constrained")
    axes = figure.subplots()
    points = samples.attenuation_db_km, samples.water_g_m3
    label = f"{len(samples.water_g_m3)} spectra"
    axes.loglog(*points, ".", color="0.35", markersize=3, alpha=0.6, label=label, rasterized=True)
    ends = np.array([points[0].min(), points[0].max()])
    for name, relation, style in ("Fit", law, "C0-"), ("Default", report.default, "C1--"):
        if relation:
            label = f"{name}: $M = {relation.k:.3g}\\,A^{{{relation.b:.3g}}}$"
            axes.plot(ends, relation.k * ends**relation.b, style, label=label)
    line, spread = law.k * ends**law.b, 10 ** np.sqrt(law.log_variance)
    label = "One standard deviation about the fit"
    axes.fill_between(ends, line / spread, line * spread, alpha=0.15, label=label)
    axes.set_title(describe_attenuation(report.conditions))
    axes.set(xlabel="One-way attenuation A (dB/km)", ylabel="Liquid water content M (g m⁻³)")
    axes.grid(alpha=0.3)
    axes.legend(loc="upper left")
    return figure
