// Draws lines and points on labelled axes.

import { byId, make } from "./dom.js";

/**
 * @typedef {{name: string, colour: string, points: import("./dom.js").Point[], style?: "dashed" | "dot" | "square" | "ring" | "cross"}} Series
 * @typedef {{label: string, low: number, high: number, log?: boolean}} Axis
 * @typedef {{x: Axis, y: Axis, series: Series[], square?: boolean, empty: string}} Picture
 */

const MARGIN = { left: 52, right: 12, top: 8, bottom: 36 };
const KEYS = { line: "━", dashed: "╌", dot: "●", square: "■", ring: "○", cross: "×" };

/**
 * Round values along an axis, at least `gap` of its `pixels` apart.
 * @param {Axis} axis
 * @param {number} pixels
 * @param {number} gap
 */
function ticks(axis, pixels, gap) {
  const least = ((axis.high - axis.low) * gap) / pixels;
  const decade = 10 ** Math.floor(Math.log10(least));
  const step = Math.max(([1, 2, 5, 10].find((n) => n * decade >= least) ?? 10) * decade, axis.log ? 1 : 0);
  const first = Math.ceil(axis.low / step);
  return Array.from({ length: Math.floor(axis.high / step) - first + 1 }, (_, i) => Number(((first + i) * step).toPrecision(6)));
}

/**
 * @param {CanvasRenderingContext2D} pen
 * @param {Series} series
 * @param {import("./dom.js").Point[]} places
 */
function trace(pen, { colour, style }, places) {
  pen.strokeStyle = pen.fillStyle = colour;
  pen.lineWidth = 1.5;
  pen.setLineDash(style === "dashed" ? [6, 4] : []);
  pen.beginPath();
  for (const [x, y] of places) {
    if (style === "dot" || style === "ring") {
      const radius = style === "dot" ? 2 : 5;
      pen.moveTo(x + radius, y);
      pen.arc(x, y, radius, 0, 2 * Math.PI);
    } else if (style === "square") {
      pen.rect(x - 2.5, y - 2.5, 5, 5);
    } else if (style === "cross") {
      for (const side of [-2.5, 2.5]) {
        pen.moveTo(x - 2.5, y - side);
        pen.lineTo(x + 2.5, y + side);
      }
    } else {
      pen.lineTo(x, y);
    }
  }
  if (style === "dot" || style === "square") pen.fill();
  else pen.stroke();
}

export class Plot {
  /** @param {string} id the figure to draw in */
  constructor(id) {
    this.caption = /** @type {HTMLElement} */ (byId(id).firstElementChild);
    this.title = this.caption.textContent;
    this.legend = this.caption.appendChild(make("span", { class: "legend" }));
    this.canvas = byId(id).appendChild(make("canvas", { role: "img" }));
  }

  /** @param {Picture} picture */
  draw({ x, y, series, square, empty }) {
    const shown = series.filter((one) => one.points.length > 0);
    this.legend.replaceChildren(
      ...shown.map((one) => {
        const key = make("span", {}, `${KEYS[one.style ?? "line"]} ${one.name}`);
        key.style.color = one.colour;
        return key;
      }),
    );
    this.canvas.ariaLabel = `${this.title}: ${y.label} against ${x.label}, for ${shown.map((one) => one.name).join(", ") || "nothing"}`;

    const { clientWidth, clientHeight } = this.canvas;
    [this.canvas.width, this.canvas.height] = [clientWidth * devicePixelRatio, clientHeight * devicePixelRatio];
    const pen = /** @type {CanvasRenderingContext2D} */ (this.canvas.getContext("2d"));
    pen.scale(devicePixelRatio, devicePixelRatio);
    Object.assign(pen, { font: "12px system-ui, sans-serif", textAlign: "center", textBaseline: "middle", fillStyle: "#9fb0c0", strokeStyle: "#303c49" });
    if (shown.length === 0) return pen.fillText(empty, clientWidth / 2, clientHeight / 2);

    const height = clientHeight - MARGIN.top - MARGIN.bottom;
    const room = clientWidth - MARGIN.left - MARGIN.right;
    const width = square ? Math.min(room, height) : room;
    pen.translate(MARGIN.left + (room - width) / 2, MARGIN.top);
    const across = (/** @type {number} */ value) => ((value - x.low) / (x.high - x.low)) * width;
    const up = (/** @type {number} */ value) => ((y.high - value) / (y.high - y.low)) * height;
    for (const tick of ticks(x, width, square ? 28 : 44)) {
      pen.strokeRect(Math.round(across(tick)) + 0.5, 0, 0, height);
      pen.fillText(String(tick), across(tick), height + 11);
    }
    for (const tick of ticks(y, height, square ? 28 : 22)) {
      pen.strokeRect(0, Math.round(up(tick)) + 0.5, width, 0);
      pen.fillText(y.log && tick !== 0 ? `1e${tick}` : String(y.log ? 1 : tick), -18, up(tick));
    }
    pen.strokeRect(0.5, 0.5, width, height);
    pen.fillText(x.label, width / 2, height + 28);
    pen.save();
    pen.rotate(-Math.PI / 2);
    pen.fillText(y.label, -height / 2, -44);
    pen.restore();
    pen.beginPath();
    pen.rect(0, 0, width, height);
    pen.clip();
    for (const one of shown) trace(pen, one, one.points.map(([a, b]) => [across(a), up(b)]));
  }
}
