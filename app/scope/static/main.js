// The page: rays come in, and the display and the profile are drawn when they have changed.

import { dataBox, drawAxes, drawColourBar } from "./axes.js";
import { INK, clipped, prepare, stroke } from "./canvas.js";
import { showChosen, showLegend, showReadout, showTitles } from "./captions.js";
import { drawContours } from "./contours.js";
import { Controls } from "./controls.js";
import { Echo } from "./echo.js";
import { showHealth } from "./health.js";
import { follow } from "./link.js";
import { drawProfile } from "./profile.js";
import { Picture, farEdgeM, kindOf } from "./rays.js";
import { Styles } from "./styles.js";
import { byId } from "./text.js";
import { gateAt, pixelOf, viewOf } from "./views.js";

const echo = new Echo(byId("echo"));
let picture = new Picture();
let styles, view, bins;
let pinned = null;
let skipped = 0;
let echoChanged = false;
let scheduled = false;
let restUntilMs = 0;

const controls = new Controls({
  onChoice: () => redraw(true),
  onMove: () => redraw(false),
  onPin(cursor) {
    pinned = (cursor && view && gateAt(view, bins, cursor)?.ray) || null;
    redraw(false);
  },
});

/** Rests for twice as long as the last drawing took, so a slow machine stays responsive. */
function redraw(withEcho) {
  echoChanged ||= withEcho;
  if (scheduled || !picture.newest) return;
  scheduled = true;
  const timed = () => {
    const beganMs = performance.now();
    scheduled = false;
    if (picture.newest && byId("screen").clientHeight) draw(picture.newest);
    restUntilMs = performance.now() + Math.min(2 * (performance.now() - beganMs), 500);
  };
  setTimeout(() => requestAnimationFrame(timed), restUntilMs - performance.now());
}

function draw(newest) {
  const choices = controls.read(newest, styles);
  const style = styles.of(choices.field, newest);
  const maskOf = (ray) => ray.flag_masks.get(choices.mark) ?? 0;
  const { pen, width, height } = prepare(byId("lines"));
  if (echoChanged) {
    echoChanged = false;
    view = viewOf(picture, dataBox(width, height, kindOf(newest)), choices.reach);
    bins = picture.bins(view, choices.field);
    echo.paint(view, bins, style, maskOf);
  }
  const gate = controls.cursor && gateAt(view, bins, controls.cursor);
  const chosen = pinned ?? newest;
  drawAxes(pen, view, bins);
  drawColourBar(pen, view.box, width, height, style);
  clipped(pen, view.box, () => {
    if (choices.contours) drawContours(pen, view, bins);
    if (view.kind !== "time") drawBeam(pen, newest, "#0072b2", []);
    if (pinned) drawBeam(pen, pinned, INK, [5, 4]);
  });
  if (controls.cursor) drawCursor(pen, controls.cursor);
  drawProfile(byId("profile"), chosen, styles, {
    farM: choices.reach * farEdgeM(chosen),
    cursorM: gate?.ray === chosen ? gate.rangeM : NaN,
    mask: maskOf(chosen),
  });
  byId("unpin").hidden = !pinned;
  showTitles(picture);
  showLegend(newest, styles, choices);
  showChosen(chosen, styles, pinned ? "Pinned" : "Newest");
  showReadout(gate, style);
}

function drawBeam(pen, ray, colour, dashes) {
  const points = [0, 0.25, 0.5, 0.75, 1].map((share) => pixelOf(view, ray, share * view.farM));
  stroke(pen, points, "#ffffff90", 2.5);
  pen.setLineDash(dashes);
  stroke(pen, points, colour, 1.2);
  pen.setLineDash([]);
}

function drawCursor(pen, { x, y }) {
  for (const [strokeStyle, lineWidth] of [["#fff", 3.5], [INK, 1.5]]) {
    pen.beginPath();
    pen.arc(x, y, 6, 0, 2 * Math.PI);
    Object.assign(pen, { strokeStyle, lineWidth }).stroke();
  }
}

new ResizeObserver(() => redraw(true)).observe(byId("screen"));
follow(
  (report, rays) => {
    if (report.styles) { // first contact with this server, which sends its whole history
      styles = new Styles(report.styles);
      picture = new Picture();
    }
    for (const ray of rays) picture.add(ray);
    if (pinned && rays.length && kindOf(pinned) !== kindOf(picture.newest)) pinned = null;
    skipped += report.skipped;
    showHealth(report, skipped);
    if (rays.length) redraw(true);
  },
  () => showHealth(null, skipped),
);
