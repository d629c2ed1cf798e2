// Keeps the connection, and hands each state to the parts of the page.

import { Controls } from "./controls.js";
import { byId, make, setText } from "./dom.js";
import { Graph } from "./graph.js";
import { showInstruments } from "./instruments.js";

/** @import { State } from "./dom.js" */

/** A connection that is silent for this many milliseconds is lost. */
const SILENCE = 6000;
const RETRY = 2000;

/** @type {{state: State, shape: string, graph: Graph, controls: Controls} | undefined} */
let page;
/** @type {number | undefined} */
let inspected;

/** @param {string} path */
const address = (path) => new URL(path + location.search, location.href);

/**
 * @param {string} status
 * @param {string} words
 */
function announce(status, words) {
  document.body.dataset.status = status;
  setText(byId("status"), words);
  byId("save").toggleAttribute("disabled", status !== "running");
  page?.controls.update(page.state, status === "running");
}

/** @type {import("./controls.js").Send} */
async function send(block, key, value) {
  try {
    const response = await fetch(address("/api/set"), { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify({ block, key, value }) });
    return response.ok ? "" : `Refused: ${(await response.json()).error}`;
  } catch {
    return "The change did not reach lowcrest.";
  }
}

function draw() {
  if (!page) return;
  page.graph.update(page.state, inspected);
  showInstruments(page.state, inspected);
}

/** @param {number} block */
function inspect(block) {
  inspected = inspected === block ? undefined : block;
  draw();
}

/** @param {State} state */
function show(state) {
  const shape = JSON.stringify([state.blocks.map((block) => block.name), state.edges]);
  if (page?.shape !== shape) {
    inspected = undefined;
    page = { state, shape, graph: new Graph(state, inspect), controls: new Controls(send) };
  }
  page.state = state;
  const ended = state.status === "failed" ? `The run failed: ${state.error}` : "The run has finished. These are its last readings.";
  announce(state.status, state.status === "running" ? "Running" : ended);
  if (!document.hidden) draw();
}

function connect() {
  const socket = new WebSocket(address("/api/live").href.replace(/^http/, "ws"));
  let watchdog = setTimeout(lost, SILENCE);
  function lost() {
    clearTimeout(watchdog);
    socket.onmessage = socket.onclose = null;
    socket.close();
    if (page && page.state.status !== "running") return;
    announce("lost", "Connection lost: these readings are old, and lowcrest may still be transmitting. Trying again…");
    setTimeout(connect, RETRY);
  }
  socket.onclose = lost;
  socket.onmessage = (message) => {
    clearTimeout(watchdog);
    watchdog = setTimeout(lost, SILENCE);
    show(JSON.parse(message.data));
  };
}

byId("save").addEventListener("click", async () => {
  const response = await fetch(address("/api/flowgraph.toml"));
  if (!response.ok) return alert((await response.json()).error);
  make("a", { href: URL.createObjectURL(await response.blob()), download: "flowgraph.toml" }).click();
});
addEventListener("resize", draw);
document.addEventListener("visibilitychange", draw);
connect();
