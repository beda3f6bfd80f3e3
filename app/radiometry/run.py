"""From a record and the settings to a retrieval, and what to tell the user of it."""

import logging
from dataclasses import replace
from typing import Any

import numpy as np

from dualwave.drivers.ancillary.watch import load_ancillary
from dualwave.processor.errors import InputError
from dualwave.processor.propagation.conditions import Conditions, placed
from dualwave.processor.propagation.uncertainty import humidity_error, temperature_error_k
from dualwave.processor.radiometry.series import Method, Record, Remark, Retrieved
from dualwave.processor.radiometry.sky import Sky
from dualwave.processor.settings import Settings

log = logging.getLogger(__name__)

_ADVICE = {
    Remark.NO_REFERENCE: "no clear spell shows the beacon's level; use a longer record, "
    "or mark the spells in a 'clear' column",
    Remark.NO_SPECTRUM: "neither a rain rate nor a drop spectrum is known",
    Remark.INCONSISTENT: "the two opacities need less than no cloud or rain, or rain that is too "
    "deep; check the calibration, the sounding and the rain rate",
}


def method_for(record: Record) -> Method:
    if record.beacon_db is not None or record.absorption_db is not None:
        return "snider-hogg"
    if len(record.frequency_ghz) == 2:
        return "gorelik-kalashnikov"
    raise InputError("one brightness needs a 'beacon (dB)' or 'absorption (dB)', or a second one")


def conditions(record: Record, settings: Settings) -> tuple[Record, Sky]:
    """The record with any vapour path that the settings give, and the sky at its middle."""
    known, air = Conditions(settings, load_ancillary(settings)), settings.atmosphere
    middle = len(record.time_ns) // 2
    _, sounding = next(known.soundings(record.time_ns[middle : middle + 1]))
    sounding, altitude_m = placed(sounding, settings.site.altitude_m)
    vapour_kg_m2 = known.vapour_kg_m2(record.time_ns)
    if record.vapour_kg_m2 is not None and air.vapour_path_kg_m2 is None:
        vapour_kg_m2 = np.where(np.isnan(record.vapour_kg_m2), vapour_kg_m2, record.vapour_kg_m2)
    unscaled, scaled = (humidity_error(air, sounding.measured, each) for each in (False, True))
    error_k = temperature_error_k(air, sounding.measured)
    sky = Sky(sounding, altitude_m, unscaled, scaled, error_k, air.gas, air.liquid)
    return replace(record, vapour_kg_m2=vapour_kg_m2), sky


def explain(found: Retrieved, max_error_kg_m2: float) -> None:
    """Warns of values that are withheld for a cause that the user may be able to mend."""
    for remark, advice in _ADVICE.items():
        if count := np.count_nonzero(found.flags & remark):
            log.warning("%d rows are withheld: %s", count, advice)
    if (ill := found.flags & Remark.ILL_CONDITIONED > 0).any():
        errors = np.nan_to_num(found.values["cloud_water_error_g_m2"][ill] / 1e3, nan=np.inf)
        log.warning(
            "%d rows are withheld: cloud and rain dim these two channels so nearly alike that the "
            "cloud water's error is about %.2g kg/m2, over the limit of %g. A sounding, a vapour "
            "path or channels further apart would lower it",
            ill.sum(),
            np.median(errors),
            max_error_kg_m2,
        )


def summary(found: Retrieved, sky: Sky) -> dict[str, Any]:
    given = np.isfinite(found.values["lwp_g_m2"])
    counts = {str(bit.name).lower(): int(np.count_nonzero(found.flags & bit)) for bit in Remark}
    return {
        "method": found.method,
        "atmosphere": sky.sounding.source,
        "rows": len(given),
        "rows_with_a_path": int(given.sum()),
        **{
            f"mean_{name}": round(float(found.values[name][given].mean()), 1)
            if given.any()
            else None
            for name in ("lwp_g_m2", "lwp_error_g_m2")
        },
        "flags": {name: count for name, count in counts.items() if count},
    }


def in_words(report: dict[str, Any]) -> str:
    lines = [f"{report['method']}, with {report['atmosphere']}"]
    lines.append(f"{report['rows_with_a_path']} of {report['rows']} rows have a liquid path")
    if report["rows_with_a_path"]:
        mean, error = report["mean_lwp_g_m2"], report["mean_lwp_error_g_m2"]
        lines[-1] += f": on average {mean:.0f} g/m2, with an error of {error:.0f}"
    lines += [f"  {count:6d} {name}" for name, count in report["flags"].items()]
    return "\n".join([*lines, "Wrote {series} and {plot}".format(**report["files"])])
