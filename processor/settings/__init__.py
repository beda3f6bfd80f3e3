"""Every setting, with its default, its limits and its meaning. None is "from the data"."""

import difflib
from collections.abc import Mapping
from typing import Any, Self

from pydantic import ValidationError

from dualwave.processor.errors import InputError
from dualwave.processor.settings.ancillary import AtmosphereSettings, RadiometerSettings
from dualwave.processor.settings.band import BandSettings, SiteSettings
from dualwave.processor.settings.output import DaemonSettings, OutputSettings, SecuritySettings
from dualwave.processor.settings.processing import (
    ChainSettings,
    CleanSettings,
    ContourSettings,
    ScattererSettings,
    SingleBandSettings,
    WaterSettings,
)
from dualwave.processor.settings.section import Section


class Settings(Section):
    """All the settings. Build them with `Settings.of`."""

    long: BandSettings = BandSettings()
    short: BandSettings = BandSettings()
    site: SiteSettings = SiteSettings()
    clean: CleanSettings = CleanSettings()
    chain: ChainSettings = ChainSettings()
    water: WaterSettings = WaterSettings()
    scatterers: ScattererSettings = ScattererSettings()
    single_band: SingleBandSettings = SingleBandSettings()
    contours: ContourSettings = ContourSettings()
    atmosphere: AtmosphereSettings = AtmosphereSettings()
    radiometer: RadiometerSettings = RadiometerSettings()
    output: OutputSettings = OutputSettings()
    daemon: DaemonSettings = DaemonSettings()
    security: SecuritySettings = SecuritySettings()

    @classmethod
    def of(cls, values: Mapping[str, Any]) -> Self:
        """Settings from dotted keys, as in `Settings.of({"chain.dwell_s": 0.064})`."""
        sections: dict[str, dict[str, Any]] = {}
        for key, value in values.items():
            if key not in KEYS:
                raise InputError(f"unknown setting {key!r}; did you mean {_nearest(key)}?")
            if isinstance(value, bool) and KEYS[key].annotation is not bool:
                raise InputError(f"{key} = {str(value).lower()}: this setting is not a switch")
            section, name = key.split(".")
            sections.setdefault(section, {})[name] = value
        try:
            return cls.model_validate(sections)
        except ValidationError as error:
            first, *rest = error.errors()
            key = ".".join(map(str, first["loc"][:2]))
            place = f"{key} = {values[key]!r}" if key in values else key
            # A union has a fault under each branch's name. A list's are under numbers.
            others = (
                each
                for each in rest
                if each["loc"][:-1] == first["loc"][:2] and isinstance(each["loc"][-1], str)
            )
            cause = ", or ".join(
                each["msg"].removeprefix("Value error, ").removeprefix("Input ")
                for each in (first, *others)
            )
            raise InputError(f"{place}: {cause}") from None


KEYS = {
    f"{section}.{name}": field
    for section, holder in Settings.model_fields.items()
    for name, field in type(holder.default).model_fields.items()
}


def _nearest(key: str) -> str:
    return difflib.get_close_matches(key.lower(), KEYS, n=1, cutoff=0)[0]
