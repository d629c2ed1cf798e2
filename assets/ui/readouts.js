// The header, the notices and the row of readings.

import { byId, figure, make, setText } from "./dom.js";

/** @import { State } from "./dom.js" */

/** After this many seconds without a signal, the page says so. */
const IDLE = 2;

/**
 * @param {State} state
 * @returns {[string, string]} the kind of status, and its words
 */
function status({ status, error, muted, output, notices }) {
  if (status === "failed") return [status, `Failed: ${error}`];
  if (status === "finished") return [status, "The run has finished. These are its last readings."];
  if (muted) return ["muted", "Muted: only zeros leave"];
  if (output.block && output.silent_seconds === undefined) return ["idle", "No signal yet"];
  if ((output.silent_seconds ?? 0) > IDLE) return ["idle", `No signal for ${output.silent_seconds?.toFixed(0)} s`];
  if (notices.length === 0) return ["running", "Running"];
  return [notices.some((notice) => notice.miss) ? "missing" : "doubtful", `Running, with ${notices.length} notice${notices.length > 1 ? "s" : ""}`];
}

/**
 * It is never paused.
 * @param {State | undefined} state
 * @param {string} trouble why there is no state
 */
export function showHeader(state, trouble = "") {
  const [kind, words] = state ? status(state) : ["lost", trouble];
  const isRunning = state?.status === "running";
  const transmits = state?.blocks.some((block) => block.type === "radio-sink");
  const isOnAir = Boolean(transmits && isRunning && !state?.muted);
  document.body.dataset.status = kind;
  setText(byId("status"), words);
  setText(byId("air"), transmits ? (isOnAir ? "On air" : "Off air") : "");
  byId("air").classList.toggle("on", isOnAir);
  setText(byId("level"), isRunning ? `${figure(state.output.present_dbfs, "", 1)} dBFS` : "");
  setText(byId("mute"), state?.muted ? "Resume" : "Mute");
  byId("mute").toggleAttribute("disabled", state !== undefined && !isRunning);
  byId("mute").hidden = state?.can_mute === false;
  if (!state) return;
  const items = state.notices.map(({ miss, message, remedy }) => make("li", { class: miss ? "miss" : "" }, remedy ? `${message}; ${remedy}` : message));
  if (byId("notices").textContent !== items.map((item) => item.textContent).join("")) byId("notices").replaceChildren(...items);
}

/**
 * @param {{age_seconds?: number, samples?: number} | null | undefined} reading
 * @param {number | null | undefined} rate
 * @returns {string} how old it is, or else how much it covers
 */
function span(reading, rate) {
  if (reading?.age_seconds === undefined) return "";
  if (reading.age_seconds > 1) return `${reading.age_seconds.toFixed(0)} s ago`;
  const seconds = (reading.samples ?? 0) / (rate || NaN);
  return Number.isNaN(seconds) ? `last ${reading.samples} samples` : `last ${seconds < 1 ? `${(1000 * seconds).toFixed(0)}\u00a0ms` : `${seconds.toFixed(1)}\u00a0s`}`;
}

/**
 * Which tiles there are depends only on the flowgraph, so none comes or goes.
 * @param {State} state
 * @returns {[string, string, string, boolean?][]} each tile's name, value, stream and span, and whether it is an alarm
 */
function tiles({ blocks, output }) {
  const typed = (/** @type {string} */ type) => blocks.find((block) => block.type === type);
  const outputSpan = span(output, blocks.find((block) => block.name === output.block)?.sample_rate_hz);
  const of = `at ${output.block}, ${outputSpan || "no signal"}`;
  /** @type {[string, string, string, boolean?][]} */
  const all = blocks
    .filter(({ name }) => name === "before" || name === "after")
    .sort((a, b) => b.name.localeCompare(a.name))
    .map(({ name, view, sample_rate_hz }) => [`PAPR, ${name}`, figure(view?.papr_db, "dB"), view ? `captured, ${span(view, sample_rate_hz)}` : "no signal"]);
  all.push(["PAPR, output", figure(output.papr_db, "dB"), of], ["Level", figure(output.mean_dbfs, "dBFS", 1), of]);
  const errorOf = output.evm_by ? `by ${output.evm_by}, whole run` : output.evm_from ? `from ${output.evm_from} to ${output.block}` : "no reference";
  all.push(["EVM", figure(output.evm_percent, "%"), errorOf], ["ACLR", figure(output.aclr_db, "dB", 1), of]);
  all.push(["Overs", figure(output.recent_overs, "", 0), `${output.overs ?? 0} in all, at ${output.block}`, Boolean(output.recent_overs)]);
  /** @type {(type: string, name: string, key: string, unit?: string, alarms?: boolean) => void} */
  const add = (type, name, key, unit = "", alarms = false) => {
    const block = typed(type);
    if (block) all.push([name, figure(block.readings[key], unit, unit ? 1 : 0), `at ${block.name}, whole run`, alarms && Boolean(block.readings[key])]);
  };
  add("radio-sink", "Underflows", "underflows", "", true);
  add("radio-source", "Overflows", "overflows", "", true);
  add("frame-receiver", "SNR", "snr_db", "dB");
  add("frame-receiver", "Good frames", "good_frames");
  add("frame-receiver", "Lost frames", "lost_frames", "", true);
  add("standard", "Frames", "frames");
  add("standard", "Highest tone", typed("standard")?.readings.changed_symbols ? "highest_tone_db" : "", "dB");
  add("standard", "Unplaced", "unplaced_samples");
  return all;
}

/**
 * @param {State} state
 * @param {boolean} isPaused
 */
export function showReadouts(state, isPaused) {
  const standard = state.blocks.find((block) => block.type === "standard")?.readings;
  setText(byId("mode"), standard ? String(standard.mode_text ?? "Looking for frames…") : "");
  const [list, cells] = [byId("readouts"), tiles(state)];
  list.classList.toggle("old", isPaused || (state.output.age_seconds ?? 0) > IDLE);
  if (list.children.length !== cells.length) list.replaceChildren(...cells.map(() => make("div", {}, make("dt"), make("dd"), make("dd"))));
  cells.forEach(([name, text, about, alarm], i) => {
    const [term, value, note] = list.children[i].children;
    setText(term, name);
    setText(value, text);
    setText(note, isPaused ? "paused" : about);
    value.classList.toggle("alarm", Boolean(alarm));
  });
}
