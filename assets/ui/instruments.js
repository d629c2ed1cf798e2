// The readouts and the four plots.

import { byId, make, prefix, setText } from "./dom.js";
import { Plot } from "./plot.js";

/** @import { Block, Point, State } from "./dom.js" */
/** @typedef {{block: Block, colour: string}} Trace */

const COLOURS = { before: "#9aa5b1", after: "#56b4e9", last: "#4cd4a0", inspected: "#f0b840", mark: "#ff8a80" };
const NO_SAMPLES = "No samples to show yet.";

const plots = { ccdf: new Plot("ccdf"), spectrum: new Plot("spectrum"), envelope: new Plot("envelope"), constellation: new Plot("constellation") };

/**
 * The streams to plot: the meters before and after reduction, the last meter, and the one inspected.
 * @param {Block[]} blocks
 * @param {Block | undefined} inspected
 * @returns {Trace[]}
 */
function traces(blocks, inspected) {
  const streams = blocks.filter((block) => block.view?.ccdf);
  const meters = streams.filter((block) => block.type === "meter");
  const before = streams.find((block) => block.name === "before");
  const after = streams.find((block) => block.name === "after") ?? meters.at(-1) ?? streams.at(-1);
  const last = meters.findLast((block) => block !== before && block !== after);
  const chosen = [{ block: before, colour: COLOURS.before }, { block: after, colour: COLOURS.after }, { block: last, colour: COLOURS.last }];
  const all = [...chosen.filter((trace) => trace.block !== inspected), { block: inspected, colour: COLOURS.inspected }];
  return all.flatMap(({ block, colour }) => (block?.view?.ccdf ? [{ block, colour }] : []));
}

/**
 * @param {Block[]} blocks
 * @param {Trace[]} shown
 */
function readouts(blocks, shown) {
  const total = (/** @type {string} */ key) => {
    const counts = blocks.flatMap((block) => block.readings[key] ?? []);
    return counts.length > 0 ? counts.reduce((a, b) => a + b) : undefined;
  };
  const figure = (/** @type {number | null | undefined} */ value, unit = "", places = 2) => (typeof value === "number" && !Number.isNaN(value) ? `${value.toFixed(places)} ${unit}`.trim() : "–");
  const output = shown.findLast((trace) => trace.colour !== COLOURS.inspected)?.block ?? shown.at(-1)?.block;
  // A receiver sees every error on the way, so its figure stands alone.
  const receivers = blocks.filter((block) => block.type === "frame-receiver");
  // The last block that distorts gives the error of its whole chain, so the EVM is unknown while that figure is.
  const counted = receivers.length > 0 ? receivers : blocks.filter((block) => block.last_to_distort !== false);
  const errors = counted.map((block) => block.evm_percent ?? block.readings.evm_percent ?? (block.last_to_distort ? NaN : 0));
  const overs = total("saturated") || (output?.readings.overs ?? 0);
  /** @type {[string, string, boolean?][]} */
  const cells = shown.map(({ block }) => [`PAPR, ${block.name}`, figure(block.view?.papr_db, "dB")]);
  cells.push(["EVM", figure(Math.hypot(...errors), "%")], ["ACLR", figure(output?.view?.aclr_db, "dB", 1)], ["Overs", figure(overs, "", 0), overs > 0]);
  const gaps = total("overflows") === undefined ? "underflows" : "overflows";
  cells.push([gaps === "underflows" ? "Underflows" : "Overflows", figure(total(gaps), "", 0), Boolean(total(gaps))]);
  if (total("good_frames") !== undefined) {
    cells.push(["SNR", figure(total("snr_db"), "dB", 1)], ["Good frames", figure(total("good_frames"), "", 0)]);
    cells.push(["Lost frames", figure(total("lost_frames"), "", 0), Boolean(total("lost_frames"))]);
  }
  const standard = blocks.find((block) => block.type === "standard")?.readings;
  if (standard) {
    cells.push(["Frames", figure(standard.frames, "", 0)], ["Highest tone", figure(standard.changed_symbols ? standard.highest_tone_db : undefined, "dB")]);
    cells.push(["Unplaced", figure(standard.unplaced_samples, "", 0)]);
    if (standard.taken_symbols) cells.push(["Tones", String(standard.tones), true]);
  }
  setText(byId("mode"), standard ? String(standard.mode_text ?? "Looking for frames…") : "");
  const list = byId("readouts");
  if (list.children.length !== cells.length) list.replaceChildren(...cells.map(() => make("div", {}, make("dt"), make("dd"))));
  cells.forEach(([name, text, alarm], i) => {
    const [term, value] = list.children[i].children;
    setText(term, name);
    setText(value, text);
    value.classList.toggle("alarm", Boolean(alarm));
  });
}

/**
 * @param {Trace[]} shown
 * @param {(block: Block) => Point[]} points
 */
function lines(shown, points) {
  return shown.map(({ block, colour }) => ({ name: block.name, colour, points: points(block) }));
}

/** @param {Trace[]} shown */
function ccdf(shown) {
  /** @type {Point[]} */
  const gaussian = shown.length > 0 ? Array.from({ length: 60 }, (_, i) => [i / 5, -(10 ** (i / 50)) / Math.LN10]) : [];
  plots.ccdf.draw({
    x: { label: "Power over the mean (dB)", low: 0, high: Math.max(12, ...shown.map(({ block }) => Math.ceil(block.view?.papr_db ?? 0))) },
    y: { label: "Share of time above", low: -6, high: 0, log: true },
    series: [{ name: "Gaussian", colour: "#7a8896", style: "dashed", points: gaussian }, ...lines(shown, (block) => block.view?.ccdf ?? [])],
    empty: NO_SAMPLES,
  });
}

/**
 * @param {Trace[]} shown
 * @param {number} rate in Hz, or 0 if it is not known
 */
function spectrum(shown, rate) {
  const [unit, size] = prefix(rate / 2);
  const span = (/** @type {Block} */ block) => (rate ? (block.sample_rate_hz ?? rate) / size : 1);
  const half = Math.max(...shown.map(({ block }) => span(block))) / 2;
  plots.spectrum.draw({
    x: { label: rate ? `Frequency (${unit}Hz)` : "Frequency (share of the rate)", low: -half, high: half },
    y: { label: "Density (dB)", low: -80, high: 10 },
    series: lines(shown, (block) => (block.view?.spectrum_db ?? []).map((db, i, all) => [((i + 0.5) / all.length - 0.5) * span(block), db])),
    empty: NO_SAMPLES,
  });
}

/**
 * @param {Trace[]} shown
 * @param {number} rate
 * @param {Block | undefined} reducer
 */
function envelope(shown, rate, reducer) {
  const view = shown.at(0)?.block.view;
  const [step, mean] = [view?.envelope_step ?? 1, view?.mean_dbfs ?? 0];
  const samples = step * (view?.envelope_dbfs?.length ?? 1);
  const [unit, size] = prefix(samples / rate);
  const scale = rate ? 1 / rate / size : 1;
  const ceiling = reducer?.readings.ceiling_dbfs;
  const threshold = typeof ceiling === "number" ? ceiling - mean : reducer?.readings.threshold_db;
  /** @type {Point[]} */
  const level = view && typeof threshold === "number" ? [[0, threshold], [samples * scale, threshold]] : [];
  // The threshold counts from the mean before reduction. A stream at quite another level counts from its own.
  const reference = (/** @type {number} */ own) => (Math.abs(own - mean) < 1.5 ? mean : own);
  const plain = shown.filter((trace) => trace.colour !== COLOURS.last);
  plots.envelope.draw({
    x: { label: rate ? `Time (${unit}s)` : "Sample", low: 0, high: samples * scale },
    y: { label: "Power over the mean (dB)", low: -6, high: 12 },
    series: [
      ...lines(plain, (block) => (block.view?.envelope_dbfs ?? []).map((db, i) => [i * step * scale, db - reference(block.view?.mean_dbfs ?? 0)])),
      { name: "threshold", colour: COLOURS.mark, style: "dashed", points: level },
    ],
    empty: NO_SAMPLES,
  });
}

/**
 * @param {Block[]} blocks
 * @param {Block | undefined} inspected
 */
function constellation(blocks, inspected) {
  const able = blocks.filter((block) => block.view?.constellation);
  const block = able.find((one) => one === inspected) ?? able.find((one) => one.type === "frame-receiver" || one.type === "standard") ?? able.findLast((one) => one.port === "carriers") ?? able.at(-1);
  const { data = [], extended = [], pilots = [], reserved = [] } = block?.view?.constellation ?? {};
  // A standard's tones may reach the root of ten.
  const edge = Math.max(1.5, Math.ceil(Math.max(0, ...[...data, ...extended, ...(block?.type === "standard" ? [[3.1, 3.1]] : [])].flat().map(Math.abs)) * 2.2) / 2);
  plots.constellation.draw({
    x: { label: `I, after ${block?.name}`, low: -edge, high: edge },
    y: { label: "Q", low: -edge, high: edge },
    square: true,
    series: [
      { name: "reserved", colour: COLOURS.mark, style: "cross", points: reserved },
      { name: "data", colour: COLOURS.after, style: "dot", points: data },
      { name: "extended", colour: COLOURS.inspected, style: "square", points: extended },
      { name: "pilots", colour: COLOURS.last, style: "ring", points: pilots },
    ],
    empty: "No stream here has known symbols.",
  });
}

/**
 * @param {State} state
 * @param {number | undefined} inspected the block whose output is inspected
 */
export function showInstruments({ blocks }, inspected) {
  const chosen = inspected === undefined ? undefined : blocks[inspected];
  const shown = traces(blocks, chosen);
  const rate = Math.max(0, ...blocks.map((block) => block.sample_rate_hz ?? 0));
  readouts(blocks, shown);
  ccdf(shown);
  spectrum(shown, rate);
  envelope(shown, rate, blocks.findLast((block) => typeof block.readings.threshold_db === "number"));
  constellation(blocks, chosen);
}
