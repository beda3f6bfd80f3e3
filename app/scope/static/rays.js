// The rays on show, and the values in them.

const MOST_BYTES = 128 * 2 ** 20;
const MOST_RAYS = 10_000;
const CLOCK_STEP_MS = 60_000; // a band that was held up gives rays a little older than the last

export function kindOf(ray) {
  if (ray.mode === "ppi" || ray.mode === "sector") return "ppi";
  return ray.mode === "rhi" ? "rhi" : "time";
}

/** The sine of the elevation if the beam is within 10° of vertical, otherwise 0. */
export function upright(ray) {
  const sine = Math.sin((ray.elevation_deg * Math.PI) / 180);
  return Math.abs(sine) > 0.984 ? sine : 0;
}

export const farEdgeM = (ray) => ray.first_gate_m + (ray.gate_count - 0.5) * ray.gate_spacing_m;

/** NaN where the ray has no such field or gate. */
export function valueAt(ray, name, rangeM) {
  const field = ray.fields.get(name);
  return field?.values[Math.round((rangeM - field.firstM) / ray.gate_spacing_m)] ?? NaN;
}

/** This sweep and the last, or a fixed beam's recent past, in order of arrival. */
export class Picture {
  rays = [];
  sweeps = 0;
  #bytes = 0;

  get newest() {
    return this.rays.at(-1);
  }

  add(ray) {
    const last = this.newest;
    if (!last || !continues(last, ray)) {
      this.rays = [];
      this.#bytes = 0;
      this.sweeps = 1;
    } else if (ray.sweep !== last.sweep && kindOf(ray) !== "time") {
      this.sweeps += 1;
    }
    ray.pass = this.sweeps;
    this.rays.push(ray);
    this.#bytes += ray.bytes;
    const full = () => this.#bytes > MOST_BYTES || this.rays.length > MOST_RAYS;
    while (full() || this.rays[0].pass < this.sweeps - 1) this.#bytes -= this.rays.shift().bytes;
  }
}

function continues(last, ray) {
  const look = (each) => (kindOf(each) === "time" ? Math.sign(upright(each)) : kindOf(each));
  const slackMs = ray.stream === last.stream ? CLOCK_STEP_MS : 0;
  return look(ray) === look(last) && ray.radar === last.radar
    && ray.time_ms >= last.time_ms - slackMs;
}

/** The usual distance between neighbours along `place`, from the newest rays; 0 if unknown. */
export function usualStep(rays, place, between) {
  const recent = rays.slice(-41).map(place);
  const steps = recent.slice(1).map((each, index) => Math.abs(between(recent[index], each)));
  steps.sort((a, b) => a - b);
  return steps[(steps.length - 1) >> 1] ?? 0;
}

/**
 * The ray that shows in each of a view's bins. A ray reaches half way to a neighbour, but never
 * across a gap, so lost rays stay visible. Later rays cover earlier ones.
 */
export function fillBins(rays, view) {
  const bins = new Array(view.binCount).fill(null);
  rays.forEach((ray, index) => {
    const place = view.place(ray);
    const reach = [rays[index - 1], rays[index + 1]]
      .map((other) => (other ? view.between(place, view.place(other)) : NaN))
      .filter((apart) => Math.abs(apart) <= 1.75 * view.step);
    const low = Math.round(view.bin(place + Math.min(-view.step, ...reach) / 2));
    const high = Math.round(view.bin(place + Math.max(view.step, ...reach) / 2));
    for (let bin = low; bin < Math.max(high, low + 1); bin++) {
      if (view.wraps) bins[((bin % bins.length) + bins.length) % bins.length] = ray;
      else if (bin >= 0 && bin < bins.length) bins[bin] = ray;
    }
  });
  return bins;
}
