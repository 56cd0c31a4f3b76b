"use strict";

// The page polls. An event stream in each open tab would use up the browser's few connections to
// the daemon, and leave none for Stop.
const POLL_MS = 1000;
const READ_MS = 100;
// A bar spans this much under the highest power that any output has had.
const BAR_DB = 40;
const MOST_DETUNINGS = 401;
const TIMEOUT_MS = 5000;

const byId = (id) => document.getElementById(id);
const shown = new Map();
const keys = new Map();
let pressed = false;

// A button that is replaced between press and release gets no click.
addEventListener("pointerdown", (event) => (pressed = event.target.matches("button")));
for (const name of ["pointerup", "pointercancel", "blur"]) {
  addEventListener(name, () => (pressed = false));
}

// A page that was opened with the token in its address may not fetch relative to that address.
const address = (path) => new URL(path, location.origin + location.pathname);

async function get(path) {
  const reply = await fetch(address(path), { signal: AbortSignal.timeout(TIMEOUT_MS) });
  if (!reply.ok) throw new Error(reply.statusText);
  return reply;
}

// `html` comes from the daemon, which escapes all text.
function show(id, html) {
  if (pressed) return false;
  if (shown.get(id) !== html) {
    const [panel, focused] = [byId(id), document.activeElement];
    const [hadFocus, left] = [panel.contains(focused), panel.firstElementChild?.scrollLeft];
    panel.innerHTML = html;
    shown.set(id, html);
    if (left) panel.firstElementChild.scrollLeft = left;
    if (hadFocus && focused.id) byId(focused.id)?.focus();
  }
  return true;
}

async function refresh() {
  try {
    const live = await (await get("page/live")).json();
    byId("lost").hidden = true;
    for (const [id, html] of Object.entries(live.panels)) show(id, html);
    for (const [id, key] of Object.entries(live.keys)) {
      if (keys.get(id) !== key && show(id, await (await get(`page/${id}`)).text())) {
        keys.set(id, key);
      }
    }
  } catch {
    byId("lost").hidden = false;
    keys.clear();
  }
}

// Says in `place` why the daemon refused, or else what `describe` makes of its answer.
async function send(method, path, body, place, describe = () => "") {
  // An earlier refusal says nothing about this request.
  for (const old of document.querySelectorAll("output, #refusal")) old.hidden = true;
  let [text, done] = ["The daemon did not answer.", false];
  try {
    const reply = await fetch(address(`api/v1/${path}`), {
      method,
      headers: { "Content-Type": "application/json" },
      body: body && JSON.stringify(body),
    });
    const answer = reply.status === 204 ? {} : await reply.json();
    [text, done] = [reply.ok ? describe(answer) : `Refused: ${answer.reason}`, reply.ok];
  } catch {}
  place.textContent = text;
  place.hidden = !text;
  place.classList.toggle("done", done);
  await refresh();
}

addEventListener("click", ({ target }) => {
  const { post, delete: removed } = target.dataset ?? {};
  if (post) send("POST", post, undefined, byId("refusal"));
  if (removed) send("DELETE", removed, undefined, byId("refusal"));
});

function onSubmit(id, method, path, bodyOf, describe) {
  const form = byId(id);
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    const body = bodyOf(Object.fromEntries(new FormData(form)));
    send(method, path, body, form.querySelector("output"), describe);
  });
}

// What is no number stays text, for the daemon to name.
const numbers = (text) =>
  text.trim() ? text.trim().split(/[\s,]+/).map((it) => (isNaN(it) ? it : Number(it))) : undefined;
const listed = (settings) =>
  Object.entries(settings).map(([name, value]) => `${name}=${value}`).join("  ");

onSubmit(
  "connect",
  "POST",
  "connections",
  (it) => ({
    input: Number(it.input),
    output: Number(it.output),
    channel: Number(it.channel),
    output_channel: numbers(it.output_channel)?.[0],
    allow_moves: "allow_moves" in it,
  }),
  ({ harms }) =>
    harms
      .map((it) => `Connection ${it.id} now has ${it.after_db.toFixed(1)} dB over crosstalk.`)
      .join(" "),
);
onSubmit("job", "POST", "jobs", ({ work, if_live }) => {
  const job = JSON.parse(work);
  return "if_live" in job ? { ...job, if_live } : job;
});
onSubmit(
  "set",
  "PUT",
  "settings",
  ({ name, value, if_live }) => ({ settings: { [name]: value }, if_live }),
  ({ settings, warnings }) => [listed(settings), ...warnings].join(". "),
);
onSubmit("sweep", "POST", "jobs", (it) => ({
  kind: "sweep",
  name: it.name,
  first: Number(it.first),
  last: Number(it.last),
  step: Number(it.step),
  analyser: "analyser" in it,
  if_live: it.if_live,
}));
onSubmit("measure", "POST", "jobs", (it) => {
  const [first, step] = [Math.min(it.first, it.last), Math.abs(it.step)];
  const steps = Math.floor(Math.abs(it.last - it.first) / step + 1e-6) || 0;
  // One too many is enough for the daemon to refuse.
  const length = Math.min(steps, MOST_DETUNINGS) + 1;
  const settings = {
    rings: numbers(it.ring),
    j_ghz: numbers(it.j_ghz),
    phase_rad: numbers(it.phase_rad),
    detunings_ghz: Array.from({ length }, (_, k) => Number((first + k * step).toFixed(9))),
    repeats: Number(it.repeats),
  };
  return { kind: "measure", settings, note: it.note || undefined, if_live: it.if_live };
});

let held = [];
byId("clear").addEventListener("click", () => (held = []));

function drawPowers(levels) {
  held = levels.map((dbm, k) => Math.max(dbm ?? -Infinity, held[k] ?? -Infinity));
  const top = Math.max(...held);
  const share = (dbm) => (Number.isFinite(dbm) ? Math.max(0, 100 * (1 + (dbm - top) / BAR_DB)) : 0);
  const text = (dbm) => (Number.isFinite(dbm) ? dbm.toFixed(2) : "dark");
  const row = (dbm, k) => `<span>${k + 1}</span>
    <div class="track"><div class="now" style="width: ${share(dbm)}%"></div>
    <div class="held" style="width: ${share(held[k])}%"></div></div>
    <span>${text(dbm)}${dbm === null ? "" : " dBm"}</span>
    <span class="note">max ${text(held[k])}</span>`;
  byId("powers").innerHTML = levels.map(row).join("");
}

// The meter is read only while someone looks.
(async function watch() {
  let pause = READ_MS;
  const began = performance.now();
  if (byId("hands").open && !document.hidden) {
    const reply = await fetch(address("api/v1/bench")).catch(() => undefined);
    const answer = await reply?.json().catch(() => undefined);
    const isRead = Boolean(answer?.outputs_dbm);
    byId("unread").textContent = (isRead ? answer.warnings.join(". ") : answer?.reason) ?? "";
    byId("powers").classList.toggle("unlit", !isRead);
    if (isRead) {
      drawPowers(answer.outputs_dbm);
      const given = Object.entries(answer.settings).filter(([, it]) => it !== null && it !== 0);
      const settings = listed(Object.fromEntries(given));
      if (byId("settings").textContent !== settings) byId("settings").textContent = settings;
    } else {
      pause = POLL_MS;
    }
  }
  setTimeout(watch, Math.max(0, began + pause - performance.now()));
})();

(async function poll() {
  await refresh();
  setTimeout(poll, POLL_MS);
})();
