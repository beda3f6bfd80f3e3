// The health strip, and the notice shown when the data are stale.

import { byId, duration, element, setText } from "./text.js";

/** `report` is the server's newest, or null if it cannot be reached. */
export function showHealth(report, skipped) {
  const chips = report ? [...report.chips] : [["bad", "Scope unreachable"]];
  if (skipped) chips.push(["warning", `This tab skipped ${skipped} rays`]);
  byId("health").replaceChildren(
    ...chips.map(([className, text]) => element("li", text, { className })),
  );
  let notice = "";
  if (!report) notice = "No contact with the scope. Trying again…";
  else if (report.quiet_s === null) notice = `Waiting for rays from ${report.endpoint}`;
  else if (report.stale) notice = `No rays for ${duration(report.quiet_s)}`;
  for (const [id, text] of [["notice", notice], ["problems", report?.problems.join("; ") ?? ""]]) {
    setText(id, text);
    byId(id).hidden = !text;
  }
  document.body.classList.toggle("stale", Boolean(notice));
}
