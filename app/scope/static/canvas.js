// What every drawing needs: a sharp canvas, lines, labels and round numbers.

export const INK = "#16222e";
export const MUTED = "#51606f";
export const GRID = "#16222e22";

/** A cleared context that measures in CSS pixels, at the screen's own resolution. */
export function prepare(canvas) {
  const [width, height] = [canvas.clientWidth, canvas.clientHeight];
  canvas.width = Math.round(width * devicePixelRatio);
  canvas.height = Math.round(height * devicePixelRatio);
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.font = `${width < 420 ? 11 : 12}px system-ui, sans-serif`;
  pen.lineJoin = "round";
  return { pen, width, height };
}

export function stroke(pen, points, colour, width = 1) {
  pen.beginPath();
  for (const point of points) pen.lineTo(...point);
  Object.assign(pen, { strokeStyle: colour, lineWidth: width });
  pen.stroke();
}

/** A white edge keeps the text readable over echoes. */
export function label(pen, text, x, y, { align = "center", colour = MUTED, turned = false } = {}) {
  pen.save();
  pen.translate(x, y);
  if (turned) pen.rotate(-Math.PI / 2);
  Object.assign(pen, { textAlign: align, textBaseline: "middle", fillStyle: colour });
  Object.assign(pen, { strokeStyle: "#ffffffd0", lineWidth: 3 });
  pen.strokeText(text, 0, 0);
  pen.fillText(text, 0, 0);
  pen.restore();
}

export function clipped(pen, { left, top, width, height }, draw) {
  pen.save();
  pen.beginPath();
  pen.rect(left, top, width, height);
  pen.clip();
  draw();
  pen.restore();
}

/** The least of 1, 2, 5, 10, 20... that is at least `least`. */
export function roundStep(least) {
  const decade = 10 ** Math.floor(Math.log10(least));
  return decade * [1, 2, 5, 10].find((each) => each * decade >= 0.999 * least);
}

export function multiples(low, high, step) {
  const first = Math.ceil(low / step - 1e-6);
  const length = Math.min(Math.floor(high / step + 1e-6) - first + 1, 100);
  return Array.from({ length }, (_, index) => (first + index) * step);
}

/** Round values along a scale, at least `apart` pixels from each other. */
export const ticks = ({ low, high, pixels }, apart) =>
  multiples(low, high, roundStep(((high - low) * apart) / pixels));
