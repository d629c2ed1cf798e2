// What the output has done over time: the waterfall, the highest spectrum, and the last minute of its readings.

import { frequencyAxis, Plot } from "./plot.js";

/** @import { Point, State } from "./dom.js" */

/** The waterfall has this many rows of this many seconds, and its colours span this many dB. */
const [ROWS, ROW, DEPTH] = [120, 0.25, 70];

const waterfall = new Plot("waterfall");
const strips = [
  { plot: new Plot("history-papr"), label: "PAPR (dB)", least: 2 },
  { plot: new Plot("history-level"), label: "dBFS", least: 4 },
  { plot: new Plot("history-evm"), label: "EVM (%)", least: 1 },
];

export class Timeline {
  constructor() {
    /** @type {{time: number, capture: number, dbfs: number[]}[]} */
    this.spectra = [];
    /** @type {number[]} */
    this.highest = [];
    this.now = 0;
  }

  /** @param {State} state */
  add({ output: { last_spectrum: last } }) {
    this.now = performance.now() / 1000;
    if (!last || last.capture === this.spectra.at(-1)?.capture) return;
    this.spectra = [...this.spectra.slice(-ROWS), { ...last, time: this.now }];
    this.highest = last.dbfs.map((db, i) => Math.max(db, this.highest[i] ?? db));
  }

  /** @param {State} state */
  draw({ blocks, output, history }) {
    /** @type {number[][]} */
    const rows = Array.from({ length: ROWS }, () => []);
    for (const { time, dbfs } of this.spectra) {
      // Two rows, since captures do not keep step with them.
      const row = Math.floor((this.now - time) / ROW);
      rows.fill(dbfs, row, row + 2);
    }
    const high = Math.max(...this.spectra.map(({ dbfs }) => Math.max(...dbfs)));
    waterfall.draw({
      x: frequencyAxis(blocks.find((block) => block.name === output.block)?.sample_rate_hz),
      y: { label: "Time (s)", low: -ROWS * ROW, high: 0 },
      series: [],
      image: this.spectra.length > 0 ? { rows, low: high - DEPTH, high } : undefined,
      empty: "No signal yet.",
    });
    strips.forEach(({ plot, label, least }, i) => {
      /** @type {Point[]} */
      const points = history.points.flatMap((point) => (point[i + 1] === null ? [] : [[-(point[0] ?? 0), point[i + 1] ?? 0]]));
      const [low, top] = [Math.min(...points.map((point) => point[1])), Math.max(...points.map((point) => point[1]))];
      const spare = Math.max(0.15 * (top - low), (least - top + low) / 2);
      plot.draw({
        x: { label: i === strips.length - 1 ? "Time (s), with live changes marked" : "", low: -60, high: 0 },
        y: { label, low: low >= 0 ? Math.max(low - spare, -0.05 * least) : low - spare, high: top + spare },
        series: [{ name: "", colour: "good", style: "dot", points }],
        marks: history.changes.map(([age, text]) => [-age, text]),
        empty: `${label}: not known`,
      });
    });
  }
}
