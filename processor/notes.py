"""What the output says of how it was made, by topic."""

from collections.abc import Callable, Mapping

from dualwave.processor.propagation.atmosphere import Sounding
from dualwave.processor.retrieval.single_band import SingleBand
from dualwave.processor.retrieval.water import Relation
from dualwave.processor.settings import Settings

_GAS_MATTERS_GHZ = 12


def by_band(long: Mapping[str, str], short: Mapping[str, str]) -> dict[str, str]:
    """One note a topic, naming the bands where they differ."""
    notes = {}
    for topic in sorted({*long, *short}):
        said = {"long": long.get(topic), "short": short.get(topic)}
        each = (f"{band} band: {note}" for band, note in said.items() if note)
        notes[topic] = long[topic] if said["long"] == said["short"] else "; ".join(each)
    return notes


def method_notes(
    settings: Settings,
    frequencies: tuple[float | None, float | None],
    relation: Relation | None,
    single_band: SingleBand | None,
    sounding: Sounding,
    calibrated: bool,
    alone: bool,
    warn: Callable[[str], object],
) -> dict[str, str]:
    """Also warns of whatever the user could mend."""
    model = settings.atmosphere.gas
    gas = "not removed" if model == "none" else f"removed ({model})"
    cause = "there is no relation for these frequencies"
    if alone:
        cause = "it needs both bands"
    elif not all(frequencies):
        cause = "a frequency is unknown; set long.frequency_ghz and short.frequency_ghz"
        if model != "none":
            gas = "not removed from a band whose frequency is unknown"
            warn(f"gas is {gas}")
    if not alone and relation is None:
        warn(f"liquid water is not given: {cause}")
    matters = max(ghz or 0 for ghz in frequencies) > _GAS_MATTERS_GHZ and (single_band or not alone)
    if matters and model != "none" and not sounding.measured:
        warn(f"gas is removed for {sounding.source}; atmosphere.sounding would be better")

    notes = {
        "estimator": settings.chain.estimator,
        "gas": gas,
        "atmosphere": sounding.source,
        "water": str(relation or f"not given: {cause}"),
    }
    if single_band and any(single_band.usable):
        notes["single_band"] = str(single_band)
    elif single_band:
        warn("water is not estimated from one band: that needs its frequency and calibration")
    if not calibrated:
        notes["scatterers"] = "hail and ice are not flagged: the long band has no calibration"
    return notes
