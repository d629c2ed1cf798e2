// Draws lines, points and images on labelled axes, with a cursor that reads them.

import { byId, make, prefix } from "./dom.js";

/**
 * A colour is the name of one of the style's variables. An image's rows run from the top down.
 * @typedef {{name: string, colour: string, points: import("./dom.js").Point[], style?: "dashed" | "dot" | "square" | "ring" | "cross"}} Series
 * @typedef {{label: string, low: number, high: number, log?: boolean}} Axis
 * @typedef {{rows: number[][], low: number, high: number}} Image
 * @typedef {{x: Axis, y: Axis, series: Series[], image?: Image, marks?: [number, string][], square?: boolean, empty: string}} Picture
 */

const MARGIN = { left: 52, right: 12, top: 8, bottom: 36 };
const KEYS = { line: "━", dashed: "╌", dot: "●", square: "■", ring: "○", cross: "×" };

/** @param {string} name */
const ink = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`);

/**
 * @param {number | null | undefined} rate in Hz, if it is known
 * @returns {Axis}
 */
export function frequencyAxis(rate) {
  const [unit, size] = prefix((rate ?? 0) / 2);
  const half = rate ? rate / size / 2 : 0.5;
  return { label: rate ? `Frequency (${unit}Hz)` : "Frequency (share of the rate)", low: -half, high: half };
}

/**
 * One pixel for each value, from dark blue up to yellow.
 * @param {Image} image
 */
function paint({ rows, low, high }) {
  const pixels = new ImageData(Math.max(1, ...rows.map((row) => row.length)), rows.length);
  rows.forEach((row, y) =>
    row.forEach((value, x) => {
      const share = Math.max(0, (value - low) / (high - low));
      pixels.data.set([500 * share - 240, 20 + 215 * share, 70 + 330 * share * (1 - share), 255], 4 * (y * pixels.width + x));
    }),
  );
  const canvas = new OffscreenCanvas(pixels.width, pixels.height);
  canvas.getContext("2d")?.putImageData(pixels, 0, 0);
  return canvas;
}

/**
 * What lies under the cursor, as lines of text with their colours.
 * @param {Picture} picture
 * @param {number} right how far it is across the plot, from 0 to 1
 * @param {number} down
 * @returns {[string, string][]}
 */
function valuesAt({ x, y, series, image, marks = [], square }, right, down) {
  const [across, up] = [x.low + right * (x.high - x.low), y.high - down * (y.high - y.low)];
  const row = image?.rows[Math.floor(down * image.rows.length)] ?? [];
  const place = `${Number(across.toPrecision(4))} ${x.label.match(/\((\w+|µs)\)/)?.[1] ?? ""}`.trim();
  if (square || image) return [[`${place}, ${up.toFixed(2)}${row.length > 0 ? ` s: ${row[Math.floor(right * row.length)]} dBFS` : ""}`, "text"]];
  const distance = (/** @type {number} */ other) => Math.abs(other - across) / (x.high - x.low);
  /** @type {[string, string][]} */
  const lines = [[place, "text"]];
  for (const { name, colour, points } of series) {
    const [near] = points.filter((point) => distance(point[0]) < 0.03).sort((a, b) => distance(a[0]) - distance(b[0]));
    if (near) lines.push([`${name} ${y.log ? (10 ** near[1]).toExponential(1) : near[1].toFixed(2)}`.trim(), colour]);
  }
  const mark = marks.find(([time]) => distance(time) < 0.02);
  return mark ? [...lines, [mark[1], "warn"]] : lines;
}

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
  pen.strokeStyle = pen.fillStyle = ink(colour);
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
    /** @type {Picture | undefined} */
    this.picture = undefined;
    /** @type {[number, number] | undefined} */
    this.cursor = undefined;
    for (const type of /** @type {const} */ (["pointerdown", "pointermove", "pointerleave"])) {
      this.canvas.addEventListener(type, (event) => {
        // A finger leaves the cursor where it was.
        this.cursor = type === "pointerleave" && event.pointerType === "mouse" ? undefined : [event.offsetX, event.offsetY];
        if (this.picture) this.draw(this.picture);
      });
    }
  }

  /** @param {Picture} picture */
  draw(picture) {
    const { x, y, series, image, marks = [], square, empty } = (this.picture = picture);
    const shown = series.filter((one) => one.points.length > 0);
    this.legend.replaceChildren(
      ...shown.filter((one) => one.name).map((one) => {
        const key = make("span", {}, `${KEYS[one.style ?? "line"]} ${one.name}`);
        key.style.color = ink(one.colour);
        return key;
      }),
    );
    this.canvas.ariaLabel = `${this.title}: ${y.label} against ${x.label}, for ${shown.map((one) => one.name).join(", ") || "nothing"}`;

    const { clientWidth, clientHeight } = this.canvas;
    [this.canvas.width, this.canvas.height] = [clientWidth * devicePixelRatio, clientHeight * devicePixelRatio];
    const pen = /** @type {CanvasRenderingContext2D} */ (this.canvas.getContext("2d"));
    pen.scale(devicePixelRatio, devicePixelRatio);
    Object.assign(pen, { font: "12px system-ui, sans-serif", textAlign: "center", textBaseline: "middle", fillStyle: ink("dim"), strokeStyle: ink("line") });
    if (shown.length === 0 && !image) return pen.fillText(empty, clientWidth / 2, clientHeight / 2);

    const height = clientHeight - MARGIN.top - (x.label ? MARGIN.bottom : MARGIN.top);
    const room = clientWidth - MARGIN.left - MARGIN.right;
    const width = square ? Math.min(room, height) : room;
    const left = MARGIN.left + (room - width) / 2;
    pen.translate(left, MARGIN.top);
    const across = (/** @type {number} */ value) => ((value - x.low) / (x.high - x.low)) * width;
    const up = (/** @type {number} */ value) => ((y.high - value) / (y.high - y.low)) * height;
    for (const tick of ticks(x, width, square ? 28 : 44)) {
      pen.strokeRect(Math.round(across(tick)) + 0.5, 0, 0, height);
      if (x.label) pen.fillText(String(tick), across(tick), height + 11);
    }
    for (const tick of ticks(y, height, square ? 28 : 16)) {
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
    if (image) pen.drawImage(paint(image), 0, 0, width, height);
    const upright = (/** @type {number} */ place, /** @type {string} */ colour) => trace(pen, { name: "", colour, style: "dashed", points: [] }, [[place, 0], [place, height]]);
    for (const [time] of marks) upright(across(time), "warn");
    for (const one of shown) trace(pen, one, one.points.map(([a, b]) => [across(a), up(b)]));

    const [right, down] = this.cursor ? [(this.cursor[0] - left) / width, (this.cursor[1] - MARGIN.top) / height] : [-1, -1];
    const lines = Math.min(right, down) >= 0 && Math.max(right, down) < 1 ? valuesAt(picture, right, down) : [];
    this.canvas.ariaDescription = lines.map(([text]) => text).join(", ");
    if (lines.length > 0) upright(right * width, "text");
    pen.textAlign = "left";
    lines.forEach(([text, colour], i) => {
      const size = pen.measureText(text).width + 8;
      const start = right > 0.5 ? 2 : width - size - 2;
      pen.fillStyle = ink("panel");
      pen.fillRect(start, 2 + 15 * i, size, 15);
      pen.fillStyle = ink(colour);
      pen.fillText(text, start + 4, 10 + 15 * i);
    });
  }
}
