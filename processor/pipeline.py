"""The whole flow. Live, replay, demo and benchmark all run this one object."""

from collections.abc import Iterator

import numpy as np

from dualwave.processor.blocks import Moments, Pulses, Rays
from dualwave.processor.chain.contours import contour_levels
from dualwave.processor.chain.eccles_mueller import Ratio, estimate_attenuation
from dualwave.processor.chain.paths import path_attenuation
from dualwave.processor.chain.ratio import decibels, flag_echoes, ratio_variance, subtract
from dualwave.processor.chain.statistics import flag_significance
from dualwave.processor.errors import InputError
from dualwave.processor.front.band import FrontEnd
from dualwave.processor.front.pairing import Pairer
from dualwave.processor.plan import Planner
from dualwave.processor.radar import BANDS, Band
from dualwave.processor.retrieval.water import liquid_water, path_coverage
from dualwave.processor.settings import Settings


class Pipeline:
    """Pulses of two bands in, rays out. The rays do not depend on how the input is cut up."""

    def __init__(self, settings: Settings | None = None) -> None:
        self._stages = Stages(settings or Settings())

    def push(self, band: Band, pulses: Pulses) -> list[Rays]:
        """The rays that both bands have now finished. One band's dwells wait for the other's."""
        if band not in BANDS:
            raise InputError(f"the band must be 'long' or 'short', not {band!r}")
        for moments in self._stages.fronts[band].push(pulses):
            self._stages.pairer.add(band, moments)
        return list(self._stages.rays())

    def finish(self) -> list[Rays]:
        """Every ray that is left, including those of unfinished or unpaired dwells."""
        for band, front in self._stages.fronts.items():
            for moments in front.close():
                self._stages.pairer.add(band, moments)
        self._stages.pairer.silent.update(BANDS)
        rays = list(self._stages.rays())
        self._stages.pairer.silent.clear()
        return rays


class Stages:
    """The pipeline's parts, for a run loop that gives each front end a thread of its own."""

    def __init__(self, settings: Settings) -> None:
        self.fronts = {band: FrontEnd(band, settings) for band in BANDS}
        self.pairer = Pairer()
        self._plan, self._levels = Planner(settings), np.array(settings.contours.levels)

    def rays(self) -> Iterator[Rays]:
        for long, short in self.pairer.pairs():
            yield self._chain(long, short)

    def _chain(self, long: Moments, short: Moments) -> Rays:
        plan = self._plan(long, short)
        long_z, long_variance, long_flags = plan.match_long(long)
        short_z, short_variance, short_flags = plan.match_short(short)

        long_dbz, short_dbz = decibels(long_z), decibels(short_z)
        flags = flag_echoes(long_dbz, short_dbz, long_flags, short_flags)
        ratio = Ratio(
            subtract(long_dbz, short_dbz, long_variance, short_variance),
            ratio_variance(long_variance, short_variance, *plan.variance_gains),
        )
        attenuation, error = estimate_attenuation(ratio, plan.window)
        flag_significance(attenuation, error, flags)
        path, path_error = path_attenuation(ratio.db, ratio.variance_db2, plan.window)
        fields = {
            "reflectivity_long": long_dbz,
            "reflectivity_short": short_dbz,
            "dual_wavelength_ratio": long_dbz - short_dbz,
            "specific_attenuation": attenuation,
            "specific_attenuation_error": error,
            "path_integrated_attenuation": path,
            "path_integrated_attenuation_error": path_error,
        }
        if plan.relation:
            fields |= liquid_water(attenuation, error, ratio, plan.window, plan.relation)
            coverage = path_coverage(fields["liquid_water_content"], long_dbz)
            fields["liquid_water_path_coverage"] = coverage
        fields["contour_level"] = contour_levels(fields[plan.contoured], flags, self._levels)
        fields["flags"] = flags
        where = long.time_ns, long.azimuth_deg, long.elevation_deg
        return Rays(plan.provenance, long.scan, *where, fields)
