// The flowgraph: a row of blocks for each branch, with a button on every connection.

import { byId, figure, make, prefix, setText } from "./dom.js";

/** @import { State } from "./dom.js" */

const UNITS = new Map([["bytes", "B/s"], ["carriers", "car/s"], ["samples", "S/s"]]);

/**
 * Splits the graph into chains. At a fork the longest branch goes on, and each other one starts a chain.
 * @param {State} state
 * @returns {number[][]}
 */
function chains({ blocks, edges }) {
  const left = new Set(edges);
  /** @type {(from: number, room: number) => number} */
  const depth = (from, room) => Math.max(0, ...edges.filter((edge) => room > 0 && edge[0] === from).map((edge) => 1 + depth(edge[1], room - 1)));
  const longestFrom = (/** @type {number} */ from) =>
    [...left].filter((edge) => edge[0] === from).sort((a, b) => depth(b[1], blocks.length) - depth(a[1], blocks.length))[0];
  const found = blocks.flatMap((_, i) => (edges.flat().includes(i) ? [] : [[i]]));
  while (left.size > 0) {
    const chain = [([...left].find((edge) => ![...left].some((other) => other[1] === edge[0])) ?? [...left][0])[0]];
    for (let edge = longestFrom(chain[0]); edge; edge = longestFrom(edge[1])) {
      left.delete(edge);
      chain.push(edge[1]);
    }
    found.push(chain);
  }
  return found;
}

export class Graph {
  /**
   * @param {State} state
   * @param {(block: number) => void} inspect
   */
  constructor(state, inspect) {
    /** @type {Map<number, HTMLElement>} */
    this.boxes = new Map();
    /** @type {[number, HTMLElement][]} */
    this.buttons = [];
    const link = (/** @type {number} */ index, /** @type {number | undefined} */ next) => {
      const block = state.blocks[index];
      const repeated = this.boxes.has(index);
      const box = make("div", { class: repeated ? "block fork" : "block", title: block.type ?? "" }, block.name, make("small", {}, repeated ? "branch" : ""));
      if (!repeated) this.boxes.set(index, box);
      if (next === undefined) return make("div", { class: "link" }, box);
      const label = `Inspect the ${block.port ?? "stream"} from ${block.name} to ${state.blocks[next].name}`;
      const button = make("button", { type: "button", "aria-label": label, title: label }, "→");
      button.disabled = !block.port || block.port === "bytes";
      button.addEventListener("click", () => inspect(index));
      this.buttons.push([index, button]);
      return make("div", { class: "link" }, box, button);
    };
    byId("graph").replaceChildren(...chains(state).map((chain) => make("div", { class: "chain" }, ...chain.map((index, i) => link(index, chain[i + 1])))));
  }

  /**
   * @param {State} state
   * @param {number | undefined} inspected
   */
  update(state, inspected) {
    for (const [index, box] of this.boxes) {
      const { items_per_second: rate, port, load = 0 } = state.blocks[index];
      const [unit, size] = prefix(Math.max(1, rate ?? 0));
      const busy = load > 0.5 ? `, ${Math.round(100 * load)}% busy` : "";
      setText(box.children[0], rate === undefined ? "" : `${(rate / size).toPrecision(3)} ${unit}${UNITS.get(port ?? "")}${busy}`);
      box.classList.toggle("busy", load > 0.8);
    }
    const chosen = inspected === undefined ? undefined : state.blocks[inspected];
    setText(byId("inspected"), chosen ? `PAPR, ${chosen.name}: ${figure(chosen.view?.papr_db, "dB")}` : "Choose a connection to inspect its stream.");
    for (const [index, button] of this.buttons) button.ariaPressed = String(index === inspected);
  }
}
