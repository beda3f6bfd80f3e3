"""From both bands' moments to every field of a ray: the 1971 diagram after the integrator."""

from typing import NamedTuple, Self

import numpy as np

from dualwave.processor.attenuation.contours import contour_levels
from dualwave.processor.attenuation.dwr import decibels, flag_echoes, ratio_variance, subtract
from dualwave.processor.attenuation.eccles_mueller import estimate_attenuation
from dualwave.processor.attenuation.estimate import Ratio
from dualwave.processor.attenuation.statistics import flag_significance
from dualwave.processor.attenuation.uncertainty import add_gas_error, add_unseen_start
from dualwave.processor.attenuation.window import Window
from dualwave.processor.blocks import Moments
from dualwave.processor.classification.classify import NOT_ATTENUATION, classify
from dualwave.processor.fields import Flag
from dualwave.processor.matching.gates import Regrid
from dualwave.processor.plan import Plan
from dualwave.processor.propagation.radiometer import Reading
from dualwave.processor.propagation.tables import Beam
from dualwave.processor.retrieval.corrected import corrected_short
from dualwave.processor.retrieval.drop_sizes import DROP_FIELDS, drop_sizes
from dualwave.processor.retrieval.single_band import SingleBand
from dualwave.processor.retrieval.water import due_to_water, liquid_water, long_share, path_coverage

Fields = dict[str, np.ndarray]

_CONTRADICTED = 4.0  # standard errors; a radiometer this far off must see other water


class Echo(NamedTuple):
    """One band on the common gates."""

    z: np.ndarray
    dbz: np.ndarray
    variance: np.ndarray  # relative
    flags: np.ndarray

    @classmethod
    def of(cls, band: Moments, match: Regrid) -> Self:
        z, variance, flags = match(band)
        return cls(z, decibels(z), variance, flags)


class Measured(NamedTuple):
    """What every retrieval starts from."""

    long: Echo
    short: Echo
    ratio: Ratio
    beam: Beam


def products(
    plan: Plan, long: Moments, short: Moments, beam: Beam, reading: Reading | None
) -> Fields:
    seen, fields, flags = _measure(plan, long, short, beam)
    if reading:
        fields |= _with_radiometer(plan, seen, reading, flags)
    else:
        fields |= _retrieve(plan, seen, None, flags)
    fields["contour_level"] = contour_levels(fields[plan.contoured], flags, plan.levels)
    return fields | {"flags": flags}


def _measure(
    plan: Plan, long_band: Moments, short_band: Moments, beam: Beam
) -> tuple[Measured, Fields, np.ndarray]:
    """Logarithm, subtract, remove the gas, and tell what scatters."""
    long, short = Echo.of(long_band, plan.match_long), Echo.of(short_band, plan.match_short)
    flags = flag_echoes(long.dbz, short.dbz, long.flags, short.flags) | plan.gate_flags
    ratio = Ratio(
        subtract(long.dbz, short.dbz, long.variance, short.variance, flags) - beam.air_db,
        ratio_variance(long.variance, short.variance, *plan.variance_gains),
    )
    fields = {"reflectivity_long": long.dbz, "reflectivity_short": short.dbz}
    for name, band, match in (
        ("long", long_band, plan.match_long),
        ("short", short_band, plan.match_short),
    ):
        fields |= {f"{field}_{name}": match.nearest(each) for field, each in band.fields.items()}
    fields["dual_wavelength_ratio"] = long.dbz - short.dbz
    if plan.criteria:
        dbz = (
            np.where(_silent(long), short.dbz + beam.air_db, long.dbz)
            if plan.single_band
            else long.dbz
        )
        fields |= classify(dbz, ratio, beam, fields, plan.criteria, flags)
    return Measured(long, short, ratio, beam), fields, flags


def _retrieve(plan: Plan, seen: Measured, known: np.ndarray | None, flags: np.ndarray) -> Fields:
    """`known` is each ray's liquid path and its error, where they are to be heeded."""
    fields = _from_the_ratio(plan, seen, known, flags)
    if plan.single_band:
        fields |= _from_one_band(plan.single_band, seen, known, plan.withhold_water, flags)
    return fields


def _from_the_ratio(
    plan: Plan, seen: Measured, known: np.ndarray | None, flags: np.ndarray
) -> Fields:
    (long, short, ratio, beam), estimator = seen, plan.estimator
    share = long_share(beam, plan.relation) if plan.relation else 0.0
    if isinstance(estimator, Window):
        found = estimate_attenuation(ratio, flags, estimator)
    else:
        guide = long.dbz, long.variance * plan.variance_gains[0], share
        found = estimator(ratio, *guide, beam, known, flags)
    errors = found.error_db_km, found.path_error_db
    add_gas_error(beam.gas_error_db_km, estimator.gate_km, *errors)
    add_unseen_start(long.dbz, flags, estimator.gate_km, estimator.lead, found.db_km, *errors)
    flag_significance(found.db_km, found.error_db_km, flags)
    fields = {
        "specific_attenuation": found.db_km,
        "specific_attenuation_error": found.error_db_km,
        "path_integrated_attenuation": found.path_db,
        "path_integrated_attenuation_error": found.path_error_db,
    }
    if not isinstance(estimator, Window):
        fields |= corrected_short(short.dbz, short.variance, found, share, beam)
    if plan.relation:
        liquid = due_to_water(found, flags) if plan.withhold_water else found
        fields |= liquid_water(liquid, beam, plan.relation, plan.provenance.gates.spacing_m)
        water = fields["liquid_water_content"], fields["liquid_water_content_error"]
        fields["liquid_water_path_coverage"] = path_coverage(water[0], long.dbz, flags)
        if plan.calibration_error_db is not None:
            loss_db = beam.long_loss_db + share * found.path_db
            echo = found.resolved(long.z), long.variance * found.variance_gain, loss_db
            sizes = drop_sizes(*echo, *water, flags, plan.calibration_error_db)
            fields |= zip(DROP_FIELDS, sizes, strict=True)
    return fields


def _from_one_band(
    method: SingleBand, seen: Measured, known: np.ndarray | None, withhold: bool, flags: np.ndarray
) -> Fields:
    """From the long band, or from the short on rays where the long has no echo."""
    long, short, ratio, beam = seen
    by_short = _silent(long) | (not method.usable[0])
    dbz = np.where(by_short, short.dbz + beam.air_db, long.dbz) + beam.long_loss_db
    wanted = np.where(by_short, *method.usable[::-1])
    if not method.always:
        wanted &= np.isnan(ratio.db).all(axis=1, keepdims=True)
    not_liquid = wanted & withhold & (flags & NOT_ATTENUATION != 0)
    flags |= not_liquid * np.int32(Flag.WATER_WITHHELD)
    return method(
        np.where(wanted & ~not_liquid, dbz, np.float32(np.nan)),
        np.where(by_short, short.variance, long.variance),
        np.where(by_short, beam.kappa_short, beam.kappa_long),
        np.where(by_short[:, 0], *method.calibration_errors_db[::-1]),
        np.full((2, len(dbz)), np.nan) if known is None else known,
        flags,
    )


def _with_radiometer(plan: Plan, seen: Measured, reading: Reading, flags: np.ndarray) -> Fields:
    """The radar's own path is compared with the radiometer's, before that may constrain it."""
    flags |= reading.flags[:, None]
    unconstrained = flags.copy()
    fields = _retrieve(plan, seen, None, unconstrained)
    unknown = np.full_like(reading.path_g_m2, np.nan)
    dual, single = (
        np.array([fields.get(name + end, unknown) for end in ("", "_error")])
        for name in ("liquid_water_path", "single_band_liquid_water_path")
    )
    path, error = np.where(np.isnan(dual[0]), single, dual)
    difference = (path - reading.path_g_m2) / np.hypot(error, reading.error_g_m2)

    # One band can be wrong by any amount, so only two can contradict the radiometer.
    heeded = np.isfinite(difference) & (np.isnan(dual[0]) | (np.abs(difference) < _CONTRADICTED))
    heeded &= np.isfinite(single[0]) | plan.constrains_ratio
    if plan.constrain and heeded.any():
        fields = _retrieve(plan, seen, np.where(heeded, reading[:2], np.nan), flags)
        flags[heeded] |= int(Flag.CONSTRAINED)
    else:
        flags |= unconstrained
    return fields | {
        "radiometer_liquid_water_path": reading.path_g_m2,
        "radiometer_liquid_water_path_error": reading.error_g_m2,
        "radiometer_difference": difference,
    }


def _silent(band: Echo) -> np.ndarray:
    """Which rays have no echo, as a column."""
    return np.isnan(band.dbz).all(axis=1, keepdims=True)
