"""From both bands' moments to every field of a ray: the 1971 diagram after the integrator."""

import numpy as np

from dualwave.processor.beam.tables import Beam
from dualwave.processor.blocks import Moments
from dualwave.processor.chain.contours import contour_levels
from dualwave.processor.chain.eccles_mueller import estimate_attenuation
from dualwave.processor.chain.estimate import Ratio
from dualwave.processor.chain.gas import add_gas_error
from dualwave.processor.chain.ratio import decibels, flag_echoes, ratio_variance, subtract
from dualwave.processor.chain.statistics import flag_significance
from dualwave.processor.chain.window import Window
from dualwave.processor.plan import Plan
from dualwave.processor.retrieval.corrected import corrected_short
from dualwave.processor.retrieval.drop_sizes import DROP_FIELDS, drop_sizes
from dualwave.processor.retrieval.water import due_to_water, liquid_water, long_share, path_coverage
from dualwave.processor.scatterers.classify import classify


def products(plan: Plan, long: Moments, short: Moments, beam: Beam) -> dict[str, np.ndarray]:
    long_z, long_variance, long_flags = plan.match_long(long)
    short_z, short_variance, short_flags = plan.match_short(short)
    long_dbz, short_dbz = decibels(long_z), decibels(short_z)
    flags = flag_echoes(long_dbz, short_dbz, long_flags, short_flags) | plan.gate_flags

    ratio = Ratio(
        subtract(long_dbz, short_dbz, long_variance, short_variance, flags) - beam.air_db,
        ratio_variance(long_variance, short_variance, *plan.variance_gains),
    )
    doppler = {
        **{f"{name}_long": plan.match_long.nearest(each) for name, each in long.fields.items()},
        **{f"{name}_short": plan.match_short.nearest(each) for name, each in short.fields.items()},
    }
    hail = classify(long_dbz, ratio, beam, doppler, plan.criteria, flags) if plan.criteria else {}
    share = long_share(beam, plan.relation) if plan.relation else 0.0
    if isinstance(estimator := plan.estimator, Window):
        found = estimate_attenuation(ratio, estimator)
    else:
        guide = long_dbz, long_variance * plan.variance_gains[0], share
        found = estimator(ratio, *guide, beam, flags)
    add_gas_error(beam.gas_error_db_km, estimator.gate_km, found.error_db_km, found.path_error_db)
    flag_significance(found.db_km, found.error_db_km, flags)
    fields = {
        "reflectivity_long": long_dbz,
        "reflectivity_short": short_dbz,
        **doppler,
        "dual_wavelength_ratio": long_dbz - short_dbz,
        **hail,
        "specific_attenuation": found.db_km,
        "specific_attenuation_error": found.error_db_km,
        "path_integrated_attenuation": found.path_db,
        "path_integrated_attenuation_error": found.path_error_db,
    }
    if not isinstance(estimator, Window):
        fields |= corrected_short(short_dbz, short_variance, found, share, beam)
    if plan.relation:
        liquid = due_to_water(found, flags) if plan.withhold_water else found
        fields |= liquid_water(liquid, beam, plan.relation, plan.provenance.gates.spacing_m)
        water = fields["liquid_water_content"], fields["liquid_water_content_error"]
        fields["liquid_water_path_coverage"] = path_coverage(water[0], long_dbz, flags)
        if plan.calibration_error_db is not None:
            loss_db = beam.long_loss_db + share * found.path_db
            echo = found.resolved(long_z), long_variance * found.variance_gain, loss_db
            sizes = drop_sizes(*echo, *water, flags, plan.calibration_error_db)
            fields |= zip(DROP_FIELDS, sizes, strict=True)
    fields["contour_level"] = contour_levels(fields[plan.contoured], flags, plan.levels)
    return fields | {"flags": flags}
