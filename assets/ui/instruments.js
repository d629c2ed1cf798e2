// The plots of the latest captures.

import { prefix } from "./dom.js";
import { frequencyAxis, Plot } from "./plot.js";

/** @import { Block, Point, State } from "./dom.js" */
/** @typedef {{block: Block, colour: string}} Trace */

const COLOURS = { before: "dim", after: "accent", output: "good", inspected: "warn", mark: "bad" };
const NO_SAMPLES = "No signal to show.";

const plots = { ccdf: new Plot("ccdf"), spectrum: new Plot("spectrum"), envelope: new Plot("envelope"), constellation: new Plot("constellation") };

/**
 * The streams to plot: before and after reduction, the output, and the one inspected.
 * @param {State} state
 * @param {Block | undefined} inspected
 * @returns {Trace[]}
 */
function traces({ blocks, output }, inspected) {
  const named = (/** @type {string | undefined} */ name) => blocks.find((block) => block.name === name);
  const colours = new Map([[named("before"), COLOURS.before], [named("after"), COLOURS.after], [named(output.block), COLOURS.output], [inspected, COLOURS.inspected]]);
  return [...colours].flatMap(([block, colour]) => (block?.view?.ccdf ? [{ block, colour }] : []));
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
    series: [{ name: "Gaussian", colour: "edge", style: "dashed", points: gaussian }, ...lines(shown, (block) => block.view?.ccdf ?? [])],
    empty: NO_SAMPLES,
  });
}

/**
 * @param {Trace[]} shown
 * @param {number} rate the output's, in Hz, or 0 if it is not known
 * @param {number[]} highest the output's highest densities, in dBFS
 * @param {Block | undefined} output
 */
function spectrum(shown, rate, highest, output) {
  const x = frequencyAxis(rate);
  /** @type {(block: Block | undefined, densities: number[]) => Point[]} */
  const spread = (block, densities) => densities.map((db, i) => [(((2 * i + 1) / densities.length - 1) * x.high * ((rate && block?.sample_rate_hz) || rate || 1)) / (rate || 1), db]);
  const { spectrum_db: now = [], mean_dbfs: mean = 0 } = output?.view ?? {};
  const offset = 10 * Math.log10(now.reduce((sum, db) => sum + 10 ** (db / 10), 0) / now.length) - mean;
  const held = spread(output, now.length > 0 ? highest.map((db) => db + offset) : []);
  plots.spectrum.draw({
    x,
    y: { label: "Density (dB)", low: -80, high: 10 },
    series: [...lines(shown, (block) => spread(block, block.view?.spectrum_db ?? [])), { name: "max hold", colour: COLOURS.mark, points: held }],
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
  // The unreduced stream is drawn last, so that the peaks that were taken off show.
  const plain = shown.toReversed();
  const own = (/** @type {Block} */ block) => (block.sample_rate_hz && rate ? rate / block.sample_rate_hz : 1);
  plots.envelope.draw({
    x: { label: rate ? `Time (${unit}s)` : "Sample", low: 0, high: samples * scale },
    y: { label: "Power over the mean (dB)", low: -6, high: 12 },
    series: [
      ...lines(plain, (block) => (block.view?.envelope_dbfs ?? []).map((db, i) => [i * step * scale * own(block), db - reference(block.view?.mean_dbfs ?? 0)])),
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
  const block = able.find((one) => one === inspected) ?? able[0];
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
      { name: "pilots", colour: COLOURS.output, style: "ring", points: pilots },
    ],
    empty: "No stream here has known symbols.",
  });
}

/**
 * @param {State} state
 * @param {number | undefined} inspected the block whose output is inspected
 * @param {number[]} highest the output's highest densities, if they are to be shown
 */
export function showInstruments(state, inspected, highest) {
  const { blocks } = state;
  const chosen = inspected === undefined ? undefined : blocks[inspected];
  const output = blocks.find((block) => block.name === state.output.block);
  const [shown, rate] = [traces(state, chosen), output?.sample_rate_hz ?? 0];
  const isBypassed = (/** @type {Block} */ block) => block.controls.some(({ key, value }) => (key === "bypass" && value === "true") || (key === "method" && value === "none"));
  ccdf(shown);
  spectrum(shown, rate, highest, output);
  envelope(shown, rate, blocks.findLast((block) => typeof block.readings.threshold_db === "number" && !isBypassed(block)));
  constellation(blocks, chosen);
}
