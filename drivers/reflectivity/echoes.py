"""Turns one file's gates into linear reflectivity and its variance."""

from collections.abc import Callable

import numpy as np

from dualwave.drivers.reflectivity import noise, samples
from dualwave.drivers.reflectivity.contents import Contents, GateReader, Sweep, take
from dualwave.processor.radar import LIGHT_M_S
from dualwave.processor.settings import BandSettings

_PATCHES, _PATCH_RAYS, _PATCH_GATES = 8, 128, 2**17  # the most that is studied of a file
_PLAINLY_FEWER = 2  # times fewer samples than pulses
_MIN_ECHOES = 1000  # gates; fewer give a correlation no better than 0.1


class Echoes:
    """Studies patches spread through the file once, so results do not depend on the chunks."""

    def __init__(
        self,
        contents: Contents,
        settings: BandSettings,
        min_snr_db: float,
        warn: Callable[[str], None],
    ) -> None:
        self._readers, self._min_snr_db = contents.readers, min_snr_db
        self._patches = patches = _patches(contents.sweeps)
        raw = [take(self._readers.dbz, patch.rows) for patch in patches]
        self._floor_dbz = noise.find_floor(np.concatenate(raw, axis=None))
        gates = patches[0].radar.gates
        alike = [index for index, patch in enumerate(patches) if patch.radar.gates == gates]
        dbz = self._without_codes(np.concatenate([raw[index] for index in alike]))
        self._noise = noise.find_noise(dbz, gates.range_m)
        if self._readers.linear and not self._noise:
            linear = np.concatenate([take(self._readers.linear, patches[i].rows) for i in alike])
            self._noise = noise.find_residue(linear, gates.range_m)
        if self._noise:
            subtracted = " and subtracted from the echo" if self._noise.unsubtracted else ""
            warn(f"it shows receiver noise as reflectivity; that is masked{subtracted}")

        frequency_ghz = settings.frequency_ghz or patches[0].radar.frequency_ghz
        self._wavelength_m = LIGHT_M_S / (1e9 * frequency_ghz) if frequency_ghz else np.nan
        self._samples = settings.independent_samples
        self._pulses = _filled(contents.pulses, at_least=1)
        self._prt_s = _filled(contents.prt_s, at_least=1e-7)
        self._width: GateReader | None = None
        self._from_scatter = not self._samples and bool(np.isnan(self._pulses[0, 0]))
        self._pulse_is_set = settings.pulse_width_us is not None
        if self._samples:
            self.samples_note = "from the `independent_samples` setting"
        elif self._from_scatter:
            self.samples_note = "estimated from the scatter of the data"
            found = self._patches_dbz()
            self._samples = samples.samples_from_scatter(found)
            if not self._samples and any(np.isfinite(dbz).any() for dbz in found):
                warn("too little echo to show its scatter; set `independent_samples` (taking 1)")
            self._samples = self._samples or 1.0
        elif self._readers.width_m_s and np.isfinite(self._prt_s[0, 0] * self._wavelength_m):
            self.samples_note = "from the file's pulse count and spectrum width"
            self._width = self._readers.width_m_s
            widths = np.concatenate([take(self._width, each.rows) for each in patches], axis=None)
            self._usual_width_m_s = np.median(widths[widths > 0]) if (widths > 0).any() else 0.0
        else:
            self.samples_note = (
                "the file's pulse count; errors are too small if the pulses are correlated"
            )

    def read(self, sweep: Sweep, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Reflectivity in mm⁶ m⁻³ and its relative variance, both NaN where there is no echo."""
        reflectivity, snr = self._echo(sweep, rows)
        variance: np.ndarray | float
        if self._samples:
            variance = 1 / self._samples
        else:
            decorrelation: np.ndarray | float = np.inf
            if self._width:
                width_m_s = take(self._width, rows)
                width_m_s = np.where(width_m_s >= 0, width_m_s, self._usual_width_m_s)
                decorrelation = width_m_s * _of_rows(self._prt_s, rows) / self._wavelength_m
            variance = samples.variance_of_pulses(_of_rows(self._pulses, rows), decorrelation, snr)
        return reflectivity, np.where(np.isnan(reflectivity), np.nan, variance)

    def correlated_m(self) -> list[float]:
        """Radar.correlated_m as the data show it, 0 if independent. Empty if they show nothing."""
        radar = self._patches[0].radar
        if self._pulse_is_set or (radar.pulse_width_us and not self._from_scatter):
            return []
        alike = [each for each in self._patches if each.radar.gates == radar.gates]
        linear, variances = zip(*(self.read(each, each.rows) for each in alike), strict=True)
        echoes = np.isfinite(np.concatenate(linear))
        if echoes.sum() < _MIN_ECHOES:
            return []
        variance = float(np.nanmedian(np.concatenate(variances)))
        gates = samples.correlated_gates([10 * np.log10(each) for each in linear], variance)
        spacing_m = np.average(np.gradient(radar.gates.range_m), weights=echoes.sum(axis=0))
        return [float(spacing_m * (gates or 0))]

    def overcounted(self) -> bool:
        """Whether its pulses are taken as independent, though the scatter shows far fewer."""
        if self._samples or self._width:
            return False
        seen = samples.samples_from_scatter(self._patches_dbz())
        return bool(seen and seen < np.median(self._pulses) / _PLAINLY_FEWER)

    def _patches_dbz(self) -> list[np.ndarray]:
        return [10 * np.log10(self._echo(patch, patch.rows)[0]) for patch in self._patches]

    def _without_codes(self, dbz: np.ndarray) -> np.ndarray:
        return np.where((dbz > self._floor_dbz) & (dbz < noise.HIGHEST_DBZ), dbz, np.nan)

    def _echo(self, sweep: Sweep, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray | float]:
        """Linear reflectivity, and the linear signal-to-noise ratio: infinite if unknown."""
        dbz = self._without_codes(take(self._readers.dbz, rows))
        reflectivity = 10 ** (dbz / 10)
        snr: np.ndarray | float = np.inf
        if self._noise:
            correction_db = noise.range_correction_db(sweep.radar.gates.range_m)
            reflectivity[dbz <= self._noise.threshold_dbz + correction_db] = np.nan
            if self._noise.unsubtracted:
                included = self._noise.unsubtracted * 10 ** (correction_db / 10)
                reflectivity -= included
                snr = reflectivity / included
                reflectivity[snr < 10 ** (self._min_snr_db / 10)] = np.nan
                return reflectivity, snr
        if self._readers.snr_db:
            snr_db = take(self._readers.snr_db, rows)
            reflectivity[snr_db < self._min_snr_db] = np.nan
            snr = 10 ** (np.clip(np.nan_to_num(snr_db, nan=100), -100, 100) / 10)
        return reflectivity, snr


def _filled(values: np.ndarray, at_least: float) -> np.ndarray:
    """The median stands in for values that are missing; all NaN if all are."""
    good = values >= at_least
    return np.where(good, values, np.median(values[good]) if good.any() else np.nan)


def _of_rows(values: np.ndarray, rows: np.ndarray) -> np.ndarray:
    return values if len(values) == 1 else values[rows]


def _patches(sweeps: list[Sweep]) -> list[Sweep]:
    rays = min(_PATCH_RAYS, _PATCH_GATES // sweeps[0].radar.gates.count)
    every = [(sweep, first) for sweep in sweeps for first in range(0, len(sweep.rows), rays)]
    chosen = np.linspace(0, len(every) - 1, min(len(every), _PATCHES)).round().astype(int)
    return [
        Sweep(sweep.radar, sweep.scan, sweep.rows[first : first + rays])
        for sweep, first in (every[index] for index in chosen)
    ]
