// Long-polls the server for rays. The format is described in ../frames.py.

const RETRY_MS = 500;
const TIMEOUT_MS = 10_000; // the server answers within a second, even with no new ray

/** Calls `onResponse(report, rays)` for each answer and `onLoss()` for each failure, for ever. */
export async function follow(onResponse, onLoss) {
  let cursor = "";
  for (;;) {
    let parts;
    try {
      parts = unpack(await download(`rays?after=${cursor}`));
    } catch {
      onLoss();
      await new Promise((resume) => setTimeout(resume, RETRY_MS));
      continue;
    }
    const [{ header: report }, ...rays] = parts;
    cursor = report.cursor;
    onResponse(report, rays.map(toRay));
  }
}

/** Times out only when no data arrive, because the history can take long on a slow link. */
async function download(address) {
  const control = new AbortController();
  let timer;
  const restartTimer = () => {
    clearTimeout(timer);
    timer = setTimeout(() => control.abort(), TIMEOUT_MS);
  };
  try {
    restartTimer();
    const response = await fetch(address, { signal: control.signal });
    if (!response.ok) throw new Error(response.statusText);
    const watch = new TransformStream({
      transform(chunk, onward) {
        restartTimer();
        onward.enqueue(chunk);
      },
    });
    return await new Response(response.body.pipeThrough(watch)).arrayBuffer();
  } finally {
    clearTimeout(timer);
  }
}

function unpack(buffer) {
  const sizes = new DataView(buffer);
  const text = new TextDecoder();
  const parts = [];
  for (let at = 0; at < buffer.byteLength; ) {
    const dataAt = at + 8 + sizes.getUint32(at, true);
    const end = dataAt + sizes.getUint32(at + 4, true);
    const header = JSON.parse(text.decode(buffer.slice(at + 8, dataAt)));
    parts.push({ header, data: buffer.slice(dataAt, end) });
    at = end;
  }
  return parts;
}

function toRay({ header, data }) {
  const fields = new Map();
  let at = 0;
  for (const [name, units, count, offsetM] of header.fields) {
    const values = new (name === "flags" ? Int32Array : Float32Array)(data, at, count);
    fields.set(name, { units, values, firstM: header.first_gate_m + offsetM });
    at += values.byteLength;
  }
  return { ...header, fields, flag_masks: new Map(header.flag_masks), bytes: data.byteLength };
}
