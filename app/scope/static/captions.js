// The text around the display: titles, the legend and the read-out.

import { kindOf, upright, valueAt } from "./rays.js";
import {
  byId, dateAndTime, element, fixed, fourFigures, measurement, setText, spaced, timeOfDay,
} from "./text.js";
import { beamMetres } from "./views.js";

const angles = (ray) => `az ${fixed(ray.azimuth_deg, 1)}°, el ${fixed(ray.elevation_deg, 1)}°`;

export function showTitles(picture) {
  const ray = picture.newest;
  const since = (ms) => (ms === undefined ? "" : ` since ${timeOfDay(ms)}`);
  setText("radar", ray.radar);
  document.title = `${ray.radar} · dualwave`;
  const scan = {
    ppi: `PPI at ${fixed(ray.elevation_deg, 1)}° elevation`,
    rhi: `RHI at ${fixed(ray.azimuth_deg, 1)}° azimuth`,
    time: upright(ray) ? "Time–height" : `Fixed beam at ${angles(ray)}${since(picture.movedMs)}`,
  };
  setText("scan", `${scan[kindOf(ray)]} · ${dateAndTime(ray.time_ms)}`);
}

export function showLegend(ray, styles, { mark, contours }) {
  const parts = mark ? [`Hatched: ${spaced(mark)}`] : [];
  if (contours && ray.levels.length) {
    const { label, units } = styles.of(ray.contoured, ray);
    parts.push(`Contours: ${label} at ${ray.levels.map(fourFigures).join(", ")} ${units}`);
  }
  setText("legend", parts.join(" · "));
}

export function showChosen(ray, styles, why) {
  setText("ray", `${why} · ${angles(ray)} · ${timeOfDay(ray.time_ms)}`);
  const rayValue = (name) => ray.fields.get(name)?.values[0];
  const lwps = [["liquid_water_path", "LWP"], ["radiometer_liquid_water_path", "radiometer"]]
    .filter(([name]) => Number.isFinite(rayValue(name)))
    .map(([name, title]) => {
      const { units } = styles.of(name, ray);
      return `${title} ${measurement(rayValue(name), rayValue(`${name}_error`), units)}`;
    });
  const coverage = rayValue("liquid_water_path_coverage");
  if (lwps.length && coverage < 0.995) lwps[0] += `, over ${fixed(100 * coverage, 0)} % of the echo`;
  setText("path", lwps.join(" · "));
}

export function showReadout(gate, style) {
  if (!gate) return setText("readout", "Point at a gate to read it. Click to pin its ray.");
  const { ray, rangeM } = gate;
  const [value, error, flags] = [style.name, `${style.name}_error`, "flags"]
    .map((name) => valueAt(ray, name, rangeM));
  const flagNames = [...ray.flag_masks].filter(([, mask]) => flags & mask)
    .map(([name]) => spaced(name));
  const flagText = flagNames.length ? `Flags: ${flagNames.join(", ")}` : "No flags";
  const heightM = beamMetres(ray.elevation_deg, rangeM)[1];
  const where = `${angles(ray)}, range ${fixed(rangeM / 1000, 2)} km, `
    + `height ${fixed(heightM / 1000, 2)} km, ${timeOfDay(ray.time_ms)}`;
  byId("readout").replaceChildren(
    element("span", `${style.label}: ${measurement(value, error, style.units)}`, { id: "value" }),
    " ",
    element("span", where, { id: "where" }),
    element("span", flagText, { id: "flags" }),
  );
}
