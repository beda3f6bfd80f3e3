"""The many spellings of a unit, and how a column's heading divides into a name and a unit."""

import re
import unicodedata

# Each unit: first the spelling that we give out, and then the others, as `squeezed` leaves them.
_SPELLINGS = (
    "degC c degc celsius degcelsius, K k degk kelvin, degF f degf fahrenheit, deg, "
    "m meter meters metre metres gpm, km, cm, mm, um μm, ft feet, kft, "
    "hPa hpa mb mbar millibar millibars, Pa pa, kPa kpa, inHg inhg, mmHg mmhg torr, "
    "% percent pct %rh, 1 fraction 01, g/kg gkg, kg/kg kgkg gg, ppmv, g/m3 gm3, kg/m3 kgm3, "
    "g/m2 gm2, kg/m2 kgm2, g/cm2 gcm2, mm/h mmh mmhr, m/s ms mps, km/h kmh kph, mph, "
    "knot knots kt kts kn, s sec seconds, min minutes, h hr hours, UTC utc, GHz ghz, "
    "dB db, dBZ dbz, dB/km dbkm, "
    "m_agl magl mabovegroundlevel maboveground, km_agl kmagl, ft_agl ftagl, "
    "m_msl mmsl masl mamsl mabovemeansealevel mabovesealevel, km_msl kmmsl kmasl, ft_msl ftmsl"
)
_UNITS = {each: unit.split()[0] for unit in _SPELLINGS.split(", ") for each in unit.split()}


def unit_named(text: str) -> str:
    """One spelling for each usual unit (degC, K, hPa, %, m/s, g/m2); others stay as they are."""
    text = text.strip("()[]{} ")
    return _UNITS.get(squeezed(text), text)


def is_unit(text: str) -> bool:
    """Whether this is a spelling of one of the usual units."""
    return squeezed(text) in _UNITS


def squeezed(text: str) -> str:
    """Lower-case letters and digits alone, so that "m s-1", "m/s" and "m per s" are all "ms"."""
    text = unicodedata.normalize("NFKC", text.replace("º", "°")).lower().replace("−", "-")
    text = re.sub(r"°|degrees?", "deg", text)
    return re.sub(r"(?<=[a-z])\W*-1\b|(?<![a-z])per(?![a-z])|[^\w%]|_", "", text)


def split_heading(heading: str) -> tuple[str, str]:
    """The name, as lower-case words, and the unit in a heading like "Temp (°C)" or "lwp_g_m2"."""
    bracketed = re.fullmatch(r"(.+?)[(\[{](.*)[)\]}](.*)", heading)
    if bracketed:
        before, unit, after = bracketed.groups()
        return _words(f"{before} {after}"), unit_named(unit)
    for gap in re.finditer(r"(?<=.)(?:\sin\s|[\s_/,]+|(?=[%°]))", heading):
        suffix = squeezed(heading[gap.end() :])
        if suffix in _UNITS and not suffix.isdigit():
            return _words(heading[: gap.start()]), _UNITS[suffix]
    return _words(heading), ""


def _words(name: str) -> str:
    return " ".join(re.findall(r"\d+\.\d+|[^\W_]+", name.lower()))
