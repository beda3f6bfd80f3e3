// The words around the pictures: titles, the legend and the read-out.

import { kindOf, upright, valueAt } from "./rays.js";
import { brief, byId, clock, element, fixed, instant, measurement, say, spaced } from "./text.js";
import { beamMetres } from "./views.js";

const angles = (ray) => `az ${fixed(ray.azimuth_deg, 1)}°, el ${fixed(ray.elevation_deg, 1)}°`;

export function showTitles(picture) {
  const ray = picture.newest;
  const since = (ms) => (ms === undefined ? "" : ` since ${clock(ms)}`);
  say("radar", ray.radar);
  document.title = `${ray.radar} · dualwave`;
  const scan = {
    ppi: `PPI at ${fixed(ray.elevation_deg, 1)}° elevation`,
    rhi: `RHI at ${fixed(ray.azimuth_deg, 1)}° azimuth`,
    time: upright(ray) ? "Time–height" : `Fixed beam at ${angles(ray)}${since(picture.movedMs)}`,
  };
  say("scan", `${scan[kindOf(ray)]} · ${instant(ray.time_ms)}`);
}

export function showLegend(ray, styles, { mark, contours }) {
  const parts = mark ? [`Hatched: ${spaced(mark)}`] : [];
  if (contours && ray.levels.length) {
    const { label, units } = styles.of(ray.contoured, ray);
    parts.push(`Contours: ${label} at ${ray.levels.map(brief).join(", ")} ${units}`);
  }
  say("legend", parts.join(" · "));
}

export function showChosen(ray, styles, why) {
  say("ray", `${why} · ${angles(ray)} · ${clock(ray.time_ms)}`);
  const whole = (name) => ray.fields.get(name)?.values[0];
  const paths = [["liquid_water_path", "Water path"], ["radiometer_liquid_water_path", "radiometer"]]
    .filter(([name]) => Number.isFinite(whole(name)))
    .map(([name, title]) =>
      `${title} ${measurement(whole(name), whole(`${name}_error`), styles.of(name, ray).units)}`);
  const coverage = whole("liquid_water_path_coverage");
  if (paths.length && coverage < 0.995) paths[0] += `, over ${fixed(100 * coverage, 0)} % of the echo`;
  say("path", paths.join(" · "));
}

export function showReadout(gate, style) {
  if (!gate) return say("readout", "Point at a gate to read it. Click to pin its ray.");
  const { ray, rangeM } = gate;
  const [value, error, flags] = [style.name, `${style.name}_error`, "flags"]
    .map((name) => valueAt(ray, name, rangeM));
  const raised = [...ray.flag_masks].filter(([, mask]) => flags & mask).map(([name]) => spaced(name));
  const heightM = beamMetres(ray.elevation_deg, rangeM)[1];
  const where = `${angles(ray)}, range ${fixed(rangeM / 1000, 2)} km, `
    + `height ${fixed(heightM / 1000, 2)} km, ${clock(ray.time_ms)}`;
  byId("readout").replaceChildren(
    element("span", `${style.label}: ${measurement(value, error, style.units)}`, { id: "value" }),
    " ",
    element("span", where, { id: "where" }),
    element("span", raised.length ? `Flags: ${raised.join(", ")}` : "No flags", { id: "flags" }),
  );
}
