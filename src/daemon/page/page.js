"use strict";

// The page polls. An event stream in each open tab would use up the browser's few connections to
// the daemon, and leave none for Stop.
const POLL_MS = 1000;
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

// Says in `place` why the daemon refused, if it did.
async function send(method, path, body, place) {
  // An earlier refusal says nothing about this request.
  for (const old of document.querySelectorAll("output, #refusal")) old.hidden = true;
  let reason = "";
  try {
    const reply = await fetch(address(`api/v1/${path}`), {
      method,
      headers: { "Content-Type": "application/json" },
      body: body && JSON.stringify(body),
    });
    if (!reply.ok) reason = `Refused: ${(await reply.json()).reason}`;
  } catch {
    reason = "The daemon did not answer.";
  }
  place.textContent = reason;
  place.hidden = !reason;
  await refresh();
}

addEventListener("click", ({ target }) => {
  const { post, delete: removed } = target.dataset ?? {};
  if (post) send("POST", post, undefined, byId("refusal"));
  if (removed) send("DELETE", removed, undefined, byId("refusal"));
});

function onSubmit(id, path, bodyOf) {
  const form = byId(id);
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    send("POST", path, bodyOf(new FormData(form)), form.querySelector("output"));
  });
}

onSubmit("connect", "connections", (fields) => ({
  input: Number(fields.get("input")),
  output: Number(fields.get("output")),
  channel: Number(fields.get("channel")),
  allow_moves: fields.has("allow_moves"),
}));

onSubmit("job", "jobs", (fields) => {
  const work = JSON.parse(fields.get("work"));
  return "if_live" in work ? { ...work, if_live: fields.get("if_live") } : work;
});

(async function poll() {
  await refresh();
  setTimeout(poll, POLL_MS);
})();
