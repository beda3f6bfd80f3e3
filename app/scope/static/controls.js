// What the user has chosen, by pointer or by keyboard.

import { byId, element, spaced } from "./text.js";

const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };

export class Controls {
  cursor = null; // in CSS pixels of the screen
  // The user's choices are kept while the stream lacks the chosen field or flag.
  #wished = { field: "reflectivity_long", mark: "hail" };
  #offered = {};

  /** `onPin(cursor)` is given null to follow the newest ray again. */
  constructor({ onChoice, onMove, onPin }) {
    const screen = byId("screen");
    byId("controls").addEventListener("input", ({ target }) => {
      if (target.id in this.#wished) this.#wished[target.id] = target.value;
      onChoice();
    });
    const move = (cursor) => {
      this.cursor = cursor;
      onMove();
    };
    const follow = ({ clientX, clientY }) => {
      const { left, top } = screen.getBoundingClientRect();
      move({ x: clientX - left, y: clientY - top });
    };
    screen.addEventListener("pointermove", follow);
    screen.addEventListener("pointerleave", (event) => event.pointerType === "touch" || move(null));
    screen.addEventListener("click", (event) => {
      follow(event);
      onPin(this.cursor);
    });
    screen.addEventListener("keydown", (event) => {
      const { x, y } = this.cursor ?? { x: screen.clientWidth / 2, y: screen.clientHeight / 3 };
      const [arrow, step] = [ARROWS[event.key], event.shiftKey ? 20 : 3];
      if (arrow) move({ x: x + step * arrow[0], y: y + step * arrow[1] });
      else if (event.key === "Enter" || event.key === " ") onPin(this.cursor);
      else if (event.key === "Escape") onPin(null);
      else return;
      event.preventDefault();
    });
    byId("unpin").addEventListener("click", () => onPin(null));
  }

  /** Offers the fields and flags that this ray has, and returns the choices. */
  read(ray, styles) {
    const fields = [...ray.fields]
      .filter(([name, { values }]) => name !== "flags" && values.length === ray.gate_count)
      .map(([name]) => name);
    const known = [...styles.fields.keys()];
    const ordered = new Set([...known.filter((name) => fields.includes(name)), ...fields]);
    const flags = [...ray.flag_masks.keys()].map((name) => [name, spaced(name)]);
    return {
      field: this.#offer("field", [...ordered].map((name) => [name, styles.of(name, ray).label])),
      mark: this.#offer("mark", [["", "nothing"], ...flags]),
      contours: byId("contours").checked,
      reach: byId("reach").value / 100,
    };
  }

  #offer(id, options) {
    const listed = JSON.stringify(options);
    if (listed !== this.#offered[id]) {
      this.#offered[id] = listed;
      byId(id).replaceChildren(...options.map(([value, text]) =>
        element("option", text, { value, selected: value === this.#wished[id] })));
    }
    return byId(id).value;
  }
}
