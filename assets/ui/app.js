// Keeps the connection, and hands each state to the parts of the page.

import { Controls } from "./controls.js";
import { byId, make, setText } from "./dom.js";
import { Graph } from "./graph.js";
import { showInstruments } from "./instruments.js";
import { showHeader, showReadouts } from "./readouts.js";
import { Timeline } from "./timeline.js";

/** @import { State } from "./dom.js" */

/** A connection that is silent for this many milliseconds is lost. */
const SILENCE = 6000;
const RETRY = 2000;
const LOST = "Connection lost: these readings are old, and lowcrest may still be transmitting. Trying again…";
const FULL = "Too many clients are watching, so this page shows nothing new. It can still mute. Trying again…";

/**
 * `shown` is the state that the instruments show, which is an old one while they are paused.
 * @type {{state: State, shown: State, shape: string, graph: Graph, controls: Controls, timeline: Timeline} | undefined}
 */
let page;
/** @type {number | undefined} */
let inspected;
/** @type {WebSocket} */
let socket;

/** @param {string} path */
const address = (path) => new URL(path + location.search, location.href);
/** @param {string} id */
const isPressed = (id) => byId(id).ariaPressed === "true";

/**
 * @param {string} path
 * @param {object} body
 * @returns {Promise<string>} the refusal, or nothing
 */
async function post(path, body) {
  try {
    const response = await fetch(address(path), { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) });
    return response.ok ? "" : `Refused: ${(await response.json()).error}`;
  } catch {
    return "The change did not reach lowcrest.";
  }
}

function draw() {
  if (!page || document.hidden) return;
  page.graph.update(page.state, inspected);
  showReadouts(page.shown, isPressed("pause"));
  showInstruments(page.shown, inspected, isPressed("hold") ? page.timeline.highest : []);
  page.timeline.draw(page.shown);
}

/** @param {number} block */
function inspect(block) {
  inspected = inspected === block ? undefined : block;
  if (socket.readyState === WebSocket.OPEN) socket.send(String(inspected));
  draw();
}

/** @param {State} state */
function show(state) {
  const shape = JSON.stringify([state.blocks.map((block) => block.name), state.edges]);
  if (page?.shape !== shape || (page.state.status !== "running" && state.status === "running")) {
    const controls = new Controls((block, key, value) => post("/api/set", { block, key, value }));
    inspected = undefined;
    page = { state, shown: state, shape, graph: new Graph(state, inspect), controls, timeline: new Timeline() };
  }
  page.state = state;
  if (!isPressed("pause")) {
    page.shown = state;
    page.timeline.add(state);
  }
  showHeader(state);
  page.controls.update(state, state.status === "running");
  draw();
}

/** After the end of a run it keeps what it shows, and waits for a new one. */
async function reconnect() {
  setTimeout(connect, RETRY);
  if (page && page.state.status !== "running") return;
  showHeader(undefined, LOST);
  page?.controls.update(page.state, false);
  if (page) return;
  const state = await fetch(address("/api/state")).then((response) => response.json()).catch(() => undefined);
  if (state?.is_full && !page) showHeader(undefined, FULL);
}

function connect() {
  const own = (socket = new WebSocket(address("/api/live").href.replace(/^http/, "ws")));
  let watchdog = setTimeout(lost, SILENCE);
  function lost() {
    clearTimeout(watchdog);
    own.onmessage = own.onclose = null;
    own.close();
    reconnect();
  }
  own.onopen = () => own.send(String(inspected));
  own.onclose = lost;
  own.onmessage = (message) => {
    clearTimeout(watchdog);
    watchdog = setTimeout(lost, SILENCE);
    show(JSON.parse(message.data));
  };
}

// It does what it said when it was pressed, so a double click cannot resume.
byId("mute").addEventListener("click", async (event) => {
  if (event.detail < 2) setText(byId("refusal"), await post("/api/mute", { muted: byId("mute").textContent === "Mute" }));
});
for (const id of ["pause", "hold"]) {
  byId(id).addEventListener("click", () => {
    byId(id).ariaPressed = String(!isPressed(id));
    if (id === "hold" && page) page.timeline.highest = [];
    draw();
  });
}
byId("save").addEventListener("click", async () => {
  const last = page?.state.flowgraph;
  const response = last ? new Response(last) : await fetch(address("/api/flowgraph.toml")).catch(() => undefined);
  setText(byId("refusal"), response?.ok ? "" : ((await response?.json())?.error ?? "lowcrest cannot be reached."));
  if (response?.ok) make("a", { href: URL.createObjectURL(await response.blob()), download: "flowgraph.toml" }).click();
});
addEventListener("resize", draw);
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", draw);
document.addEventListener("visibilitychange", draw);
connect();
