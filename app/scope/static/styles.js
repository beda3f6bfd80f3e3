// Each field's label, limits and colours, as the server's table gives them.

import { spaced } from "./text.js";

/** Four bytes as one element of a Uint32Array over an image. */
export const packed = (...rgba) => new Uint32Array(Uint8Array.from(rgba).buffer)[0];

export class Styles {
  #table;

  constructor(table) {
    this.#table = table;
    this.fields = new Map(Object.entries(table.fields));
  }

  /** A field that this release does not know is drawn from 0 to 1. */
  of(name, ray) {
    const known = this.fields.get(name);
    const { label, units, low, high, log, map } = known?.[ray.cloud ? "cloud" : "rain"]
      ?? { ...this.#table.other, label: spaced(name), units: ray.fields.get(name)?.units ?? "" };
    const warp = log ? (value) => Math.log(Math.max(value, 1e-30)) : (value) => value;
    const [start, span] = [warp(low), warp(high) - warp(low)];
    const share = (value) => (warp(value) - start) / span;
    const style = { name, label, units, low, high, log, share, colours: this.#table.maps[map] };
    return { ...style, key: [name, low, high, map].join() };
  }
}
