// Controls, made from each block's own list of keys.

import { byId, make, prefix, setText } from "./dom.js";

/** @import { Control, State } from "./dom.js" */
/** @typedef {(block: string, key: string, value: string) => Promise<string>} Send gives the refusal, or nothing */

/** A value that has been taken waits this many milliseconds for the state that shows it. */
const SETTLING = 1000;

let nextId = 0;

/**
 * A value as a person would write it, and as lowcrest reads it.
 * @param {number | string} value
 * @param {string} unit
 */
function written(value, unit) {
  const [letter, size] = prefix(Number(value));
  return unit === "Hz" && size > 1 ? `${Number((Number(value) / size).toPrecision(12))} ${letter}Hz` : String(value);
}

/** @param {string} text a number, perhaps with a prefix and a unit */
const read = (text) => parseFloat(text) * 1000 ** ("kmg".indexOf(text.match(/[\d.]\s*([kmg])/i)?.[1].toLowerCase() ?? "?") + 1);

/** @param {Control} control */
function hint({ min, max, unit }) {
  if (min === undefined || max === undefined || max >= 1e12) return unit;
  return unit === "Hz" && max > 1000 ? `${written(min, unit)} to ${written(max, unit)}` : `${min} to ${max} ${unit}`;
}

class Field {
  /**
   * @param {string} block
   * @param {Control} control
   * @param {Send} send
   * @param {boolean} needsEnter whether leaving the field gives an edit up
   */
  constructor(block, control, send, needsEnter) {
    const id = `control-${nextId++}`;
    const attributes = { id, name: `${block}.${control.key}`, title: control.doc, "aria-describedby": `${id}-note ${id}-error` };
    this.control = control;
    this.send = (/** @type {string} */ value) => send(block, control.key, value);
    /** Whether the field holds text that the block has not taken. */
    this.edited = false;
    /** The changes on their way, the last of them, and until when that stands for the block's value. */
    this.sent = { pending: 0, value: "", until: 0 };
    this.hint = make("small");
    this.note = make("p", { id: `${id}-note` });
    this.error = make("p", { id: `${id}-error`, role: "alert" });
    this.input = control.choices ? make("select", attributes) : make("input", { ...attributes, type: control.kind === "flag" ? "checkbox" : "text", placeholder: "auto", autocomplete: "off", enterkeyhint: "send" });
    this.row = make("div", { class: "control" }, make("label", { for: id }, control.key, this.hint), this.input, this.note, this.error);
    if (this.input.type !== "text") {
      this.input.addEventListener("change", () => this.submit(this.input instanceof HTMLInputElement ? String(this.input.checked) : this.input.value));
      return;
    }
    this.input.addEventListener("input", () => ((this.edited = true), this.show()));
    this.input.addEventListener("keydown", (event) => this.press(/** @type {KeyboardEvent} */ (event)));
    this.input.addEventListener("blur", () => this.edited && (needsEnter || this.error.textContent ? this.restore() : this.submit(this.input.value.trim())));
  }

  value() {
    return this.sent.pending > 0 || performance.now() < this.sent.until ? this.sent.value : (this.control.value ?? "");
  }

  /**
   * Enter confirms an edit, and Escape gives it up. The arrows step the block's value, never half-typed text.
   * @param {KeyboardEvent} event
   */
  press(event) {
    const way = { ArrowUp: 1, ArrowDown: -1 }[event.key];
    const number = this.value() ? read(this.value()) : (this.control.actual ?? NaN);
    if (event.key === "Enter") {
      this.submit(this.input.value.trim());
    } else if (event.key === "Escape") {
      this.restore();
    } else if (way && !this.edited && this.control.min !== undefined && Number.isFinite(number)) {
      event.preventDefault();
      const isCoarse = this.control.kind === "integer" || this.control.actual !== undefined;
      const step = this.control.unit === "Hz" ? 1e5 : isCoarse ? 1 : 0.1;
      this.submit(String(Number((number + way * step).toFixed(6))));
    }
  }

  restore() {
    this.edited = false;
    this.refuse("");
  }

  /** @param {string} reason */
  refuse(reason) {
    setText(this.error, reason);
    this.input.ariaInvalid = String(reason !== "");
    this.show();
  }

  /** @param {string} text */
  async submit(text) {
    const wasTyped = this.edited;
    this.sent = { pending: this.sent.pending + 1, value: text, until: 0 };
    this.restore();
    const refusal = await this.send(text || (this.control.default ?? "auto"));
    this.sent.pending--;
    this.sent.until = refusal ? 0 : performance.now() + SETTLING;
    // Refused text stays, to be corrected.
    this.edited ||= Boolean(refusal) && wasTyped;
    this.refuse(refusal);
  }

  show() {
    const { input, control } = this;
    const value = this.value();
    const actual = typeof control.actual === "number" ? `The radio reads back ${written(control.actual, control.unit)}${control.unit === "dB" ? " dB" : ""}.` : "";
    setText(this.hint, hint(control));
    setText(this.note, this.sent.pending > 0 ? "Pending…" : this.edited ? "Press Enter to apply it." : actual);
    input.ariaBusy = String(this.sent.pending > 0);
    if (input instanceof HTMLSelectElement && input.textContent !== control.choices?.join("")) input.replaceChildren(...(control.choices ?? []).map((choice) => make("option", {}, choice)));
    if (input instanceof HTMLInputElement && control.kind === "flag") input.checked = value === "true";
    else if (!this.edited && input.value !== written(value, control.unit)) input.value = written(value, control.unit);
  }
}

export class Controls {
  /** @param {Send} send */
  constructor(send) {
    let last = Promise.resolve("");
    /** @type {Send} Each change waits for the one before it. */
    this.send = (...change) => (last = last.then(() => send(...change)));
    /** @type {Map<string, {box: HTMLFieldSetElement, fields: Map<string, Field>}>} */
    this.groups = new Map();
    byId("controls").replaceChildren();
  }

  /**
   * Fields that stay are kept as they are, so that the focus stays too. A radio comes first, and side branches last.
   * @param {State} state
   * @param {boolean} running
   */
  update(state, running) {
    const isRadio = (/** @type {{type?: string}} */ block) => Boolean(block.type?.startsWith("radio"));
    const rank = (/** @type {import("./dom.js").Block} */ block) => (isRadio(block) ? 0 : block.feeds_output ? 1 : 2);
    const blocks = state.blocks.filter((block) => block.controls.length > 0).sort((a, b) => rank(a) - rank(b));
    for (const { name, type, controls, feeds_output } of blocks) {
      const title = () => make("legend", {}, `${name} `, make("small", {}, feeds_output ? (type === name ? "" : (type ?? "")) : "a side branch: it does not change the output"));
      const group = this.groups.get(name) ?? { box: byId("controls").appendChild(make("fieldset", {}, title())), fields: new Map() };
      this.groups.set(name, group);
      group.box.disabled = !running;
      for (const [key, field] of group.fields) {
        if (!controls.some((control) => control.key === key)) {
          field.edited = false;
          field.row.remove();
          group.fields.delete(key);
        }
      }
      for (const control of controls) {
        const field = group.fields.get(control.key) ?? new Field(name, control, this.send, blocks.some(isRadio));
        if (!group.fields.has(control.key)) group.box.append(field.row);
        group.fields.set(control.key, field);
        field.control = control;
        field.show();
      }
    }
  }
}
