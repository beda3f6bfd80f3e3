"""From an archive and a request to a finished figure, and from that to a file."""

import difflib
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from dualwave.app import picture_file
from dualwave.app.plots import curves, geometry, labels, marks, sections, selection
from dualwave.app.plots.selection import Span
from dualwave.app.styles import Limits
from dualwave.processor import FIELDS
from dualwave.processor.blocks import Rays
from dualwave.processor.errors import InputError
from dualwave.processor.radar import SCANNING

_MODES = {"ppi": ("ppi", "sector"), "rhi": ("rhi",), "profile": SCANNING}
_ECHOES = ("reflectivity_long", "reflectivity_short")
_PAIRED = ("dual_wavelength_ratio", "specific_attenuation", "liquid_water_content")
_ONE_BAND = ("single_band_liquid_water_content", "velocity_long", "velocity_short")
_PATHS = ("liquid_water_path", "single_band_liquid_water_path", "radiometer_liquid_water_path")
_NEAR_NS, _NEAR_DEG = 60 * 10**9, 5.0  # a ray farther off is not the one that was asked for
_LOOK = {
    "font.size": 10,
    "axes.titlesize": 11,
    "axes.titlelocation": "left",
    "hatch.linewidth": 0.4,
}
_DPI = 150


@dataclass(frozen=True)
class Request:
    """The options of `dualwave plot`. None leaves the choice to us."""

    view: str | None = None
    fields: Mapping[str, Limits | None] = field(default_factory=dict)
    sweep: int | None = None
    start: str | None = None
    end: str | None = None
    ray: str | None = None
    xlim: Limits | None = None
    ylim: Limits | None = None


def draw(archive: Path, request: Request) -> Figure:
    start_ns = selection.instant_ns(request.start, "--start") if request.start else -math.inf
    end_ns = selection.instant_ns(request.end, "--end") if request.end else math.inf
    span = Span.of(archive).between(start_ns, end_ns)
    mode = span.newest().scan.mode
    usual = {"ppi": "ppi", "sector": "ppi", "rhi": "rhi"}.get(mode, "time")
    view = request.view or ("profile" if request.ray else usual)
    if request.ray and view != "profile":
        raise InputError("--ray goes with --view profile")
    timed = bool(request.ray) and _angle_deg(request.ray) is None
    if view in ("ppi", "rhi") or (view == "profile" and mode in SCANNING and not timed):
        first = request.sweep is None and request.start and not request.end
        span = span.sweep(_MODES[view], 0 if first else request.sweep)
    elif request.sweep is not None:
        raise InputError("--sweep is for a PPI or an RHI; --start and --end choose a time")
    elif not request.start and not timed:
        span = span.last_day()

    with matplotlib.rc_context(_LOOK):  # type: ignore[arg-type]
        figure = Figure(layout="constrained")
        if view == "profile":
            legend = _profile(figure, span, request)
        else:
            legend = _sections(figure, span, view, request)
        if legend:
            figure.legend(
                legend.values(),
                legend.keys(),
                loc="outside lower center",
                ncols=min(len(legend), int(figure.get_figwidth() / 2.2)),
                frameon=False,
                fontsize=9,
            )
    return figure


def _sections(figure: Figure, span: Span, view: str, request: Request) -> marks.Legend:
    if view == "time" and request.xlim:
        raise InputError("--xlim is in km; --start and --end limit the time")
    names = set(request.fields or (*_PAIRED, *_ONE_BAND, *_PATHS)) | {*_ECHOES, "flags"}
    names |= {f"{name}_error" for name in names if name in FIELDS and not FIELDS[name].per_gate}
    held: set[str] = set()

    def wanted(name: str) -> bool:
        held.add(name)
        return name in names

    # Many radars scan between their stares, and the two do not belong in one picture.
    stares = view == "time" and any(rays.scan.mode not in SCANNING for rays in span.blocks())
    blocks = (rays for rays in span.blocks() if (rays.scan.mode not in SCANNING) == stares)
    pieces, stride = selection.gather(blocks, wanted)
    _check(request.fields, held, span, per_ray=view == "time")
    fields = request.fields or dict.fromkeys(_quick_look(pieces, view))
    last = pieces[-1]
    plane: geometry.Plane
    if view == "ppi":
        plane, what = "ppi", f"PPI at {np.median(last.elevation_deg):.1f}° elevation"
    elif view == "rhi":
        azimuth_deg = np.median(np.unwrap(last.azimuth_deg, period=360)) % 360
        plane, what = "rhi", f"RHI at {azimuth_deg:.1f}° azimuth"
    elif all(map(geometry.is_steep, pieces)):
        plane, what = "time-height", f"Time–height, {labels.pointing(*pieces)}"
    else:
        plane, what = "time-range", "Time–range"
    labels.entitle(figure, pieces, what + (f" (one ray in {stride})" if stride > 1 else ""))
    return sections.draw(figure, pieces, plane, fields, request.xlim, request.ylim)


def _profile(figure: Figure, span: Span, request: Request) -> marks.Legend:
    ray = _chosen_ray(span, request.ray)
    _check(request.fields, ray.fields, span, per_ray=False)
    if "flags" in request.fields:
        raise InputError("--field flags: a profile shows the flags behind each field")
    fields = request.fields or dict.fromkeys(_quick_look([ray], "profile"))
    labels.entitle(figure, [ray], f"Profile, {labels.pointing(ray)}")
    legend = curves.profile(figure, ray, fields)
    along, other = ("ylim", "xlim") if geometry.is_steep(ray) else ("xlim", "ylim")
    if getattr(request, other):
        raise InputError(f"--{other}: a profile's values are limited by --field NAME=LOW:HIGH")
    if limits := getattr(request, along):
        figure.axes[0].set(**{along: limits})
    return legend


def _angle_deg(text: str | None) -> float | None:
    try:
        angle_deg = float(text or "")
    except ValueError:
        return None
    return angle_deg if abs(angle_deg) <= 360 else None


def _chosen_ray(span: Span, asked: str | None) -> Rays:
    if not asked:
        return selection.best_ray(span.blocks(), selection.interest)
    if (angle_deg := _angle_deg(asked)) is None:
        at_ns = selection.instant_ns(asked, "--ray")
        blocks = span.between(at_ns - _NEAR_NS, at_ns + _NEAR_NS).blocks()
        return selection.best_ray(blocks, lambda rays: -np.abs(rays.time_ns - at_ns))
    if span.newest().scan.mode not in SCANNING:
        raise InputError(f"--ray {asked}: this beam is fixed, so give a time")
    ray = selection.best_ray(span.blocks(), lambda rays: -selection.off_angle_deg(rays, angle_deg))
    if selection.off_angle_deg(ray, angle_deg)[0] > _NEAR_DEG:
        raise InputError(f"--ray {asked}: the sweep's nearest ray is at {labels.pointing(ray)}")
    return ray


def _check(fields: Iterable[str], held: Iterable[str], span: Span, *, per_ray: bool) -> None:
    for name in fields:
        if name in FIELDS and name not in held:
            raise InputError(f"{span.path}: these rays have no {name}")
        if name not in held:
            near = difflib.get_close_matches(name.lower(), list(held), 1, 0.4)
            hint = f"did you mean {near[0]}?" if near else f"they have {', '.join(sorted(held))}"
            raise InputError(f"{span.path}: these rays have no field {name}; {hint}")
        if name in FIELDS and not FIELDS[name].per_gate and not per_ray:
            raise InputError(f"{name} has one value a ray, so it needs --view time")


def _quick_look(pieces: Sequence[Rays], view: str) -> list[str]:
    """The few fields that tell most, of those that have a value."""

    def given(*names: str) -> list[str]:
        return [n for n in names if any(np.isfinite(r.fields.get(n, np.nan)).any() for r in pieces)]

    ratio, attenuation, water = _PAIRED
    echoes = given(*_ECHOES) or list(_ECHOES[:1])
    if not given(ratio):
        return [*echoes, *given(*_ONE_BAND), *(given(*_PATHS[1:]) if view == "time" else [])]
    if view == "profile":
        return [*echoes, *given("corrected_reflectivity_short", *_PAIRED)]
    fields = [echoes[0], ratio, *given(attenuation, water)]
    return fields + (given(_PATHS[0], _PATHS[2]) if view == "time" else [])


def save(figure: Figure, out: Path) -> None:
    with matplotlib.rc_context(_LOOK):  # type: ignore[arg-type]
        picture_file.save(figure, out, _DPI if out.suffix.lower() == ".png" else 2 * _DPI)
