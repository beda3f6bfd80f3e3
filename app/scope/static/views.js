// The geometry of each view. A ray has a place (azimuth, elevation or time), and a gate a distance
// along it. A view turns the two into CSS pixels and back.

import { farEdgeM, kindOf, turn, upright, usualStep } from "./rays.js";

const RADIANS = Math.PI / 180;
const EARTH_RADIUS_M = (4 / 3) * 6_371_000; // the 4/3 allows for standard refraction
const WEATHER_TOP_M = 15_000;
const BINS_PER_DEGREE = 50;
const FRAME_STEP_DEG = 5; // the frame grows in steps, so that it does not jitter
const WIDEST_MS = 3_600_000; // the most time that one ray may cover
const SPANS_MIN = [1, 2, 5, 10, 20, 30, 60, 120, 180, 360, 720, 1440];

/** `box` is the room for the data; `reach` is the share of the range to show. */
export function viewOf(picture, box, reach) {
  const farM = reach * picture.rays.reduce((most, ray) => Math.max(most, farEdgeM(ray)), 1);
  const kind = kindOf(picture.newest);
  return { kind, box, farM, ...{ ppi, rhi, time }[kind](picture, box, farM) };
}

function angular(rays, place) {
  return {
    place,
    between: turn,
    step: Math.min(usualStep(rays, place, turn) || 0.5, 30),
    wraps: true,
    binCount: 360 * BINS_PER_DEGREE,
    bin: (degrees) => degrees * BINS_PER_DEGREE,
    rangePerDistance: () => 1,
  };
}

/** The bounds of the antenna and of the far end of every ray. */
function bounds(rays, place, toMetres) {
  const steps = new Set(rays.map((ray) => Math.floor(place(ray) / FRAME_STEP_DEG)));
  const ends = [...steps].flatMap((n) => [n, n + 1]).map((n) => toMetres(n * FRAME_STEP_DEG));
  const [xs, ys] = [0, 1].map((axis) => [0, ...ends.map((end) => end[axis])]);
  return [Math.min(...xs), Math.max(...xs), Math.min(...ys), Math.max(...ys)];
}

function ppi({ rays, newest, sweeps }, box, farM) {
  const place = (ray) => ray.azimuth_deg;
  const toMetres = (degrees, rangeM = farM) =>
    [rangeM * Math.sin(degrees * RADIANS), rangeM * Math.cos(degrees * RADIANS)];
  // Some radars call a sector a PPI. That shows only once a whole sweep has been seen.
  const [west, east, south, north] = newest.mode === "sector" || sweeps > 2
    ? bounds(rays, place, toMetres)
    : [-farM, farM, -farM, farM];
  const scale = Math.min(box.width / (east - west), box.height / (north - south));
  const x0 = box.left + box.width / 2 - (scale * (east + west)) / 2;
  const y0 = box.top + box.height / 2 + (scale * (north + south)) / 2;
  return {
    ...angular(rays, place),
    key: [x0, y0, scale],
    frame: {
      left: x0 + scale * west - 1,
      top: y0 - scale * north - 1,
      width: scale * (east - west) + 2,
      height: scale * (north - south) + 2,
    },
    toPixel(degrees, rangeM) {
      const [eastM, northM] = toMetres(degrees, rangeM);
      return [x0 + scale * eastM, y0 - scale * northM];
    },
    placeAt: (x, y) => (Math.atan2(x - x0, y0 - y) / RADIANS + 360) % 360,
    distanceAt: (x, y) => Math.sqrt((x - x0) ** 2 + (y - y0) ** 2) / scale,
  };
}

/** Distance over the ground, and height above the antenna. */
export function beamMetres(elevationDeg, rangeM) {
  const groundM = rangeM * Math.cos(elevationDeg * RADIANS);
  return [groundM, rangeM * Math.sin(elevationDeg * RADIANS) + groundM ** 2 / (2 * EARTH_RADIUS_M)];
}

function rhi({ rays }, box, farM) {
  const place = (ray) => ray.elevation_deg;
  const [near, far, low, high] = bounds(rays, place, (degrees) => beamMetres(degrees, farM));
  const x = scaleOf(near, far, box.left, box.left + box.width);
  const heights = [Math.max(low, -WEATHER_TOP_M), Math.min(high, WEATHER_TOP_M)];
  const y = scaleOf(...heights, box.top + box.height, box.top);
  const riseAt = (px, py) => y.from(py) - x.from(px) ** 2 / (2 * EARTH_RADIUS_M);
  return {
    ...angular(rays, place),
    key: [near, far, heights],
    x,
    y,
    toPixel(degrees, rangeM) {
      const [groundM, heightM] = beamMetres(degrees, rangeM);
      return [x.to(groundM), y.to(heightM)];
    },
    placeAt: (px, py) => (Math.atan2(riseAt(px, py), x.from(px)) / RADIANS + 360) % 360,
    distanceAt: (px, py) => Math.sqrt(x.from(px) ** 2 + riseAt(px, py) ** 2),
  };
}

function time({ rays, newest }, box, farM) {
  const place = (ray) => ray.time_ms;
  const between = (from, to) => to - from;
  const step = Math.min(usualStep(rays, place, between) || 1000, WIDEST_MS);
  const endMs = rays.reduce((most, ray) => Math.max(most, ray.time_ms), -Infinity) + step / 2;
  const heldMin = (endMs - rays[0].time_ms) / 60_000;
  const spanMs = 60_000 * (SPANS_MIN.find((span) => span >= heldMin) ?? SPANS_MIN.at(-1));
  const sign = Math.sign(upright(newest)) || 1;
  const x = scaleOf(endMs - spanMs, endMs, box.left, box.left + box.width);
  const y = scaleOf(...(sign > 0 ? [0, farM] : [-farM, 0]), box.top + box.height, box.top);
  const binCount = Math.ceil(4 * box.width);
  return {
    place,
    between,
    step,
    widest: WIDEST_MS,
    binCount,
    bin: (ms) => ((ms - x.low) / spanMs) * binCount,
    rangePerDistance: (ray) => 1 / Math.abs(upright(ray) || 1),
    key: [sign, farM],
    x,
    y,
    upright: Boolean(upright(newest)),
    toPixel: (ms, distanceM) => [x.to(ms), y.to(sign * distanceM)],
    placeAt: (px) => x.from(px),
    distanceAt: (px, py) => sign * y.from(py),
  };
}

/** A straight line from values to pixels. */
export function scaleOf(low, high, lowPixel, highPixel) {
  const slope = (highPixel - lowPixel) / (high - low || 1);
  return {
    low,
    high,
    pixels: Math.abs(highPixel - lowPixel),
    to: (value) => lowPixel + slope * (value - low),
    from: (pixel) => low + (pixel - lowPixel) / slope,
  };
}

/** Where a gate is drawn. */
export const pixelOf = (view, ray, rangeM) =>
  view.toPixel(view.place(ray), rangeM / view.rangePerDistance(ray));

/** The ray and range that show at a point, or null. */
export function gateAt(view, bins, { x, y }) {
  const { left, top, width, height } = view.box;
  if (x < left || x > left + width || y < top || y > top + height) return null;
  const ray = bins[Math.floor(view.bin(view.placeAt(x, y)))];
  const distanceM = view.distanceAt(x, y);
  if (!ray || distanceM > view.farM) return null;
  const rangeM = distanceM * view.rangePerDistance(ray);
  const gate = Math.round((rangeM - ray.first_gate_m) / ray.gate_spacing_m);
  return gate >= 0 && gate < ray.gate_count ? { ray, rangeM } : null;
}
