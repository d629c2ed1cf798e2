// Small helpers, and the shape of the state that the server sends.

/**
 * @typedef {[number, number]} Point
 * @typedef {Record<"data" | "extended" | "pilots" | "reserved", Point[]>} Constellation
 * @typedef {{samples?: number, age_seconds?: number, papr_db?: number, mean_dbfs?: number, aclr_db?: number | null, ccdf?: Point[],
 *   spectrum_db?: number[], envelope_dbfs?: number[], envelope_step?: number, constellation?: Constellation | null}} View
 * @typedef {{key: string, kind: string, unit: string, doc: string, value: string | null, default: string | null,
 *   min?: number, max?: number, choices?: string[], actual?: number | null}} Control
 * @typedef {{name: string, type?: string, port?: string, sample_rate_hz?: number | null, items_per_second?: number,
 *   load?: number, feeds_output: boolean, readings: Record<string, number | undefined>, controls: Control[], view?: View | null}} Block
 * @typedef {View & {block?: string, evm_percent?: number, evm_from?: string, evm_by?: string, present_dbfs?: number,
 *   silent_seconds?: number, recent_overs?: number, overs?: number, last_spectrum?: {capture: number, dbfs: number[]}}} Output
 * @typedef {{status: string, error: string | null, muted: boolean, can_mute: boolean, output: Output, flowgraph?: string,
 *   notices: {message: string, remedy: string | null, miss: boolean}[],
 *   history: {points: (number | null)[][], changes: [number, string][]}, blocks: Block[], edges: [number, number][]}} State
 */

/**
 * Makes an element. Text is only ever set as text.
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Record<string, string>} attributes
 * @param {(Node | string)[]} children
 * @returns {HTMLElementTagNameMap[Tag]}
 */
export function make(tag, attributes = {}, ...children) {
  const element = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}

/**
 * @param {string} id
 * @returns {HTMLElement}
 */
export function byId(id) {
  return /** @type {HTMLElement} */ (document.getElementById(id));
}

/**
 * Leaves unchanged text alone, so that a screen reader does not say it again.
 * @param {Element} element
 * @param {string} text
 */
export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

/**
 * A reading that is not known is a dash.
 * @param {number | null | undefined} value
 * @param {string} unit
 * @param {number} places
 */
export function figure(value, unit = "", places = 2) {
  return typeof value === "number" ? `${value.toFixed(places)} ${unit}`.trim() : "–";
}

/**
 * The SI prefix that suits a value, and its size.
 * @param {number} value
 * @returns {[string, number]}
 */
export function prefix(value) {
  /** @type {[string, number][]} */
  const steps = [["G", 1e9], ["M", 1e6], ["k", 1e3], ["", 1], ["m", 1e-3], ["µ", 1e-6]];
  return steps.find((step) => Math.abs(value) >= step[1]) ?? ["", 1];
}
