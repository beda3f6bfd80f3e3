// Paints the gates. Every pixel looks up its own ray and gate, so there are no seams.

import { packed } from "./styles.js";

const SCANNED = packed(240, 243, 246, 255); // scanned, but with no value
const MARK_INK = packed(176, 0, 132, 255);
const MARK_PAPER = packed(255, 214, 245, 255);
const MAX_PIXELS = 2.5e6; // on larger screens the gates are still wider than a pixel

export class Echo {
  #canvas;
  #grid = {};
  #colours = { key: "", byRay: new WeakMap() };

  constructor(canvas) {
    this.#canvas = canvas;
  }

  /** Gates that have a bit of `mark(ray)` are hatched. */
  paint(view, bins, style, mark) {
    const { image, binOf, distanceOf, ratio } = this.#gridFor(view);
    const pixels = new Uint32Array(image.data.buffer).fill(0);
    const strips = new Map([...new Set(bins)].map((ray) =>
      [ray, ray && this.#strip(ray, view, style, mark(ray))]));
    const stripOf = bins.map((ray) => strips.get(ray));
    const stripe = Math.max(2, Math.round(2 * ratio));
    for (let y = 0, at = 0; y < image.height; y++) {
      for (let x = 0; x < image.width; x++, at++) {
        const strip = binOf[at] < 0 ? null : stripOf[binOf[at]];
        if (!strip) continue;
        const gates = distanceOf[at] * strip.gatesPerM - strip.nearEdge;
        if (gates < 0 || gates >= strip.colours.length) continue;
        pixels[at] = strip.colours[(gates - strip.shift) | 0] ?? SCANNED;
        if (strip.mask && strip.flags[gates | 0] & strip.mask) {
          const phase = Math.floor((x + y) / stripe) % 3; // dark, light and clear suit any colour
          if (phase === 0) pixels[at] = MARK_INK;
          else if (phase === 1 || pixels[at] === SCANNED) pixels[at] = MARK_PAPER;
        }
      }
    }
    this.#canvas.getContext("2d").putImageData(image, 0, 0);
  }

  #strip(ray, view, style, mask) {
    if (this.#colours.key !== style.key) {
      const palette = style.colours.map((rgb) => packed(...rgb, 255));
      this.#colours = { key: style.key, byRay: new WeakMap(), palette };
    }
    const { byRay, palette } = this.#colours;
    const field = ray.fields.get(style.name);
    if (!byRay.has(ray)) {
      const colours = new Uint32Array(ray.gate_count).fill(SCANNED);
      field?.values.forEach((value, gate) => {
        const index = Math.floor(style.share(value) * palette.length);
        if (!Number.isNaN(index)) {
          colours[gate] = palette[Math.max(0, Math.min(index, palette.length - 1))];
        }
      });
      byRay.set(ray, colours);
    }
    const flags = ray.fields.get("flags")?.values;
    return {
      colours: byRay.get(ray),
      gatesPerM: view.rangePerDistance(ray) / ray.gate_spacing_m,
      nearEdge: ray.first_gate_m / ray.gate_spacing_m - 0.5,
      shift: field ? (field.firstM - ray.first_gate_m) / ray.gate_spacing_m : 0,
      flags,
      mask: flags ? mask : 0,
    };
  }

  /** Each pixel's bin and distance, which change only with the frame. */
  #gridFor(view) {
    const { clientWidth, clientHeight } = this.#canvas;
    const ratio = Math.min(devicePixelRatio, Math.sqrt(MAX_PIXELS / (clientWidth * clientHeight)));
    const key = [view.kind, view.key, view.farM, clientWidth, clientHeight, ratio].join();
    if (key === this.#grid.key) return this.#grid;
    const [width, height] = [clientWidth, clientHeight].map((size) => Math.round(size * ratio));
    Object.assign(this.#canvas, { width, height });
    const binOf = new Int32Array(width * height).fill(-1);
    const distanceOf = new Float32Array(width * height);
    const { left, top, width: across, height: down } = view.box;
    for (let row = Math.round(top * ratio); row < (top + down) * ratio; row++) {
      for (let column = Math.round(left * ratio); column < (left + across) * ratio; column++) {
        const x = (column + 0.5) / ratio;
        const y = (row + 0.5) / ratio;
        const distanceM = view.distanceAt(x, y);
        if (distanceM > view.farM) continue;
        distanceOf[row * width + column] = distanceM;
        binOf[row * width + column] = Math.floor(view.bin(view.placeAt(x, y)));
      }
    }
    this.#grid = { key, ratio, binOf, distanceOf, image: new ImageData(width, height) };
    return this.#grid;
  }
}
