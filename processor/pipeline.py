"""The whole flow. Live, replay, demo and benchmark all run this one object."""

from collections.abc import Iterator

import numpy as np

from dualwave.processor.blocks import Moments, Pulses, Rays
from dualwave.processor.chain import products
from dualwave.processor.errors import InputError
from dualwave.processor.fields import Flag
from dualwave.processor.iq.front_end import FrontEnd, Revision
from dualwave.processor.matching.beams import BeamMatcher
from dualwave.processor.matching.mismatch import MismatchWatch
from dualwave.processor.matching.pairing import Pairer
from dualwave.processor.plan import Planner
from dualwave.processor.propagation.ancillary import Ancillary
from dualwave.processor.propagation.atmosphere import Sounding
from dualwave.processor.propagation.conditions import Conditions
from dualwave.processor.radar import BANDS, Band
from dualwave.processor.settings import Settings

_REVISIONS_KEPT = 3  # dwells made under earlier settings may still be on their way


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
        if not isinstance(pulses, Pulses | Moments):
            raise InputError(f"give Pulses.from_iq(...), not a bare {type(pulses).__name__}")
        for moments in self._stages.fronts[band].push(pulses):
            self._stages.pairer.add(band, moments)
        return list(self._stages.rays())

    def finish(self) -> list[Rays]:
        """Every ray that is left, including those of unfinished or unpaired dwells."""
        for band, front in self._stages.fronts.items():
            for moments in front.close():
                self._stages.pairer.add(band, moments)
        self._stages.pairer.stop_waiting_for(*BANDS)
        rays = list(self._stages.rays())
        self._stages.pairer.wait_for(*BANDS)
        return rays


class Stages:
    """The pipeline's parts, for a run loop that gives each front end a thread of its own."""

    def __init__(self, settings: Settings, ancillary: Ancillary | None = None) -> None:
        self.fronts = {band: FrontEnd(band, settings) for band in BANDS}
        self.pairer, self._beams = Pairer(), BeamMatcher()
        self._chains = {0: Chain(settings, ancillary)}  # by revision

    def rays(self) -> Iterator[Rays]:
        for long, short in self.pairs():
            yield from self.chain_for(long, short)(long, short)

    def pairs(self) -> Iterator[tuple[Moments, Moments]]:
        for long, short in self.pairer.pairs():
            yield from self._beams.push(long, short)
        if self.pairer.all_silent:
            yield from self._beams.close()

    def chain_for(self, long: Moments, short: Moments) -> "Chain":
        return self._chains[max(long.revision, short.revision, min(self._chains))]

    def revise(self, settings: Settings, ancillary: Ancillary | None, from_ns: int) -> None:
        """Takes up new settings for the dwells that begin from that time on."""
        number = max(self._chains) + 1
        self._chains[number] = Chain(settings, ancillary)
        self._chains.pop(number - _REVISIONS_KEPT, None)
        for front in self.fronts.values():
            front.coming = Revision(number, settings, from_ns)


class Chain:
    """From paired dwells to rays, under one set of settings."""

    def __init__(self, settings: Settings, ancillary: Ancillary | None) -> None:
        self.settings = settings
        self._conditions, self._plan = Conditions(settings, ancillary), Planner(settings)
        self._watch = MismatchWatch(settings)

    def __call__(self, long: Moments, short: Moments) -> Iterator[Rays]:
        self._watch(long, short)
        for rows, sounding in self._conditions.soundings(long.time_ns):
            if rows == slice(0, len(long)):
                yield self._rays(long, short, sounding)
            else:
                yield self._rays(long[rows], short[rows], sounding)

    def _rays(self, long: Moments, short: Moments, sounding: Sounding) -> Rays:
        plan = self._plan(long, short, sounding)
        vapour_kg_m2 = self._conditions.vapour_kg_m2(long.time_ns)
        elevation_deg = self._plan.elevations_deg(long)
        beam = plan.beam(elevation_deg, vapour_kg_m2 / plan.vapour_kg_m2)
        fields = products(plan, long, short, beam, self._conditions.liquid(long, elevation_deg))

        unscaled = np.isnan(vapour_kg_m2)
        used_kg_m2 = np.where(unscaled, plan.vapour_kg_m2, vapour_kg_m2)
        fields["water_vapour_path"] = used_kg_m2.astype(np.float32)
        if self._conditions.expects_vapour:
            fields["flags"][unscaled] |= int(Flag.VAPOUR_UNSCALED)
        where = long.time_ns, long.azimuth_deg, long.elevation_deg
        return Rays(plan.provenance, long.scan, *where, fields)
