"""The whole flow. Live, replay, demo and benchmark all run this one object."""

from collections.abc import Iterator

import numpy as np

from dualwave.processor.ancillary import Ancillary
from dualwave.processor.beam.conditions import Conditions
from dualwave.processor.blocks import Moments, Pulses, Rays
from dualwave.processor.errors import InputError
from dualwave.processor.fields import Flag
from dualwave.processor.front.band import FrontEnd
from dualwave.processor.front.beams import BeamMatcher
from dualwave.processor.front.pairing import Pairer
from dualwave.processor.physics.atmosphere import Sounding
from dualwave.processor.plan import Planner
from dualwave.processor.products import products
from dualwave.processor.radar import BANDS, Band
from dualwave.processor.settings import Settings


class Pipeline:
    """Pulses of two bands in, rays out. The rays do not depend on how the input is cut up."""

    def __init__(
        self, settings: Settings | None = None, ancillary: Ancillary | None = None
    ) -> None:
        self._stages = Stages(settings or Settings(), ancillary)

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

    def __init__(self, settings: Settings, ancillary: Ancillary | None = None) -> None:
        self.fronts = {band: FrontEnd(band, settings) for band in BANDS}
        self.pairer, self._beams = Pairer(), BeamMatcher()
        self._conditions, self._plan = Conditions(settings, ancillary), Planner(settings)

    def rays(self) -> Iterator[Rays]:
        for long, short in self._matched():
            for rows, sounding in self._conditions.soundings(long.time_ns):
                if rows == slice(0, len(long)):
                    yield self._chain(long, short, sounding)
                else:
                    yield self._chain(long[rows], short[rows], sounding)

    def _matched(self) -> Iterator[tuple[Moments, Moments]]:
        for long, short in self.pairer.pairs():
            yield from self._beams.push(long, short)
        if len(self.pairer.silent) == len(BANDS):
            yield from self._beams.close()

    def _chain(self, long: Moments, short: Moments, sounding: Sounding) -> Rays:
        plan = self._plan(long, short, sounding)
        vapour_kg_m2 = self._conditions.vapour_kg_m2(long.time_ns)
        beam = plan.beam(self._plan.elevations_deg(long), vapour_kg_m2 / plan.vapour_kg_m2)
        fields = products(plan, long, short, beam)

        unscaled = np.isnan(vapour_kg_m2)
        used_kg_m2 = np.where(unscaled, plan.vapour_kg_m2, vapour_kg_m2)
        fields["water_vapour_path"] = used_kg_m2.astype(np.float32)
        if self._conditions.expects_vapour:
            fields["flags"][unscaled] |= int(Flag.VAPOUR_UNSCALED)
        where = long.time_ns, long.azimuth_deg, long.elevation_deg
        return Rays(plan.provenance, long.scan, *where, fields)
