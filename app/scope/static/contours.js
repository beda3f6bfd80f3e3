// Joins the contour generator's levels from ray to ray, by marching squares.

import { INK } from "./canvas.js";

const joined = new WeakMap(); // by ray: its neighbour's number, and the lines between the two

export function drawContours(pen, view, bins) {
  const paths = [];
  bins.forEach((ray, bin) => {
    const next = view.wraps ? bins[(bin + 1) % bins.length] : bins[bin + 1];
    if (!ray || !next || ray === next || !alike(ray, next)) return;
    const neighbour = `${next.stream} ${next.sequence}`;
    if (joined.get(ray)?.neighbour !== neighbour) {
      joined.set(ray, { neighbour, lines: linesBetween(ray, next) });
    }
    const apart = view.between(view.place(ray), view.place(next));
    const pixel = ([share, rangeM]) =>
      view.toPixel(view.place(ray) + share * apart, rangeM / view.rangePerDistance(ray));
    for (const { level, from, to } of joined.get(ray).lines) {
      if (from[1] > view.farM) continue;
      paths[level] ??= new Path2D();
      paths[level].moveTo(...pixel(from));
      paths[level].lineTo(...pixel(to));
    }
  });
  pen.lineCap = "round";
  for (const [strokeStyle, extra] of [["#ffffff70", 1.2], [INK, 0]]) {
    paths.forEach((path, level) => {
      Object.assign(pen, { strokeStyle, lineWidth: Math.min(0.55 + 0.2 * level, 2) + extra });
      pen.stroke(path);
    });
  }
}

function alike(ray, next) {
  const keys = ["first_gate_m", "gate_spacing_m", "gate_count", "contoured", "levels"];
  return keys.every((key) => String(ray[key]) === String(next[key]))
    && [ray, next].every(({ fields }) => fields.has("contour_level") && fields.has(ray.contoured));
}

/** Each end of a line is its share of the way to `next`, and its range. */
function linesBetween(ray, next) {
  const reached = [ray, next].map((each) => each.fields.get("contour_level").values);
  const fields = [ray, next].map((each) => each.fields.get(ray.contoured));
  const corner = (side, gate) => ({
    side,
    rangeM: fields[0].firstM + gate * ray.gate_spacing_m,
    reached: reached[side][gate],
    value: fields[side].values[gate],
  });
  const lines = [];
  for (let gate = 0; gate + 1 < ray.gate_count; gate++) {
    const four = [reached[0][gate], reached[1][gate], reached[0][gate + 1], reached[1][gate + 1]];
    const most = Math.min(Math.max(...four), ray.levels.length); // NaN if one is unmeasured
    for (let level = Math.max(Math.min(...four), 0); level < most; level++) {
      const ring = [corner(0, gate), corner(1, gate), corner(1, gate + 1), corner(0, gate + 1)];
      const ends = ring
        .map((each, index) => [each, ring[(index + 1) % 4]])
        .filter(([one, other]) => one.reached > level !== other.reached > level)
        .map(([one, other]) => crossing(one, other, ray.levels[level]));
      while (ends.length) lines.push({ level, from: ends.pop(), to: ends.pop() });
    }
  }
  return lines;
}

function crossing(one, other, level) {
  // A gate under the detection limit reaches no level, whatever its value.
  const exact = (level - one.value) / (other.value - one.value);
  const share = exact >= 0 && exact <= 1 ? exact : 0.5;
  return ["side", "rangeM"].map((key) => one[key] + share * (other[key] - one[key]));
}
