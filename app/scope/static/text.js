// Formats numbers and times. Text reaches the page only by `textContent`, never as markup.

export const fourFigures = (value) => String(Number(value.toPrecision(4))).replace("-", "−");
export const fixed = (value, digits) => value.toFixed(digits).replace("-", "−");
export const timeOfDay = (ms) => new Date(ms).toISOString().slice(11, 19);
export const dateAndTime = (ms) => `${new Date(ms).toISOString().slice(0, 10)} ${timeOfDay(ms)} UTC`;
export const spaced = (name) => name.replaceAll("_", " ");

export function duration(seconds) {
  if (seconds < 120) return `${Math.round(seconds)} s`;
  return seconds < 7200 ? `${Math.round(seconds / 60)} min` : `${Math.round(seconds / 3600)} h`;
}

export function measurement(value, error, units) {
  if (!Number.isFinite(value)) return "no value";
  const size = Math.abs(value);
  const digits = size >= 100 ? 0 : size >= 10 ? 1 : size >= 0.1 || error >= 0.02 ? 2 : 3;
  const spread = Number.isFinite(error) ? ` ± ${fixed(error, digits)}` : "";
  return `${fixed(value, digits)}${spread} ${units}`.trim();
}

export const byId = (id) => document.getElementById(id);

export const element = (tag, textContent, properties = {}) =>
  Object.assign(document.createElement(tag), { textContent }, properties);

/** Leaves unchanged text alone, so that it can be selected and is not read aloud again. */
export function setText(id, text) {
  if (byId(id).textContent !== text) byId(id).textContent = text;
}
